"""Install the committed code from a git URL, which builds a wheel, and run a bundled scene outside the checkout."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

with tempfile.TemporaryDirectory() as folder:
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, f"git+{ROOT.as_uri()}"], check=True)
    site = Path(folder, "site")
    subprocess.run([*pip, "install", "--no-deps", "--target", site, *Path(folder).glob("*.whl")], check=True)
    program = f"""
import sys, warpsim.cli
warpsim.run(warpsim.load_scene("piglet", {{"frames": 2}}), "piglet.usdc")
strays = [n for n, module in sys.modules.items() if n.startswith("warpsim") and {str(site)!r} not in module.__file__]
sys.exit(f"not from the wheel: {{strays}}" if strays else 0)"""
    subprocess.run([sys.executable, "-c", program], cwd=folder, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    print(f"the wheel ran outside the checkout and wrote {Path(folder, 'piglet.usdc').stat().st_size} bytes")
