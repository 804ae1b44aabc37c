import numpy as np
import pytest

from cube_files import FILES, TEXTS, TRIANGLES, cube_gltf, usda
from helpers import CUBE_POINTS
from warpsim import InputError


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
    file.json["extensionsRequired"] = ["EXT_unheard_of"]
    with pytest.raises(InputError, match="EXT_unheard_of"):
        load("a.gltf", file.text())
