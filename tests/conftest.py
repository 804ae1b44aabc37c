import os

import pytest
import warp as wp
from hypothesis import settings

from emulation import emulate_gpu
from warpsim.runtime.hardware import find_device

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")
find_device("cpu")
os.environ["WARPSIM_CACHE"] = "off"
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # for the workers, which already fill the cores


def is_emulated(item):
    return hasattr(item, "callspec") and item.callspec.params.get("device") == "emulated"


def pytest_collection_modifyitems(items):
    items.sort(key=is_emulated)


def pytest_runtest_setup(item):
    emulate_gpu(is_emulated(item))


@pytest.fixture(params=[*map(str, wp.get_devices()), pytest.param("emulated", marks=pytest.mark.slow)])
def device(request):
    """Every device present, and a GPU's code path on the CPU. It is also the one that a World takes by default."""
    name = request.param.replace("emulated", "cpu")
    with pytest.MonkeyPatch.context() as patch, wp.ScopedDevice(name):
        patch.setenv("WARPSIM_DEVICE", name)
        yield name


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder, capfd):
    """Runs a command line in an empty folder, and returns its status, output and messages."""
    from warpsim.cli import execute

    def run(*arguments):
        status = execute([str(argument) for argument in arguments])
        return (status, *capfd.readouterr())

    return run
