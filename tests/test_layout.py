"""Imports point one way."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
ORDER = (
    "errors limits arrays device cache kernels assets scenes scene geometry linalg fem contact solver rigging reduced "
)
ORDER += "methods world output running batching cli"
RANK = {name: rank for rank, name in enumerate(ORDER.split())}
SOURCES = [path.relative_to(ROOT) for top in ("warpsim", "kernels", "scenes") for path in (ROOT / top).rglob("*.py")]


def installed_parts(path):
    return path.with_suffix("").parts[path.parts[0] == "warpsim" :]


def imported(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (name.split(".")[1:] for a in node.names if (name := prefix + a.name).startswith("warpsim."))


def test_each_layer_imports_only_those_before_it():
    for path in SOURCES:
        own = installed_parts(path)
        for target in imported(path) if own[0] in RANK else ():
            assert RANK[target[0]] <= RANK[own[0]], f"{path} imports {target}"
            assert own[0] != "kernels" or target[0] == "kernels", f"{path} imports {target}"
            if own[0] == target[0] == "methods" and (ROOT / "warpsim/methods" / target[1]).is_dir():
                assert own[1] == target[1], f"{path} imports another method"


def test_every_package_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(["warpsim", *installed_parts(path)[:-1]]) for path in SOURCES}


def test_run_is_quiet_and_never_imports_polyscope(folder):
    code = "import sys, warpsim.cli; warpsim.cli.execute(['run', 'cantilever', '--frames', '1']); "
    code += "print('polyscope' in sys.modules, 'pxr' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "False True\n"
    assert [line.split()[0] for line in done.stderr.splitlines()] == ["beam:", "wrote"]
