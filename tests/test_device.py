"""The choice of a device, and what is said of it."""

import ctypes
from types import SimpleNamespace

import pytest
import warp as wp

import warpsim
from warpsim import InputError, device
from warpsim.cli import check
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
        device.find_device("cuda")
    assert device.choose_device(None, 1e6) == (wp.get_device("cpu"), "the NVIDIA driver is too old")
    assert "R580" in caplog.text


@pytest.mark.parametrize(
    ("name", "keys", "chosen"),
    [
        ("cantilever", {}, "cpu"),
        ("piglet", {}, "cpu"),
        ("piglet", {"body.0.resolution": 48}, "gpu"),
        ("pile", {}, "gpu"),
    ],
)
def test_a_gpu_is_chosen_for_a_large_scene(monkeypatch, name, keys, chosen):
    nodes = sum(map(rough_nodes, resolve(warpsim.load_scene(name, keys)).bodies))
    monkeypatch.setattr(wp, "get_preferred_device", lambda: SimpleNamespace(is_cpu=False, alias="gpu"))
    found, reason = device.choose_device(None, nodes)
    assert found.alias == chosen
    assert reason.endswith("too few for a GPU" if chosen == "cpu" else "enough for a GPU")
    assert device.choose_device("CPU", nodes) == (wp.get_device("cpu"), "")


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
