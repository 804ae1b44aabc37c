"""The command line of the tools that run over folders of assets."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from measuring import machine, peak_megabytes

import warpsim
from warpsim.assets import READERS


def run_over_folders(description: str, attempt: Callable[[Path, warpsim.Asset, Path], bool], rigs_only: bool) -> None:
    """`attempt` gets a file, its asset and a folder for its export, and says whether it passed."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folders", type=Path, nargs="+", help="folders, or single files")
    parser.add_argument("-o", "--output", type=Path, help="a folder in which to keep the exports")
    arguments, failures = parser.parse_args(), 0
    print(machine())
    paths = [path for given in arguments.folders for path in (sorted(given.iterdir()) if given.is_dir() else [given])]
    with tempfile.TemporaryDirectory() as scratch:
        for path in (path for path in paths if path.suffix.lower() in READERS.keys() - {".node"}):
            try:
                asset = warpsim.load_asset(path)
                if not rigs_only or (asset.rig and asset.rig.is_joint.any()):
                    failures += not attempt(path, asset, arguments.output or Path(scratch))
            except (warpsim.InputError, warpsim.SimulationError) as error:
                print(f"{path.name:22} FAILED: {error}")
                failures += 1
    print(f"peak memory of this process: {peak_megabytes():.0f} MB")
    sys.exit(failures > 0)
