import meshio
import numpy as np
import pytest

import warpsim
from helpers import WEIGHTLESS, block, boxes, trajectory, world_of
from rigs import POINTS, about_z, arm, usd_arm
from warpsim import Body, Flesh, InputError, Keyframe, Lattice, Material, Pin, SkeletonJoint, Solver
from warpsim.methods.lattice.cells import CellComplex

WAVE = [(0.2, (0, 0, 60)), (0.4, (0, 0, -30))]


def departure(body, frames, **keys):
    simulated = trajectory(world_of(body, **keys), frames)
    return simulated - trajectory(world_of(body.model_copy(update={"method": "skin"}), **keys), frames)


def structure(world):
    return world.inspector.structure(next(iter(world.bodies)))


def test_flesh_lags_a_lively_clip_and_settles_on_the_skin(device):
    lag = np.linalg.norm(departure(arm(WAVE), 150), axis=2).max(axis=1) / 1.1
    assert lag[0] == 0
    assert 0.01 < lag.max() < 0.15
    assert lag[-1] < 2e-4


@pytest.mark.parametrize("substeps", [None, 16])
def test_flesh_does_not_tremble_once_its_clip_has_ended(substeps):
    points = trajectory(world_of(arm(WAVE), solver=Solver(substeps=substeps)), 240)
    assert np.abs(np.diff(points[-30:], axis=0)).max() < 1e-5


def test_graph_replay_equals_eager_stepping_and_a_snapshot_resumes(device):
    body = arm(WAVE, resolution=4, lattice=Lattice(levels=1, refine=0.02), pin=[Pin(vertices=[150])])
    replayed, eager = (world_of(body, block(position=(0.8, 0.25, 0)), graph=graph) for graph in (True, False))
    start = replayed.snapshot()
    frames = trajectory(replayed, 8)
    assert np.abs(frames - trajectory(eager, 8)).max() <= (0 if device == "cpu" else 1e-4)
    replayed.restore(start)
    assert np.abs(frames - trajectory(replayed, 8)).max() <= (0 if device == "cpu" else 1e-4)


def test_the_integrals_are_over_the_object_alone():
    assert world_of(arm()).bodies["arm"].mass == pytest.approx(
        1000 * 3 * 0.1**2 * (1 + 0.1 / 3), rel=0.04
    )  # twelve sides


def test_bones_are_edges_and_their_points_follow_the_skeleton(device):
    world = world_of(arm([(0.3, (0, 0, 90))], [(0.3, (0, 0, 30))]))
    rest = structure(world)
    on_bones = rest.pinned[np.argsort(rest.nodes[rest.pinned, 0])]
    assert len(on_bones) >= 8 and np.abs(rest.nodes[on_bones, 1:]).max() < 1e-6
    assert set(map(tuple, np.sort(np.c_[on_bones[:-1], on_bones[1:]]))) <= set(map(tuple, rest.edges()))
    world.step(20)
    x = rest.nodes[on_bones, :1]
    expected = np.minimum(x, 0.5) * about_z(30).apply([1, 0, 0]) + np.maximum(x - 0.5, 0) * about_z(120).apply(
        [1, 0, 0]
    )
    assert structure(world).nodes[on_bones] == pytest.approx(expected, abs=1e-6)


def test_blended_linearisation_is_near_the_nonlinear_answer_and_global_is_not(device):
    def settled(elasticity):
        body = arm(
            [(0.3, (0, 0, 90))],
            lattice=Lattice(raw=True, elasticity=elasticity),
            material=Material(young=1e5, damping=0.7),
        )
        return trajectory(world_of(body, gravity=WEIGHTLESS), 35)[-1]

    exact = settled("nonlinear")
    blended, linear = (np.linalg.norm(settled(kind) - exact, axis=1).max() for kind in ("blended", "linear"))
    print(f"blended {blended:.4f}, linear {linear:.4f}")
    assert blended < 0.05
    assert linear > 3 * blended


@pytest.mark.slow
def test_raw_and_layered_bodies_move_together_as_each_does_alone(device):
    kinds = {"layered": Lattice(), "raw": Lattice(raw=True), "linear": Lattice(raw=True, elasticity="linear")}
    bodies = [
        arm(WAVE, lattice=lattice.model_copy(update={"preroll": 0.0}), position=(0, 0, 2 * i)).model_copy(
            update={"name": name}
        )
        for i, (name, lattice) in enumerate(kinds.items())
    ]
    together = world_of(*bodies, gravity=WEIGHTLESS)
    together.step(15)
    for body in bodies:
        alone = trajectory(world_of(body, gravity=WEIGHTLESS), 15)[-1]
        assert together.positions(body.name) == pytest.approx(alone, abs=1e-4)


def test_layered_variants_agree_on_small_motion(device):
    blended, nonlinear = (
        departure(arm([(0.2, (0, 0, 8))], lattice=Lattice(elasticity=kind)), 15) for kind in ("blended", "nonlinear")
    )
    assert np.abs(blended - nonlinear).max() < 0.1 * np.abs(blended).max()


def column(**keys):
    """1 m high, standing on a skeleton that lies in its base."""
    corners = [(-0.15, 0, -0.15), (0.15, 0, -0.15), (0.15, 0, 0.15), (-0.15, 0, 0.15), (-0.15, 0, -0.15)]
    names = [None, *"abcde"]
    skeleton = [SkeletonJoint(name=names[i + 1], parent=names[i], point=point) for i, point in enumerate(corners)]
    return Body(mesh=boxes(([-0.15, 0, -0.15], [0.15, 1, 0.15])), skeleton=skeleton, **keys)


def write_column_lattice(kind):
    """Eight cells high, as hexahedra or as two prisms each."""
    ring = np.array([(-0.15, -0.15), (0.15, -0.15), (0.15, 0.15), (-0.15, 0.15)])
    nodes = np.array([(x, y, z) for y in np.linspace(0, 1, 9) for x, z in ring])
    layout = {"hexahedron": [range(8)], "wedge": [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]}[kind]
    meshio.Mesh(nodes, [(kind, np.concatenate([np.array(layout) + 4 * level for level in range(8)]))]).write("cage.vtu")


@pytest.mark.parametrize("kind", ["hexahedron", "wedge"])
@pytest.mark.parametrize("elasticity", ["blended", "nonlinear"])
def test_a_raw_column_in_a_users_lattice_sags_by_its_weight(device, folder, kind, elasticity):
    write_column_lattice(kind)
    lattice = Lattice(file="cage.vtu", raw=True, twist=0, elasticity=elasticity, preroll=1.5)
    world = world_of(column(lattice=lattice, material=Material(young=2e6, poisson=0, damping=1.0), rotation=(0, 0, 0)))
    assert world.bodies["body"].mass == pytest.approx(90, rel=0.01)
    assert 1 - world.positions("body")[:, 1].max() == pytest.approx(1000 * 9.81 / (2 * 2e6), rel=0.04)


def test_a_lattice_that_misses_the_mesh_is_refused(folder):
    write_column_lattice("hexahedron")
    body = column(lattice=Lattice(file="cage.vtu")).model_copy(
        update={"mesh": boxes(([-0.15, 0, -0.15], [0.15, 1.4, 0.15]))}
    )
    with pytest.raises(InputError, match="does not hold the mesh"):
        world_of(body)


def test_subdivision_keeps_volume_and_fits_mixed_cells_together():
    nodes = np.array(
        [(x, y, z) for y in (0, 1) for x, z in ((0, 0), (1, 0), (1, 1), (0, 1), (2, 0))] + [(1.2, 2, 0.2)], float
    )
    corners = np.array([[0, 1, 2, 3, 5, 6, 7, 8], [1, 4, 2, 6, 9, 7, -1, -1], [6, 9, 7, 10, -1, -1, -1, -1]])
    fine = CellComplex(nodes, corners).subdivided()[0].subdivided()[0]
    surface = warpsim.Asset.from_tets(fine.nodes, fine.tetrahedra())
    a, b, c = surface.points[surface.triangles].transpose(1, 0, 2)
    assert np.linalg.det(surface.points[surface.triangles]).sum() / 6 == pytest.approx(1 + 1 / 2 + 1 / 6)
    tip = (
        sum(np.linalg.norm(np.cross(nodes[i] - nodes[10], nodes[j] - nodes[10])) for i, j in ((6, 9), (9, 7), (7, 6)))
        / 2
    )
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(5 + 1.5 + np.sqrt(2) + tip)


def test_frequency_and_damping_are_those_of_the_lowest_mode(device, folder):
    write_column_lattice("hexahedron")
    material = Material(frequency=2.0, damping=0.1)
    body = column(lattice=Lattice(file="cage.vtu", raw=True, twist=0, preroll=0), material=material)
    lean = trajectory(world_of(body, gravity=(1, 0, 0), solver=Solver(iterations=30)), 130)[:, 2, 0]
    turns = np.flatnonzero(np.diff(np.sign(np.diff(lean))) != 0) + 1
    assert 60 / (2 * np.diff(turns[:5]).mean()) == pytest.approx(2.0, rel=0.04)
    swings = np.abs(np.diff(lean[turns]))
    assert np.log(swings[1] / swings[3]) / (2 * np.pi) == pytest.approx(0.1, rel=0.15)


def test_the_twist_constraint_turns_the_flesh_with_its_bone(device):
    def behind(twist):
        body = arm(
            shoulder=[(0.3, (40, 0, 0))],
            lattice=Lattice(raw=True, twist=twist, preroll=0),
            material=Material(young=1e5, damping=0.25),
        )
        return np.abs(departure(body, 18, gravity=WEIGHTLESS)[-1]).max()

    assert behind(1.0) < 0.005 < 0.03 < behind(0.0)


TOP = int(np.linalg.norm(POINTS - [0.75, 0.1, 0], axis=1).argmin())
POKE = [
    Keyframe(time=0.2, translation=(0, -0.03, 0)),
    Keyframe(time=0.5, translation=(0, -0.03, 0)),
    Keyframe(time=0.7),
]


def test_pins_hold_their_points_exactly_while_the_limb_moves(device):
    pins = [Pin(vertices=[TOP], keyframes=POKE), Pin(point=POINTS[200] * [1, 0.9, 0.9])]
    points = trajectory(world_of(arm([(0.2, (0, 0, 5))], pin=pins)), 24)
    assert points[[6, 24], TOP] == pytest.approx(POINTS[TOP] - np.array([[0, 0.015, 0], [0, 0.03, 0]]), abs=1e-6)
    assert np.abs(points[:, 200] - POINTS[200]).max() < 1e-3


@pytest.mark.parametrize(
    ("pins", "expected"),
    [
        ([Pin(vertices=[TOP]), Pin(point=POINTS[TOP], keyframes=POKE)], r"pin\[1\] conflicts with pin\[0\]"),
        ([Pin(point=(0.3, 0, 0))], r"pin\[0\] conflicts with a bone"),
        ([Pin(point=(0.3, 1, 0))], r"pin\[0\] selects nothing"),
    ],
)
def test_pins_that_cannot_hold_are_refused(pins, expected):
    with pytest.raises(InputError, match=expected):
        world_of(arm(pin=pins))


def test_the_basis_refines_under_a_poke_and_coarsens_after(device):
    def poked(**lattice):
        material = Material(young=1e5, damping=0.7)
        body = arm(
            resolution=8, pin=[Pin(vertices=[TOP], keyframes=POKE)], lattice=Lattice(**lattice), material=material
        )
        world = world_of(body, solver=Solver(iterations=20))
        dent, functions = trajectory(world, 30)[-1] - POINTS, structure(world).functions
        world.step(30)
        return dent, functions, structure(world).functions

    (full, all_functions, _), (coarse, fewest, _), (adaptive, used, left) = (
        poked(levels=1, refine=0),
        poked(),
        poked(levels=1),
    )
    errors = [np.linalg.norm(dent - full) / np.linalg.norm(full) for dent in (adaptive, coarse)]
    print(f"errors {errors}, functions {fewest}, {used}, {all_functions}")
    assert errors[0] < 0.1 < errors[1]
    assert left == fewest < used <= all_functions / 3


@pytest.mark.slow
def test_amount_softness_and_soft_bones_act_by_joint(device):
    def lag(*flesh):
        found = np.linalg.norm(
            departure(arm(shoulder=WAVE, flesh=flesh, material=Material(young=1e5)), 30), axis=2
        ).max(axis=0)
        return found[POINTS[:, 0] < 0.25].max(), found[POINTS[:, 0] > 0.75].max()

    upper, lower = lag()
    assert lag(Flesh(joints=["ELB*", "tip"], amount=0.0)) == pytest.approx((upper, 0), abs=0.02 * lower)
    assert lag(Flesh(joints="*", softness=4.0))[1] == pytest.approx(4 * lower, rel=0.3)
    assert lag(Flesh(joints="*", material={"density": 4000}))[1] == pytest.approx(4 * lower, rel=0.3)
    assert lag(Flesh(joints=["elbow", "tip"], soft_bone=True))[1] > 3 * lower


def test_limbs_in_one_cell_part_freely(device):
    fork = boxes(([0, 0, 0], [0.1, 0.22, 0.1]), ([0, 0, 0], [1, 0.1, 0.1]), ([0, 0.12, 0], [1, 0.22, 0.1]))
    lift = [Keyframe(time=0.3, rotation=(0, 0, 60))]
    skeleton = [
        SkeletonJoint(name="low", point=(0.05, 0.05, 0.05)),
        SkeletonJoint(name="low_tip", parent="low", point=(1, 0.05, 0.05)),
        SkeletonJoint(name="high", parent="low", point=(0.05, 0.17, 0.05), keyframes=lift),
        SkeletonJoint(name="high_tip", parent="high", point=(1, 0.17, 0.05)),
    ]
    body = Body(mesh=fork, skeleton=skeleton, lattice=Lattice(raw=True), material=Material(young=1e6, damping=0.7))
    rest, *_, now = trajectory(world_of(body, gravity=WEIGHTLESS), 40)
    low, high = ((rest[:, 0] > 0.9) & (side * (rest[:, 1] - 0.11) > 0) for side in (-1, 1))
    assert now[low] == pytest.approx(rest[low], abs=0.01)
    assert now[high] == pytest.approx(
        about_z(60).apply(rest[high] - [0.05, 0.17, 0]) + np.array([0.05, 0.17, 0]), abs=0.01
    )


def test_units_axes_size_and_place_do_not_change_the_motion(device, folder):
    usd_arm(folder / "metres.usda")
    usd_arm(folder / "centimetres.usda", 0.01, z_up=True)
    expected = trajectory(world_of(Body(mesh="metres.usda")), 30)
    assert trajectory(world_of(Body(mesh="centimetres.usda")), 30) == pytest.approx(expected, abs=2e-4)
    large = trajectory(world_of(Body(mesh="metres.usda", scale=155, rotation=(0, 0, 90), position=(1000, 0, 0))), 30)
    assert about_z(-90).apply((large[-1] - [1000, 0, 0]) / 155) == pytest.approx(expected[-1], abs=2e-4)


def test_a_bare_looped_clip_ends_on_its_first_frame(device, folder):
    usd_arm(folder / "a.usda", degrees=(0, 90, 20))
    scene = warpsim.load_scene("a.usda", {"body.0.loop": True, "fps": 25})
    points = trajectory(warpsim.World(scene), scene.frames)
    assert np.abs(points[-1] - points[0]).max() < 1e-3 < np.abs(points[0] - POINTS).max()


def test_flesh_and_a_projective_body_push_each_other(device):
    soft = Material(young=3e4, damping=0.5)
    world = world_of(
        arm(material=soft), block((0.12,) * 3, density=5000, position=(0.7, 0.17, 0), damping=0.5, friction=2.0)
    )
    world.step(30)
    dent = (POINTS - world.positions("arm"))[:, 1].max()
    assert dent > 0.002
    assert world.positions("block")[:, 1].mean() == pytest.approx(0.16 - dent, abs=0.01)


def test_a_grabbed_vertex_follows(device):
    world = world_of(arm(material=Material(young=1e5, damping=0.5)))
    world.grab("arm", TOP)
    world.drag(POINTS[TOP] + [0, 0.05, 0])
    assert trajectory(world, 30)[-1, TOP] == pytest.approx(POINTS[TOP] + [0, 0.05, 0], abs=0.01)
    world.release()
    assert trajectory(world, 60)[-1] == pytest.approx(POINTS, abs=1e-3)


def test_an_accelerating_skeleton_loads_the_flesh_as_gravity_does(device):
    def lag(keyframes, gravity):
        root = SkeletonJoint(name="root", point=(0, 0, 0), keyframes=keyframes)
        body = block(skeleton=[root], young=1e5, damping=0.7, lattice=Lattice(raw=True, preroll=0))
        frames = departure(body, 30, gravity=gravity)
        return frames[-1] - frames[0]

    rising = [Keyframe(time=k / 120, translation=(0, 2.5 * (k / 120) ** 2, 0)) for k in range(1, 70)]
    sag = lag([], (0, -5, 0))
    assert np.abs(lag(rising, WEIGHTLESS) - sag).max() < 0.02 * np.abs(sag).max()
