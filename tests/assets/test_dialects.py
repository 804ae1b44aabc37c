"""Ordinary files that are easy to misread, each with its right value."""

import codecs

import numpy as np
import pytest
from pxr import Usd, UsdGeom, UsdShade

import warpsim
from cube_files import FILES, TRIANGLES, cube_gltf, usda
from helpers import CUBE_POINTS, CUBE_QUADS, obj_text, trajectory, world_of
from rigs import animate, gltf_arm
from warpsim import Body, InputError, Region, RegionMaterial, Scene

RANGE = "metersPerUnit = 1\nstartTimeCode = 0\nendTimeCode = 24\ntimeCodesPerSecond = 24"
UP = np.array([0, 1, 0])
PLY = FILES["a.ply"].decode()


def cube_with(*lines, header=RANGE):
    return usda(header).rstrip()[:-1] + "\n".join(lines) + "\n}\n"


def moved_by(*operations):
    order = ", ".join(f'"xformOp:{own.split()[1].split(".")[0]}"' for own in operations)
    return (
        "\n".join(own.replace(" ", " xformOp:", 1) for own in operations)
        + f"\nuniform token[] xformOpOrder = [{order}]\n"
    )


def tuples(points):
    return list(map(tuple, points.tolist()))


def halfway(asset):
    return trajectory(world_of(Body(mesh=asset, method="skin"), fps=2), 1)[1]


def signed_volume(asset):
    return np.linalg.det(asset.points[asset.triangles]).sum() / 6


def exported(asset):
    warpsim.run(Scene(body=[Body(name="a", mesh=asset, resolution=2)], frames=1), "out.usda")
    return Usd.Stage.Open("out.usda")


def test_a_loop_starts_at_its_first_key(folder):
    file = animate(gltf_arm(), "hop", 1, "translation", np.array([1, 13, 25]) / 24, [[0, 0, 0], [0, 1.2, 0], [0, 0, 0]])
    (folder / "a.glb").write_bytes(file.binary())
    scene = warpsim.load_scene("a.glb", {"fps": 24, "body.0.loop": True, "body.0.method": "skin"})
    steps = np.diff(trajectory(warpsim.World(scene), 48)[:, 0, 1])
    assert scene.frames == 24 and np.abs(steps) == pytest.approx(np.full(48, 0.1), abs=1e-5)


def test_instances_are_real_and_hidden_nodes_are_not(load):
    file = cube_gltf()
    places = {"TRANSLATION": file.accessor([[0, 0, 0], [3, 0, 0]]), "SCALE": file.accessor([[1, 1, 1], [2, 2, -2]])}
    file.json["nodes"][0]["extensions"] = {"EXT_mesh_gpu_instancing": {"attributes": places}}
    file.node(children=[file.node(mesh=0)], extensions={"KHR_node_visibility": {"visible": False}})
    asset = load("a.gltf", file.text())
    assert len(asset.points) == 16 and signed_volume(asset) == pytest.approx(9) and asset.points.max() == 4


def test_primitives_share_their_points_and_keep_their_own_uvs(load):
    file = cube_gltf()
    shared = file.json["meshes"][0]["primitives"][0]["attributes"]
    file.json["meshes"][0]["primitives"] = [
        {
            "attributes": shared | {"TEXCOORD_0": file.accessor(np.full((8, 2), u))},
            "indices": file.accessor(own.ravel(), "uint8"),
        }
        for u, own in ((0.25, TRIANGLES[:5]), (0.5, TRIANGLES[5:]))
    ]
    (mesh,) = load("a.gltf", file.text()).meshes
    assert len(mesh.points) == 8
    assert mesh.uv_sets["st"].values[mesh.uv_sets["st"].index, 0].tolist() == [0.25] * 15 + [0.5] * 21


def test_each_texture_keeps_its_own_tiling_and_may_be_webp(load, folder, caplog):
    (folder / "red.webp").write_bytes(b"RIFFred")
    file = cube_gltf()
    uvs = file.accessor(CUBE_POINTS[:, :2] + 0.5)
    file.json["meshes"][0]["primitives"][0].update(material=0)
    file.json["meshes"][0]["primitives"][0]["attributes"].update(TEXCOORD_0=uvs, TEXCOORD_1=uvs, _WET=uvs)
    tiled = {"index": 0, "extensions": {"KHR_texture_transform": {"scale": [8, 8]}}}
    others = {"occlusionTexture": {"index": 0, "texCoord": 1}, "normalTexture": {"index": 0}}
    file.add("materials", {"pbrMetallicRoughness": {"baseColorTexture": tiled}} | others)
    file.add("textures", {"extensions": {"EXT_texture_webp": {"source": file.add("images", {"uri": "red.webp"})}}})
    file.json["extensionsUsed"] = ["EXT_texture_webp", "KHR_materials_sheen"]
    (mesh,) = load("a.gltf", file.text()).meshes
    assert [uvs.values[:, 0].max() for uvs in mesh.uv_sets.values()] == [8, 1]
    assert mesh.looks[0].inputs["diffuseColor"].data == b"RIFFred"
    assert mesh.looks[0].inputs["normal"].tiling == pytest.approx((1 / 8, 1 / 8))
    assert "KHR_materials_sheen" in caplog.text and "_WET" in caplog.text and "webp" not in caplog.text


@pytest.mark.parametrize("nested", [True, False])
def test_a_part_turns_under_a_stretch(load, nested):
    stretch, turn = "float3 scale = (2, 1, 1)", "float rotateZ.timeSamples = {0: 0, 24: 90}"
    text = cube_with(moved_by(turn) if nested else moved_by(stretch, turn))
    text = text.replace("def Mesh", f'def Xform "parent" {{\n{moved_by(stretch)}def Mesh') + "}" if nested else text
    x, y, z = CUBE_POINTS.T
    assert halfway(load("a.usda", text)) == pytest.approx(np.c_[2 * (x - y) / 2**0.5, (x + y) / 2**0.5, z], abs=1e-6)


@pytest.mark.parametrize(
    "motion",
    [
        moved_by("double translateY.spline = {\n0: 0; post linear,\n24: 1; post linear,\n}"),
        moved_by("double translateY.timeSamples = {-24: -1, 24: 1, 240: 0}"),
        moved_by("double translateY.timeSamples = {0: 0, 24000000: 1000000}"),
        f"point3f[] points.timeSamples = {{0: {tuples(CUBE_POINTS)}, 24: {tuples(CUBE_POINTS + UP)}}}",
    ],
    ids=["spline", "keys past the ends", "far key", "point cache"],
)
def test_usd_motion_lasts_as_long_as_its_stage(load, motion):
    asset = load("a.usda", cube_with(motion))
    assert asset.rig.clips[0].duration == 1
    assert halfway(asset) == pytest.approx(CUBE_POINTS + UP / 2, abs=1e-6)


def test_work_without_end_is_refused(load):
    with pytest.raises(InputError, match="10,000,000 frames of animation"):
        load("a.usda", cube_with(moved_by("double translateY.timeSamples = {0: 0, 10000000: 1}"), header=""))
    far = load("a.glb", animate(gltf_arm(), "far", 1, "translation", [0, 1e7], [[0, 0, 0], [0, 1, 0]]).binary())
    with pytest.raises(InputError, match="seconds in clip 'far'"):
        world_of(Body(mesh=far))
    with pytest.raises(ValueError, match="fps: 1e-09"):
        Scene(body=[Body(mesh=far)], fps=1e-9)
    with pytest.raises(InputError, match="tetrahedra of method 'projective'"):
        world_of(Body(mesh=load("a.obj", obj_text()), count=10000, resolution=70))


def test_subdivision_and_primvars_reach_the_export(load, caplog):
    text = cube_with(
        'uniform token subdivisionScheme = "catmullClark"\nuniform token orientation = "leftHanded"',
        "int[] creaseIndices = [0, 1]\nint[] creaseLengths = [2]\nfloat[] creaseSharpnesses = [10]",
        'float[] primvars:wet = [0, 1, 2, 3, 4, 5, 6, 7] (interpolation = "vertex")',
        'int[] primvars:side = [5, 4, 3, 2, 1, 0] (interpolation = "uniform")\nint[] holeIndices = [1]',
        'color3f primvars:tint = (1, 0, 0)\nstring primvars:who = "me"',
    )
    stage = exported(load("a.usda", text))
    mesh = UsdGeom.Mesh.Get(stage, "/World/a")
    primvars = {own.GetPrimvarName(): list(own.Get()) for own in UsdGeom.PrimvarsAPI(mesh).GetPrimvarsWithValues()}
    assert mesh.GetSubdivisionSchemeAttr().Get() == "catmullClark" and list(mesh.GetCreaseSharpnessesAttr().Get()) == [
        10
    ]
    assert primvars == {"wet": list(range(8)), "side": [5, 3, 2, 1, 0], "tint": [(1, 0, 0)]}
    assert "primvar 'who'" in caplog.text


@pytest.mark.parametrize(
    ("prim", "volume", "sides"),
    [
        ('Cube "a" {\ndouble size = 1\n}', 1, (1, 1, 1)),
        ('Sphere "a" {}', 4 * np.pi / 3, (2, 2, 2)),
        ('Cylinder "a" {\ndouble height = 4\nuniform token axis = "X"\n}', 4 * np.pi, (4, 2, 2)),
        ('Cone "a" {\ndouble height = 3\n}', np.pi, (2, 2, 3)),
        ('Capsule "a" {}', np.pi / 4 + np.pi / 6, (1, 1, 2)),
    ],
)
def test_usd_shapes_become_meshes(load, prim, volume, sides):
    asset = load("a.usda", f"#usda 1.0\n(metersPerUnit = 1)\ndef {prim}")
    assert signed_volume(asset) == pytest.approx(volume, rel=0.01)
    assert np.ptp(asset.points, axis=0) == pytest.approx(sides)


def test_curves_beside_meshes_are_kept_and_points_are_noted(load, caplog):
    hair = 'uniform token type = "linear"\nint[] curveVertexCounts = [2]\npoint3f[] points = [(0, 0, 0), (0, 2, 0)]'
    asset = load("a.usda", usda() + f'def BasisCurves "hair" {{\n{hair}\n}}\ndef Points "dust" {{}}')
    assert [mesh.name for mesh in asset.meshes] == ["cube", "hair"] and "its Points prims" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_marked_layers_find_each_other(load, folder, encoding):
    (folder / "part.usda").write_text(usda(), encoding=encoding)
    text = '#usda 1.0\n(metersPerUnit = 1)\ndef "a" (references = @./part.usda@</cube>) {}'
    assert signed_volume(load("a.usd", codecs.BOM_UTF8 + text.encode())) == pytest.approx(1)


def test_only_a_line_of_numbers_is_continued(load):
    text = obj_text().replace("\nf", "\n# from C:\\models\\\nf", 1).replace(" 0.5", " \\\n 0.5")
    assert signed_volume(load("a.obj", text)) == pytest.approx(1)


@pytest.mark.parametrize("first", range(6))
@pytest.mark.parametrize("sense", [1, -1])
def test_a_concave_polygon_keeps_its_outline(load, first, sense):
    outline = np.roll([[2, 0, 1], [1, 0, 1], [1, 0, 2], [0, 0, 2], [0, 0, 0], [2, 0, 0]], first, axis=0)[::sense]
    asset = load("a.obj", obj_text(outline, [range(6)]))
    a, b, c = asset.points[asset.triangles].transpose(1, 0, 2)
    areas = -sense * np.cross(b - a, c - a)[:, 1] / 2
    assert areas.min() >= 0 and areas.sum() == 3


def test_one_object_of_two_is_painted(load):
    red = "".join(line + " 1 0 0" * line.startswith("v") + "\n" for line in obj_text().splitlines())
    painted, plain = load("a.obj", f"o red\n{red}o plain\n{obj_text(CUBE_POINTS + 2, CUBE_QUADS + 8)}").meshes
    assert (painted.colors.values == [1, 0, 0]).all() and plain.colors is None


@pytest.mark.parametrize("nan", ["-1.#IND00", "1.#QNAN0", "-nan(ind)", "nan"])
def test_normals_that_are_no_numbers_are_left_out(load, caplog, nan):
    text = f"v 0 0 0\nv 1 0 0\nv 0 1 0\nvn {nan} {nan} {nan}\nf 1//1 2//1 3//1\n"
    assert load("a.obj", text).meshes[0].normals is None and "NaN in its normals" in caplog.text


def test_a_material_library_keeps_its_maps_tiling_and_transparency(load, folder, caplog):
    (folder / "red.png").write_bytes(b"red")
    statements = "map_Bump -bm 1.0 red.png\nmap_Kd -s 4 2 -o 0.5 red.png\nTr 0,75\nKe 0,8 0,1 0,1\ndisp red.png"
    (folder / "a.mtl").write_text(f"newmtl skin\n{statements}\n")
    asset = load("a.obj", f"mtllib a.mtl\nusemtl skin\n{obj_text()}")
    inputs = asset.meshes[0].looks[0].inputs
    assert (inputs["opacity"], inputs["emissiveColor"], inputs["normal"].data) == (0.25, (0.8, 0.1, 0.1), b"red")
    assert "'disp' of material 'skin'" in caplog.text
    stage = exported(asset)
    placing = UsdShade.Shader.Get(stage, "/World/Looks/skin/diffuseColor_placing")
    assert tuple(placing.GetInput("scale").Get()) == (4, 2)
    again = warpsim.load_asset("out.usda").meshes[0].looks[0].inputs["diffuseColor"]
    assert (again.tiling, again.shift, again.uv_set) == ((4, 2), (0.5, 0), "st")


@pytest.mark.parametrize(("kind", "full"), [("uchar", 255), ("ushort", 65535), ("float", 1), ("float", 255)])
@pytest.mark.parametrize("on_faces", [False, True])
def test_ply_colours(load, kind, full, on_faces):
    header, rows = PLY.split("end_header\n")
    rgb = "".join(f"property {kind} {name}\n" for name in ("red", "green", "blue"))
    header = header + rgb if on_faces else header.replace("element face", f"{rgb}element face")
    rows = "".join(row + f" {full} 0 0" * (row.startswith("4") == on_faces) + "\n" for row in rows.splitlines())
    colors = load("a.ply", f"{header}end_header\n{rows}").meshes[0].colors
    assert colors.values[colors.index] == pytest.approx(np.tile([1, 0, 0], (24, 1)))


def test_ply_strips_and_textures(load, folder):
    (folder / "Red.png").write_bytes(b"red")
    header = PLY.split("element face")[0].replace("element vertex", "comment TextureFile Red.png\nelement vertex")
    strips = " -1 ".join(" ".join(map(str, quad[[0, 1, 3, 2]])) for quad in CUBE_QUADS)
    rows = "".join(f"{x} {y} {z}\n" for x, y, z in CUBE_POINTS + 1)
    asset = load(
        "a.ply", f"{header}element tristrips 1\nproperty list int int vertex_indices\nend_header\n{rows}29 {strips}\n"
    )
    assert signed_volume(asset) == pytest.approx(1) and asset.meshes[0].looks[0].inputs["diffuseColor"].data == b"red"


def test_a_solid_may_be_called_vertex(load):
    assert signed_volume(
        load("a.stl", FILES["a.stl"].decode().replace("solid\n", "solid low_vertex\n"))
    ) == pytest.approx(1)


NAMES = '$PhysicalNames\n2\n3 1 "all"\n3 2 "soft"\n$EndPhysicalNames\n'
NODES = ["0 0 0", "1 0 0", "0 1 0", "0 0 1", "1 1 1"]
GMSH = {
    "4.1": "$Entities\n0 0 1 2\n1 0 0 0 1 1 0 0 0\n1 0 0 0 1 1 1 1 1 0\n2 0 0 0 1 1 1 2 1 2 0\n$EndEntities\n"
    "$Nodes\n1 5 1 5\n3 1 0 5\n1\n2\n3\n4\n5\n" + "\n".join(NODES) + "\n$EndNodes\n"
    "$Elements\n3 3 1 3\n2 1 2 1\n3 1 2 3\n3 1 4 1\n1 1 2 3 4\n3 2 4 1\n2 2 3 4 5\n$EndElements\n",
    "2.2": "$Nodes\n5\n" + "".join(f"{i + 1} {node}\n" for i, node in enumerate(NODES)) + "$EndNodes\n"
    "$Elements\n3\n1 4 2 1 1 1 2 3 4\n2 4 2 1 2 2 3 4 5\n3 4 2 2 2 2 3 4 5\n$EndElements\n",
}


@pytest.mark.parametrize("version", GMSH)
@pytest.mark.parametrize(("chosen", "mass"), [("soft", 3500 / 3), ("all", 1500), (1, 1500)])
def test_gmsh_groups_may_overlap_and_leave_cells_out(load, version, chosen, mass):
    asset = load("a.msh", f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{NAMES}{GMSH[version]}")
    body = Body(name="a", mesh=asset, region=[Region(id=chosen, material=RegionMaterial(density=3000))])
    assert world_of(body).bodies["a"].mass == pytest.approx(mass)
