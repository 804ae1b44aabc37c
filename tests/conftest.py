import os

import pytest
import warp as wp
from hypothesis import settings

from warpsim.device import find_device

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")
find_device("cpu")
os.environ["WARPSIM_CACHE"] = "off"


@pytest.fixture(params=[str(device) for device in wp.get_devices()])
def device(request):
    """Every device present. It is also the one that a World takes by default."""
    with pytest.MonkeyPatch.context() as patch, wp.ScopedDevice(request.param):
        patch.setattr(wp, "get_preferred_device", wp.get_device)
        yield request.param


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
