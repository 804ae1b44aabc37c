"""What is too large is refused before memory is taken for it."""

import json
import os
import subprocess
import sys

import pytest

from cube_files import FILES, cube_gltf
from helpers import obj_text

BILLION = 1_000_000_000
CUBE = '[[body]]\nmesh = "cube.obj"\n'
VTU = '<VTKFile type="UnstructuredGrid"><UnstructuredGrid><Piece NumberOfPoints="{}" NumberOfCells="1">'
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30))
from warpsim.cli import execute
print(json.dumps([execute(["run", name, "--device", "cpu"]) for name in sys.argv[1:]]))
"""


def gltf_claim():
    file = cube_gltf()
    for accessor in file.json["accessors"]:
        accessor["count"] = BILLION
        del accessor["bufferView"]
    return file.text()


CASES = {
    "resolution.toml": (CUBE + "resolution = 100000", "resolution: is 100000"),
    "cells.toml": (CUBE + "resolution = 900", "the limits are"),
    "frames.toml": (f"frames = {BILLION}\n{CUBE}", "frames: is"),
    "copies.toml": ('[[body]]\nmesh = "builtin:cube"\ncount = 10001', "count: is"),
    "tets.toml": (CUBE + "count = 5000", "tetrahedra of method 'projective', and the limit"),
    "nested.toml": ("a = " + "[" * 5000 + "]" * 5000, "levels of nesting"),
    "nested.gltf": ("[" * 5000 + "]" * 5000, "levels of nesting"),
    "nested.usda": ("#usda 1.0\n" + 'def "a" {\n' * 5000 + "}\n" * 5000, "levels of nesting"),
    "a.ply": (FILES["a.ply"].decode().replace("vertex 8", f"vertex {BILLION}"), f"announces {BILLION}"),
    "a.off": (FILES["a.off"].decode().replace("8 6", f"{BILLION} 6"), f"announces {BILLION}"),
    "a.stl": (bytes(80) + BILLION.to_bytes(4, "little") + bytes(50), f"announces {BILLION}"),
    "a.node": (f"{BILLION} 3 0 0\n1 0 0 0\n", f"announces {BILLION}"),
    "a.veg": (f"*VERTICES\n{BILLION} 3 0 0\n*ELEMENTS\nTET\n1 4 0\n", f"announces {BILLION}"),
    "a.gltf": (gltf_claim(), "1,000,000,000 vertices"),
    "a.mesh": (f"MeshVersionFormatted 1\nDimension 3\nVertices\n{BILLION}\n0 0 0 0\n", "1,000,000,000 vertices"),
    "a.msh": (f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 {BILLION} 1 9\n$EndElements\n", "1,000,000,000 vert"),
    "b.msh": (f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{BILLION}\n$EndElements\n", "1,000,000,000 vertices"),
    "a.vtk": (f"# vtk DataFile Version 2.0\na\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {BILLION} float\n", "1,000,0"),
    "a.vtu": (VTU.format(BILLION), "1,000,000,000 vertices"),
    "huge.obj": ("", "bytes, and the limit is"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_each_is_refused_under_a_cap_of_2_gb(folder):
    for name, (content, _) in CASES.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    (folder / "cube.obj").write_text(obj_text())
    (folder / "a.ele").write_text("1 4 0\n1 1 1 1 1\n")
    os.truncate(folder / "huge.obj", 5 * 2**30)  # sparse
    threads = {"OPENBLAS_NUM_THREADS": "1", "CUDA_VISIBLE_DEVICES": ""}  # each reserves addresses that the cap counts
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *CASES], capture_output=True, text=True, env=os.environ | threads
    )
    assert json.loads(done.stdout or "0") == [2] * len(CASES), done.stderr
    for line, (name, (_, expected)) in zip(done.stderr.splitlines(), CASES.items(), strict=True):
        assert line.startswith(f"error: {name}: ") and expected in line
