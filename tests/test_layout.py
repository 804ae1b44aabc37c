"""Imports point one way."""

import ast
import re
import runpy
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import setuptools

ROOT = Path(__file__).parent.parent
ORDER = """errors progress documents arrays cache kernels runtime assets scenes geometry scene control meshing linalg
fem contact collision solver forces explicit adjoint protocol rigging reduced methods world baking output viewer running
batching blender cli torch jax"""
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


def test_no_modules_import_each_other():
    """Imports that are late, or only for types, count too."""
    modules = {installed_parts(path)[: -1 if path.stem == "__init__" else None]: path for path in SOURCES}

    def holder(name):
        return tuple(name) if tuple(name) in modules else tuple(name[:-1])

    graph = {module: {holder(name) for name in imported(path)} - {module} for module, path in modules.items()}
    TopologicalSorter(graph).prepare()


def test_few_modules_lie_loose():
    assert len(list((ROOT / "warpsim").glob("*.py"))) <= 8


def test_few_types_are_left_open():
    trees = [ast.parse((ROOT / path).read_text(encoding="utf-8")) for path in SOURCES]
    assert sum(isinstance(node, ast.Name) and node.id == "Any" for tree in trees for node in ast.walk(tree)) <= 60


def test_every_package_is_shipped(monkeypatch):
    given = {}
    monkeypatch.setattr(setuptools, "setup", lambda **keys: given.update(keys))
    monkeypatch.chdir(ROOT)
    runpy.run_path("setup.py")
    assert set(given["packages"]) == {".".join(["warpsim", *installed_parts(path)[:-1]]) for path in SOURCES}


def test_run_is_quiet_and_never_imports_polyscope(folder):
    code = "import sys, warpsim.cli; warpsim.cli.execute(['run', 'cantilever', '--frames', '1']); "
    code += "print('polyscope' in sys.modules, 'pxr' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "False True\n"
    assert [line.split()[0] for line in done.stderr.splitlines()] == ["beam:", "wrote"]


def test_native_code_and_choices_of_device_are_in_the_core():
    for path in SOURCES:
        if path.parts[:2] != ("kernels", "core") and path.name != "device.py":
            assert not re.search(r"func_native|\.is_cpu", (ROOT / path).read_text(encoding="utf-8")), path


def test_no_class_name_has_two_meanings():
    trees = [ast.parse((ROOT / path).read_text(encoding="utf-8")) for path in SOURCES]
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
