"""The add-on as a ZIP file that Blender installs from disk."""

import json
import sys
import zipfile
from pathlib import Path

from warpsim.blender import PROTOCOL
from warpsim.blender.settings import panel_settings
from warpsim.output.files import check_destination, replacing

MODULE = "warpsim_blender"


def write_addon(path: Path) -> None:
    """It calls the Python that runs this. That path is not resolved, since a link is what makes a venv."""
    check_destination(path, (".zip",))
    installation = {"python": sys.executable, "protocol": PROTOCOL, **panel_settings()}
    with (
        replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as file,
    ):
        for source in sorted(Path(__file__).with_name("addon").glob("*.py")):
            file.write(source, f"{MODULE}/{source.name}")
        file.writestr(f"{MODULE}/installation.json", json.dumps(installation, indent=1))
