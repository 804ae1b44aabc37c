"""The cache of prepared data."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import warpsim.cache
from helpers import ball, five_methods, obj_text, world_of
from warpsim import Body, Example, Material, Modal, Plane
from warpsim.cache import cached, store
from warpsim.errors import notice


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("WARPSIM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(warpsim.cache, "LEAST_SECONDS", 0.0)
    return tmp_path / "cache"


def motion(*bodies):
    world = world_of(*bodies, collider=[Plane(point=(0, -0.11, 0))])
    world.step(4)
    return np.concatenate([world.positions(name) for name in world.bodies])


def test_a_second_run_prepares_nothing_and_gives_the_same_bits(cache, monkeypatch, device):
    first = motion(*five_methods())
    assert len(store.entries()) >= 6
    with monkeypatch.context() as patch:
        patch.setattr(warpsim.cache, "notices_heard", lambda: pytest.fail("it was prepared again"))
        second = motion(*five_methods())
    monkeypatch.setenv("WARPSIM_CACHE", "off")
    for other in (second, motion(*five_methods())):
        assert other == pytest.approx(first, rel=0, abs=0 if device == "cpu" else 1e-4)


def test_the_key_is_the_content_and_not_the_place(cache, folder):
    def entries(name, points, **keys):
        (folder / name).write_text(obj_text(points, ball(around=8).triangles))
        world_of(Body(name="ball", mesh=name, resolution=3, **keys))
        return len(store.entries())

    points = ball(around=8).points
    (folder / "moved").mkdir()
    assert entries("a.obj", points) == entries("moved/a.obj", points) == 4
    assert entries("a.obj", points, material=Material(density=5.0)) == 7
    assert entries("a.obj", points * [1, 1.1, 1]) == 10


def test_a_file_that_a_body_names_is_read_every_time(cache, folder):
    def frequency(axis):
        np.save("shape.npy", body.mesh.points * axis)
        return world_of(body).bodies[body.name].frequencies_hz

    body = five_methods()[1].model_copy(update={"method": "modal", "modal": Modal(shape=[Example(file="shape.npy")])})
    assert frequency([1, 0, 0]) != frequency([1, 1, 1])


@cached
def squares(count):
    notice(f"{count} squares")
    values = np.arange(count) ** 2
    return {"values": values, "again": values, "none": values[:0], "scalar": np.float32(2), "text": ("é", b"\0")}


def test_damaged_entries_are_made_again_and_notices_repeated(cache, caplog):
    squares(50)
    [path] = store.entries()
    whole = path.read_bytes()
    flipped = whole.replace(np.int64(49**2).tobytes(), bytes(8))
    for content in (whole, b"", whole[: len(whole) // 2], flipped):
        path.write_bytes(content)
        caplog.clear()
        found = squares(50)
        assert found["values"].tolist() == [n**2 for n in range(50)] and found["again"] is found["values"]
        assert (found["none"].shape, found["scalar"].dtype, found["text"]) == ((0,), np.float32, ("é", b"\0"))
        assert caplog.messages == ["50 squares"] and path.stat().st_size == len(whole)


def test_readers_never_see_half_an_entry(cache):
    path = cache / f"a-{'0' * 32}.npz"

    def write_and_read(value):
        store.write(path, value, [np.full(200_000, value)])
        tree, [array] = store.read(path)
        return (array == tree).all()

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_and_read, range(40)))
    assert list(cache.iterdir()) == [path]


def test_the_longest_unused_entries_go_first(cache, monkeypatch):
    squares(1000), squares(1001)
    for path in store.entries():
        os.utime(path, (0, 0))
    squares(1000)
    used = next(iter(store.entries()))
    monkeypatch.setattr(store, "MOST_BYTES", 2.5 * used.stat().st_size)
    squares(1002)
    assert used in store.entries() and len(store.entries()) == 2


def test_an_unwritable_cache_is_only_noted(cache, caplog):
    cache.write_text("a file")
    assert squares(3)["values"].tolist() == [0, 1, 4]
    assert "cannot be written" in caplog.text and "WARPSIM_CACHE" in caplog.text


def test_show_and_clear(cache, cli):
    squares(5)
    (cache / "notes.npz").write_text("the user's")
    status, output, _ = cli("cache", "show")
    assert status == 0 and str(cache) in output and "1 entry" in output
    assert "removed 1 entry" in cli("cache", "clear")[2]
    assert [path.name for path in cache.iterdir()] == ["notes.npz"]
