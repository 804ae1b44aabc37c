import pytest

from warpsim import load_asset


@pytest.fixture
def load(folder):
    """Writes a file, and reads it back as an asset."""

    def write_and_load(name, content):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_asset(folder / name)

    return write_and_load
