import meshio
import numpy as np
import pytest

from helpers import trajectory, world_of
from warpsim import Body, InputError, Region, RegionMaterial, load_asset
from warpsim.geometry.volume import tet_volumes

# Two tetrahedra of opposite winding, of volume 1/6 and 1/3, and a point that neither uses.
POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -2], [0.2, 0.2, 0.2]], float)
TETS = np.array([[0, 1, 2, 3], [0, 1, 2, 4]])


def check(asset, regions=(3, 7)):
    assert np.array_equal(asset.points[: len(POINTS)], POINTS)
    assert tet_volumes(asset.points, asset.tets) == pytest.approx([1 / 6, 1 / 3])
    assert tuple(asset.regions) == regions


def numbered(rows, first):
    return "".join(" ".join(map(str, [index + first, *row])) + "\n" for index, row in enumerate(rows))


@pytest.mark.parametrize("first", [0, 1])
def test_tetgen(load, folder, first):
    (folder / "a.node").write_text("# points\n6 3 0 0\n" + numbered(POINTS, first))
    check(load("a.ele", "2 4 1\n" + numbered(np.c_[TETS + first, [3, 7]], first)))
    check(load_asset(folder / "a.node"))


def test_vega(load):
    text = f"*VERTICES\n6 3 0 0\n{numbered(POINTS, 1)}*ELEMENTS\nTET\n2 4 0\n{numbered(TETS + 1, 1)}*SET heel\n2,\n"
    asset = load("a.veg", text)
    check(asset, (0, asset.region_names["heel"]))


@pytest.mark.parametrize(
    ("name", "key", "options"),
    [
        ("a.msh", "gmsh:physical", {"file_format": "gmsh22", "binary": False}),
        ("b.msh", "gmsh:physical", {"file_format": "gmsh22", "binary": True}),
        ("a.mesh", "medit:ref", {}),
        ("a.vtk", "region", {"binary": False}),
        ("b.vtk", "MaterialID", {"binary": True}),
        ("a.vtu", "region", {}),
    ],
)
def test_cell_formats(folder, name, key, options):
    meshio.Mesh(POINTS, [("tetra", TETS)], cell_data={key: [np.array([3, 7])]}).write(folder / name, **options)
    check(load_asset(folder / name))
    (folder / name).write_bytes((folder / name).read_bytes()[:150])
    with pytest.raises(InputError, match=name):
        load_asset(folder / name)


def test_usd_tet_mesh(load):
    asset = load(
        "a.usda",
        f"""#usda 1.0
        (metersPerUnit = 1)
        def TetMesh "foot" {{
            point3f[] points = {[tuple(p) for p in POINTS.tolist()]}
            int4[] tetVertexIndices = {[tuple(t) for t in TETS.tolist()]}
            def GeomSubset "heel" {{
                uniform token elementType = "tetrahedron"
                int[] indices = [1]
            }}
        }}""",
    )
    assert tet_volumes(asset.points, asset.tets) == pytest.approx([1 / 6, 1 / 3])
    assert asset.regions.tolist() == [asset.region_names["foot"], asset.region_names["heel"]]


def test_quadratic_tets_and_unused_points_ride_along_with_their_regions(folder):
    middles = POINTS[TETS[:, [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]]].mean(axis=2).reshape(-1, 3)
    cells = [("tetra10", np.c_[TETS, 6 + np.arange(12).reshape(2, 6)])]
    meshio.Mesh(np.concatenate([POINTS, middles]), cells, cell_data={"region": [np.array([3, 7])]}).write("a.vtu")
    check(load_asset("a.vtu"))
    world = world_of(Body(mesh="a.vtu", region=[Region(id=7, material=RegionMaterial(density=100))]))
    assert world.bodies["a"].mass == pytest.approx(200.0)
    rest, *_, now = trajectory(world, 60)
    assert now == pytest.approx(rest - [0, 9.81 / 2, 0], abs=1e-3)
