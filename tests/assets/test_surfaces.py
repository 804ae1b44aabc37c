import struct

import numpy as np
import pytest

from gltf_files import Gltf
from helpers import CUBE_POINTS, CUBE_QUADS, obj_text
from warpsim import InputError

TRIANGLES = CUBE_QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
ROWS = "".join(f"{x} {y} {z}\n" for x, y, z in CUBE_POINTS) + "".join(
    f"4 {a} {b} {c} {d}\n" for a, b, c, d in CUBE_QUADS
)
PLY_HEADER = (
    "ply\nformat {} 1.0\nelement vertex 8\nproperty float x\nproperty float y\nproperty float z\n"
    "element face 6\nproperty list uchar int vertex_indices\nend_header\n"
)


def usda(header="metersPerUnit = 1", points=CUBE_POINTS):
    return f"""#usda 1.0
({header})
def Mesh "cube" {{
    int[] faceVertexCounts = {[4] * 6}
    int[] faceVertexIndices = {CUBE_QUADS.ravel().tolist()}
    point3f[] points = {[tuple(point) for point in points.tolist()]}
}}
"""


def stl_text():
    loops = ("".join(f"vertex {x} {y} {z}\n" for x, y, z in corners) for corners in CUBE_POINTS[TRIANGLES])
    return (
        "solid\n"
        + "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
        + "endsolid\n"
    )


def binary_ply(order, name):
    faces = b"".join(struct.pack(f"{order}B4i", 4, *face) for face in CUBE_QUADS)
    return PLY_HEADER.format(name).encode() + CUBE_POINTS.astype(f"{order}f4").tobytes() + faces


def cube_gltf(**node):
    file = Gltf()
    file.node(mesh=file.mesh(CUBE_POINTS, TRIANGLES), **node)
    return file


TEXTS = {
    "a.obj": obj_text(),
    "a.off": "OFF\n8 6 0\n" + ROWS,
    "a.ply": PLY_HEADER.format("ascii") + ROWS,
    "a.stl": stl_text(),
    "a.usda": usda(),
    "a.gltf": cube_gltf().text(),
}
BINARIES = {
    "little.ply": binary_ply("<", "binary_little_endian"),
    "big.ply": binary_ply(">", "binary_big_endian"),
    "b.stl": b"solid".ljust(80)
    + struct.pack("<I", 12)
    + b"".join(struct.pack("<12x9f2x", *t.ravel()) for t in CUBE_POINTS[TRIANGLES]),
    "b.glb": cube_gltf().binary(),
}
FILES = {name: text.encode() for name, text in TEXTS.items()} | BINARIES


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_cube(load, name):
    asset = load(name, FILES[name])
    assert np.array_equal(asset.points[asset.triangles], CUBE_POINTS[TRIANGLES])


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_as_windows_saves_it(load, name, encoding):
    asset = load(f"Würfel {name.upper()}", TEXTS[name].replace("\n", "\r\n").encode(encoding))
    assert np.array_equal(asset.points[asset.triangles], CUBE_POINTS[TRIANGLES])


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"a.obj"}))
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_truncated_file_is_refused(load, name, share):
    with pytest.raises(InputError, match=name):
        load(name, FILES[name][: int(share * len(FILES[name]))])


def test_obj_keeps_polygons_uvs_objects_and_materials(load, folder):
    (folder / "Skin.PNG").write_bytes(b"image")
    (folder / "m.mtl").write_text("newmtl red\nKd 1 0 0\nnewmtl skin\nmap_Kd -s 1 1 1 C:\\art\\skin.png\n")
    quad, triangle = load(
        "a.obj",
        "mtllib m.mtl\no first\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\nvt 1 0.5\nusemtl red\nf 1/1 2/2 3/2 4/1\n"
        "o second\nv 0 0 1\nv 1 0 1\nv 0 1 1 # note\nusemtl skin\nf -3/-1 -2/-2 -1/-1\n",
    ).meshes
    assert (quad.name, quad.counts.tolist(), triangle.name, triangle.corners.tolist()) == (
        "first",
        [4],
        "second",
        [0, 1, 2],
    )
    assert quad.uv_sets["st"].values[quad.uv_sets["st"].index].tolist() == [[0, 0], [1, 0.5], [1, 0.5], [0, 0]]
    assert quad.looks[quad.face_looks[0]].inputs["diffuseColor"] == (1, 0, 0)
    assert triangle.looks[triangle.face_looks[0]].inputs["diffuseColor"].data == b"image"


def test_usd_units_and_up_axis_are_honoured(load):
    asset = load("a.usda", usda('upAxis = "Z"\nmetersPerUnit = 0.01', CUBE_POINTS * [100, 200, 300] + [0, 100, 0]))
    assert np.ptp(asset.points, axis=0) == pytest.approx([1, 3, 2])
    assert asset.points.mean(axis=0) == pytest.approx([0, 0, -1])


def test_a_mirrored_gltf_node_still_faces_outward(load):
    asset = load("a.gltf", cube_gltf(scale=[-2, 1, 1], translation=[5, 0, 0]).text())
    assert asset.points.mean(axis=0) == pytest.approx([5, 0, 0])
    assert np.linalg.det(asset.points[asset.triangles]).sum() / 6 == pytest.approx(2.0)


def test_an_unsupported_gltf_extension_is_named(load):
    file = cube_gltf()
    file.json["extensionsRequired"] = ["KHR_draco_mesh_compression"]
    with pytest.raises(InputError, match="KHR_draco_mesh_compression"):
        load("a.gltf", file.text())
