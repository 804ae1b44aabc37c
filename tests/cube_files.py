"""One cube in each surface format."""

import struct

from gltf_files import Gltf
from helpers import CUBE_POINTS, CUBE_QUADS, obj_text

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
