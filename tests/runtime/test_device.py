"""The choice of a device, and what is said of it."""

import ctypes
from types import SimpleNamespace

import pytest
import warp as wp

import warpsim
from cards import fit_cards
from helpers import block, world_of
from warpsim import InputError
from warpsim.cli import check
from warpsim.runtime import hardware
from warpsim.scene.placement import resolve
from warpsim.scene.sizes import rough_nodes

without_gpu = pytest.mark.skipif(wp.is_cuda_available(), reason="it stands in for the driver")


@pytest.fixture
def old_driver(monkeypatch):
    def tell(version):
        version._obj.value = 12020

    monkeypatch.setattr(ctypes, "CDLL", lambda name: SimpleNamespace(cuDriverGetVersion=tell))


@without_gpu
def test_an_old_driver_is_named_with_its_cure(old_driver, caplog):
    with pytest.raises(InputError, match=r"has CUDA 12\.2, and 13\.0 is needed; install driver R580 or later"):
        hardware.find_device("cuda")
    assert hardware.choose_device(None, 1e6) == (wp.get_device("cpu"), "the NVIDIA driver is too old")
    assert "R580" in caplog.text


@pytest.mark.parametrize(
    ("name", "keys", "chosen"),
    [
        ("cantilever", {}, "cpu"),
        ("piglet", {}, "cpu"),
        ("piglet", {"body.0.resolution": 48}, "cuda:0"),
        ("pile", {}, "cuda:0"),
    ],
)
def test_a_gpu_is_chosen_for_a_large_scene(monkeypatch, name, keys, chosen):
    nodes = sum(map(rough_nodes, resolve(warpsim.load_scene(name, keys)).bodies))
    fit_cards(monkeypatch, 89)
    found, reason = hardware.choose_device(None, nodes)
    assert found.alias == chosen
    assert reason.endswith("too few for a GPU" if chosen == "cpu" else "enough for a GPU")
    assert hardware.choose_device("CPU", nodes) == (wp.get_device("cpu"), "")


def test_an_old_card_is_passed_over_with_a_note_and_refused_by_name(monkeypatch, cli):
    fit_cards(monkeypatch, 61)
    status, _, message = cli("run", "cantilever", "--frames", 1)
    assert status == 0 and "on cpu, since the GPU is too old" in message
    assert "running on the CPU, since the GeForce 610 is sm_61, and sm_75 is needed" in message
    for name in ("cuda", "cuda:0"):
        status, _, message = cli("run", "cantilever", "--device", name)
        assert (status, message.count("\n")) == (2, 1) and "sm_61" in message and "--device cpu" in message


def test_of_an_old_card_and_a_new_one_the_new_is_taken(monkeypatch, caplog):
    fit_cards(monkeypatch, 52, 75, 120)
    assert [str(hardware.choose_device(name, 1e6)[0]) for name in (None, "cuda", "CUDA:2")] == [
        "cuda:1",
        "cuda:1",
        "cuda:2",
    ]
    with pytest.raises(InputError, match="is sm_52, and sm_75 is needed; use one of: cpu, cuda:1, cuda:2"):
        hardware.find_device("cuda:0")
    assert not caplog.text


def test_threads_with_no_device_mean_the_cpu(monkeypatch, cli):
    fit_cards(monkeypatch, 89)
    monkeypatch.setattr(hardware, "FEWEST_GPU_NODES", 0)
    status, _, message = cli("run", "cantilever", "--frames", 1, "--threads", 2)
    assert status == 0 and "on cpu, since threads were asked for" in message


@pytest.mark.parametrize(("where", "cure"), [("cuda:0", "or use --device cpu"), ("cpu", "or 'count'")])
def test_a_full_device_gets_one_line_with_the_cure(monkeypatch, cli, where, cure):
    def allocate(_, size):
        raise RuntimeError(f"Failed to allocate {size} bytes on device '{where}'")  # in Warp's words

    monkeypatch.setattr(type(wp.get_device().get_allocator()), "allocate", allocate)
    with pytest.raises(MemoryError, match="ran out of memory"):
        world_of(block())
    status, _, message = cli("run", "cantilever", "--device", str(wp.get_device()))
    assert (status, message.count("\n")) == (1, 1) and message.strip().endswith(cure)


@without_gpu
def test_a_run_says_why_it_is_on_the_cpu_and_a_check_says_what_it_lacks(cli):
    assert "on cpu, since no GPU was found" in cli("run", "cantilever", "--frames", 1, "--threads", 1)[2]
    status, _, message = cli("check")
    assert (status, "no NVIDIA GPU" in message) == (2, True)


def test_a_check_prints_a_row_for_each_scene_and_fails_on_a_difference(cli, monkeypatch):
    status, table, _ = cli("check", "cantilever", "--device", "cpu", "--frames", 2)
    assert (status, f"warp-lang {wp.config.version}" in table, "| 0.0000% | agrees |" in table) == (0, True, True)

    def unlike(scene, threads=None, **keys):
        return warpsim.World(scene if threads else scene.model_copy(update={"gravity": (0, -20, 0)}), **keys)

    monkeypatch.setattr(check, "World", unlike)
    status, table, _ = cli("check", "cantilever", "--device", "cpu", "--frames", 4)
    assert (status, "differs" in table) == (1, True)
