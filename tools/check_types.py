"""Run mypy on a copy of the source laid out as it is installed, since mypy does not follow `package-dir`."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

with tempfile.TemporaryDirectory() as folder:
    for source, target in (("warpsim", "warpsim"), ("kernels", "warpsim/kernels"), ("scenes", "warpsim/scenes")):
        shutil.copytree(ROOT / source, Path(folder, target), ignore=shutil.ignore_patterns("__pycache__"))
    options = ["--config-file", str(ROOT / "pyproject.toml"), "--cache-dir", str(ROOT / ".mypy_cache")]
    sys.exit(subprocess.run([sys.executable, "-m", "mypy", *options, "warpsim"], cwd=folder, check=False).returncode)
