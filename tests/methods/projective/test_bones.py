"""Rigid bones and joints within projective flesh."""

import importlib.util

import numpy as np
import pytest
from pxr import Usd, UsdSkel
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import warpsim
from helpers import WEIGHTLESS, block, boxes, obj_text, trajectory, world_of
from oracles.implicit_fem import Solid
from rigs import POINTS, arm, bent
from warpsim import Asset, Bone, Export, Joint, Keyframe, Motor, Plane, Scene, Solver
from warpsim.assets.primitives import tet_block

ALL = Bone(name="rod", box=[[-9, -9, -9], [9, 9, 9]])
UPPER, LOWER = Bone(name="upper", box=[[-1, -1, -1], [0.41, 1, 1]]), Bone(name="lower", box=[[0.59, -1, -1], [2, 1, 1]])
ELBOW = Joint(bones=("upper", "lower"), point=(0.5, 0, 0))
WRIST = Joint(type="fixed", bones=("world", "upper"), point=(0, 0, 0))
Z = (0, 0, 1)


def bar(cells=(10, 2, 2), width=0.1, **keys):
    """1 m along +X from the origin."""
    return block((1, width, width), cells, **({"name": "bar", "position": (0.5, 0, 0)} | keys))


def rod(*joints, bone=ALL, **keys):
    return bar(
        bone=[bone], joint=[Joint(**({"bones": ("world", "rod"), "point": (0, 0, 0)} | j)) for j in joints], **keys
    )


def fit(rest, points):
    turn = Rotation.align_vectors(points - points.mean(0), rest - rest.mean(0))[0]
    return turn, points.mean(0) - turn.apply(rest.mean(0))


def angles(frames, chosen=slice(None)):
    """Degrees about Z."""
    return np.degrees(np.unwrap([fit(frames[0, chosen], now[chosen])[0].as_euler("zyx")[0] for now in frames]))


@pytest.mark.parametrize(
    ("young", "iterations", "linear"),
    [(1e5, 10, "cholesky"), (1e5, 10, "cg"), (1e5, 1, "cholesky"), (1e3, 10, "cholesky")],
)
def test_in_a_fall_bones_stay_rigid_joints_closed_and_energy_never_grows(device, young, iterations, linear):
    body = bar(young=young, bone=[UPPER, LOWER], joint=[ELBOW], angular_velocity=(2, 1, 3))
    world = world_of(body, collider=[Plane(point=(0, -1, 0))], solver=Solver(iterations=iterations, linear=linear))
    rest, start = world.positions("bar"), world.measure().energy
    for _ in range(60):
        world.step()
        now, ends = world.positions("bar"), []
        for own in (rest[:, 0] < 0.41, rest[:, 0] > 0.59):
            assert pdist(now[own]) == pytest.approx(pdist(rest[own]), abs=2e-6)
            turn, shift = fit(rest[own], now[own])
            ends.append(turn.apply(ELBOW.point) + shift)
        assert np.linalg.norm(ends[0] - ends[1]) < 1e-5
        assert world.measure().energy < start + 0.5  # of the 98 J that it falls by
    assert now[:, 1].min() > -1.02


@pytest.mark.parametrize("linear", ["cholesky", "cg"])
@pytest.mark.parametrize("hessian", ["scalar", "turned"])
def test_a_step_converges_to_scipys_constrained_minimiser(device, hessian, linear):
    body = bar(
        (5, 1, 1),
        0.2,
        young=1e4,
        damping=0.0,
        bone=[UPPER, LOWER],
        joint=[ELBOW, Joint(bones=("world", "upper"), point=(0, 0, 0))],
    )
    nodes = tet_block((1, 0.2, 0.2), (10, 1, 1))
    body = body.model_copy(update={"mesh": Asset.from_tets(nodes.points - [0.5, 0.1, 0.1], nodes.tets)})
    rest, dt = body.mesh.points + body.position, 0.1
    solid, upper, lower = Solid(rest, nodes.tets, 1e4), rest[:, 0] < 0.41, rest[:, 0] > 0.59

    def placed(q):
        x, (a, b), elbow = rest.copy(), Rotation.from_rotvec(q[:6].reshape(2, 3)), np.array(ELBOW.point)
        x[upper], x[lower] = a.apply(rest[upper]), a.apply(elbow) + b.apply(rest[lower] - elbow)
        x[~upper & ~lower] += q[6:].reshape(-1, 3)
        return x

    def objective(q):
        lag = placed(q) - rest - dt**2 * np.array([0, -9.81, 0])
        return solid.mass @ np.square(lag).sum(axis=1) / (2 * dt**2) + solid.energy(placed(q))

    exact = placed(minimize(objective, np.zeros(18), jac="3-point", tol=1e-9).x)
    keys = {"integrator": "euler", "substeps": 1, "tolerance": 1e-6, "hessian": hessian, "linear": linear}
    solvers = (Solver(iterations=count, **keys) for count in (2, 10, 100))
    errors = [np.abs(trajectory(world_of(body, fps=1 / dt, solver=solver), 1)[1] - exact).max() for solver in solvers]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-3 * np.abs(exact - rest).max()


@pytest.mark.parametrize(
    "joints",
    [[{}], [{"type": "hinge", "axis": Z}], [{"point": (0, 0, z)} for z in (-0.1, 0, 0.1)]],
    ids=["ball", "hinge", "redundant"],
)
def test_a_rigid_pendulum_has_the_closed_form_period(device, joints):
    tilt = np.radians(3)
    swing = (
        angles(trajectory(world_of(rod(*joints), gravity=9.81 * np.array([np.cos(tilt), np.sin(tilt), 0])), 240)) - 3
    )
    crossings = [i + swing[i] / (swing[i] - swing[i + 1]) for i in np.flatnonzero(np.diff(np.sign(swing)))]
    period = 2 * np.pi * np.sqrt((1 / 3 + 0.1**2 / 12) / (9.81 * 0.5))
    assert 2 * np.diff(crossings).mean() / 60 == pytest.approx(period, rel=0.01)
    assert np.abs(swing[-100:]).max() == pytest.approx(3, rel=0.01)


@pytest.mark.skipif(not importlib.util.find_spec("mujoco"), reason="the [peers] extra is not installed")
def test_a_nunchuck_converges_to_mujocos():
    import mujoco

    body = bar(bone=[UPPER, LOWER], joint=[ELBOW, Joint(bones=("world", "upper"), point=(0, 0.05, 0.05))])
    tets = body.mesh.tets[np.abs(body.mesh.points[body.mesh.tets].mean(axis=1)[:, 0]) > 0.1]
    used, tets = np.unique(tets, return_inverse=True)
    body = body.model_copy(update={"mesh": Asset.from_tets(body.mesh.points[used], tets)})
    rest = body.mesh.points + body.position
    mass, inertials = Solid(rest, tets, 1.0).mass, []
    for own, origin in ((rest[:, 0] < 0.5, (0, 0.05, 0.05)), (rest[:, 0] > 0.5, (0.5, 0, 0))):
        centre = np.average(rest[own], axis=0, weights=mass[own])
        moment = (mass[own] * (rest[own] - centre).T) @ (rest[own] - centre)
        full = (np.trace(moment) * np.eye(3) - moment)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        words = [" ".join(map(str, values)) for values in (centre - origin, full)]
        inertials.append(
            f'<joint type="ball"/><inertial mass="{mass[own].sum()}" pos="{words[0]}" fullinertia="{words[1]}"/>'
        )
    model = mujoco.MjModel.from_xml_string(
        f"""<mujoco><option timestep="1e-4" integrator="RK4" gravity="0 -9.81 0"/><worldbody>
        <body pos="0 0.05 0.05">{inertials[0]}<body pos="0.5 -0.05 -0.05">{inertials[1]}</body></body>
        </worldbody></mujoco>"""
    )
    data = mujoco.MjData(model)
    mujoco.mj_step(model, data, 5000)
    mujoco.mj_kinematics(model, data)
    exact = data.xpos[2] + data.xmat[2].reshape(3, 3) @ (rest[-1] - [0.5, 0, 0])
    errors = [
        np.linalg.norm(trajectory(world_of(body, solver=Solver(substeps=n)), 30)[-1, -1] - exact) for n in (1, 4, 16)
    ]
    print("nunchuck", errors)
    assert errors[0] > 10 * errors[1] > 10 * errors[2]
    assert errors[2] < 1e-3


def test_the_bracelet_stays_closed(device):
    scene = warpsim.load_scene("bracelet")
    world = warpsim.World(scene)
    rest = world.positions("bracelet").reshape(12, -1, 3)
    world.step(60)
    poses = [fit(*pair) for pair in zip(rest, world.positions("bracelet").reshape(12, -1, 3), strict=True)]
    assert max(turn.magnitude() for turn, _ in poses) > 0.5
    for index, joint in enumerate(scene.body[0].joint[:12]):
        ends = [turn.apply(joint.point) + shift for turn, shift in (poses[index], poses[(index + 1) % 12])]
        assert np.linalg.norm(ends[0] - ends[1]) < 1e-5


def test_a_bone_swings_freely_where_stiffened_flesh_locks(device):
    def sag(iterations, **keys):
        body = bar(young=1e5, damping=0.0, pin=[{"box": [[-1, -1, -1], [0.31, 1, 1]]}], **keys)
        frames = trajectory(
            world_of(body, fps=30, solver=Solver(substeps=1, iterations=iterations, hessian="scalar")), 8
        )
        return -angles(frames, frames[0, :, 0] > 0.49)[-1]

    box = [[0.49, -1, -1], [2, 1, 1]]
    exact, bone = sag(200, bone=[Bone(name="a", box=box)]), sag(5, bone=[Bone(name="a", box=box)])
    stiffened = sag(5, region=[{"box": box, "material": {"stiffness": 500}}])
    assert bone == pytest.approx(exact, rel=0.1)
    assert stiffened < 0.5 * exact


@pytest.mark.parametrize("solver", [Solver(integrator="bdf2"), Solver(substeps=4)], ids=["bdf2", "alpha"])
@pytest.mark.parametrize("bones", [("world", "rod"), ("rod", "world")])
def test_a_hinge_stops_dead_at_its_limit_and_leaves_it_freely(device, bones, solver):
    limits = (-30, 10) if bones[0] == "world" else (-10, 30)
    hinge = {"type": "hinge", "axis": Z, "limits": limits, "bones": bones}
    assert angles(trajectory(world_of(rod(hinge), gravity=(0, -200, 0), solver=solver), 30))[10:] == pytest.approx(
        -30, abs=0.1
    )
    thrown = angles(
        trajectory(world_of(rod(hinge, velocity=(0, 5, 0), angular_velocity=(0, 0, 10)), solver=solver), 60)
    )
    assert (thrown.max(), thrown[-1]) == pytest.approx((10, -30), abs=0.5)


@pytest.mark.parametrize("solver", [Solver(integrator="bdf2"), Solver(substeps=4)], ids=["bdf2", "alpha"])
def test_cone_and_twist_limits_hold_in_a_hard_fall(device, solver):
    elbow = ELBOW.model_copy(update={"cone": 25.0, "twist": (-10.0, 10.0), "axis": (1, 0, 0)})
    body = bar(young=1e3, bone=[UPPER, LOWER], joint=[elbow], velocity=(0, -10, 0), angular_velocity=(30, 0, 0))
    frames = trajectory(
        world_of(
            body,
            collider=[warpsim.Sphere(center=(0.25, -0.8, 0.05), radius=0.3), Plane(point=(0, -1.5, 0))],
            solver=solver,
        ),
        40,
    )
    upper, lower = frames[0, :, 0] < 0.41, frames[0, :, 0] > 0.59
    turns = Rotation.concatenate(
        [fit(frames[0, upper], x[upper])[0].inv() * fit(frames[0, lower], x[lower])[0] for x in frames]
    )
    q = turns.as_quat(canonical=True)
    assert np.degrees(np.arccos(turns.apply([1, 0, 0])[:, 0].clip(-1, 1))).max() == pytest.approx(25, abs=0.5)
    assert np.abs(np.degrees(2 * np.arctan2(q[:, 0], q[:, 3]))).max() == pytest.approx(10, abs=0.5)


LOAD = 10 * 9.81 * 0.5  # N m


def test_a_motor_holds_a_load_within_its_torque_and_yields_to_a_greater_one(device):
    def driven(frames, **motor):
        return angles(trajectory(world_of(rod({"type": "hinge", "axis": Z, "motor": Motor(**motor)})), frames))

    held = np.abs(driven(40, target=0, torque=1.05 * LOAD))
    assert held.max() < 0.1 and held[-1] < 1e-3
    assert driven(90, target=30, speed=60, torque=2 * LOAD)[[15, 90]] == pytest.approx(
        [12.8, 30], abs=0.6
    )  # slow to start
    yielding = np.radians(driven(20, target=0, torque=0.8 * LOAD))
    assert (yielding[20] - 2 * yielding[12] + yielding[4]) * (60 / 8) ** 2 == pytest.approx(
        -0.2 * LOAD / 3.35, rel=0.06
    )
    assert np.diff(driven(120, speed=-400, torque=50 * LOAD))[10:] == pytest.approx(-400 / 60, rel=0.01)


def test_a_program_sets_the_speed_of_a_motor_without_a_target(device):
    world = world_of(rod({"name": "axle", "type": "hinge", "axis": Z, "motor": Motor(speed=10, torque=50 * LOAD)}))
    world.actuate("axle", -240.0)
    assert np.diff(angles(trajectory(world, 30)))[10:] == pytest.approx(-240 / 60, rel=0.01)


def test_slider_universal_and_fixed_joints_allow_only_their_own_motions(device):
    def after(joint, frames=20):
        points = trajectory(world_of(rod(joint), gravity=(3, -6, 4)), frames)
        return fit(points[0], points[-1])

    turn, shift = after({"type": "slider", "axis": (1, 0, 0)})
    assert (turn.magnitude(), *shift) == pytest.approx([0, 3 / 2 / 9, 0, 0], abs=2e-3)
    assert after({"type": "slider", "axis": (0, 1, 0), "limits": (-0.1, 0.1)})[1] == pytest.approx(
        [0, -0.1, 0], abs=1e-3
    )
    turn, shift = after({"type": "universal", "axis": Z, "second_axis": (0, 1, 0)})
    assert turn.magnitude() > 0.3 and (turn.apply([0, 1, 0])[2], *shift) == pytest.approx([0] * 4, abs=1e-5)
    turn, shift = after({"type": "fixed"})
    assert (turn.magnitude(), *shift) == pytest.approx([0] * 4, abs=1e-5)


def test_a_kinematic_bone_follows_its_keyframes_and_drags_the_rest(device):
    upper = UPPER.model_copy(
        update={"keyframes": (Keyframe(time=0.5, translation=(0, 0.3, 0), rotation=(0, 0, 45)),), "pivot": (0, 0, 0)}
    )
    frames = trajectory(world_of(bar(young=1e4, bone=[upper, LOWER], joint=[ELBOW])), 40)
    own = frames[0, :, 0] < 0.41
    expected = Rotation.from_euler("z", 45, degrees=True).apply(frames[0, own]) + np.array([0, 0.3, 0])
    assert frames[-1, own] == pytest.approx(expected, abs=1e-5)
    assert angles(frames, frames[0, :, 0] > 0.59).min() < -30


def test_bones_come_from_capsules_regions_and_a_skeleton_mesh(folder):
    parts = boxes(([-0.51, -1, -1], [-0.09, 1, 1]), ([0.09, -1, -1], [0.51, 1, 1]))
    (folder / "bones.obj").write_text(obj_text(parts.points, parts.triangles))
    mesh = bar().mesh
    regions = np.digitize(mesh.points[mesh.tets].mean(axis=1)[:, 0], [-0.1, 0.1])
    rods = [{"start": (a, 0, 0), "end": (b, 0, 0), "radius": 0.075} for a, b in ((0, 0.4), (0.6, 1))]
    joints = [Joint(point=(0.5, 0, 0))]

    def spun(*bones):
        body = bar(young=1e4, bone=bones, joint=joints, squash=(1, 0.8, 1), angular_velocity=(3, 0, 2))
        return trajectory(
            world_of(body.model_copy(update={"mesh": Asset.from_tets(mesh.points, mesh.tets, regions)})), 5
        )

    expected = spun(UPPER, LOWER)
    assert np.array_equal(spun(Bone(name="bone", file="bones.obj")), expected)
    assert np.array_equal(spun(Bone(name="a", id=0), Bone(name="b", id=2)), expected)
    assert np.array_equal(spun(Bone(name="a", capsule=rods[0]), Bone(name="b", capsule=rods[1])), expected)


def test_a_ragdoll_follows_its_clip_and_then_goes_limp(device):
    body = arm([(0.5, (0, 0, 50))], method="projective", strength=[[0, 1], [0.9, 1], [1.0, 0]])
    world = world_of(body, collider=[Plane(point=(0, -0.6, 0))])
    ends = np.abs(POINTS[:, 0] - 0.5) > 0.25
    assert trajectory(world, 50)[-1, ends] == pytest.approx(bent(50)[ends], abs=0.025)
    assert trajectory(world, 150)[-1, :, 1].max() < -0.3
    assert np.abs(world.velocities("arm")).mean() < 0.1


def test_replay_equals_eager_stepping_and_a_snapshot_resumes(device):
    hinge = Joint(type="hinge", axis=Z, point=(0.5, 0, 0), limits=(-5, 5), motor=Motor(target=3, torque=1))
    replayed, eager = (
        world_of(bar(bone=[UPPER, LOWER], joint=[WRIST, hinge], young=1e4), graph=graph) for graph in (True, False)
    )
    replayed.step(5)
    eager.restore(replayed.snapshot())
    assert np.abs(trajectory(replayed, 5) - trajectory(eager, 5)).max() <= (0 if device == "cpu" else 1e-4)


def test_the_skeleton_is_exported_beside_a_mesh_that_it_does_not_skin(folder):
    body = bar(young=1e4, bone=[LOWER, UPPER], joint=[ELBOW, WRIST])
    scene = Scene(body=[body], frames=15, export=Export(up_axis="z", units="cm"))
    warpsim.run(scene, "a.usda")
    stage = Usd.Stage.Open("a.usda")
    skeleton, cache = UsdSkel.Skeleton.Get(stage, "/World/Skeletons/bar/Skeleton"), UsdSkel.Cache()
    assert list(skeleton.GetJointsAttr().Get()) == ["upper", "upper/lower"]
    assert not stage.GetPrimAtPath("/World/bar").HasAPI(UsdSkel.BindingAPI)
    rest, now = (np.array(stage.GetPrimAtPath("/World/bar").GetAttribute("points").Get(time)) for time in (0, 15))
    matrix = np.array(cache.GetSkelQuery(skeleton).ComputeSkinningTransforms(15)[1])
    assert np.abs(now - rest).max() > 10
    assert (rest @ matrix[:3, :3] + matrix[3, :3])[rest[:, 0] > 59] == pytest.approx(now[rest[:, 0] > 59], abs=0.01)
    assert world_of(block(), gravity=WEIGHTLESS).inspector.pose("block") is None


BONE = '{ name = "a", box = [[-1, -1, -1], [0.1, 1, 1]] }'


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (f'bone = [{BONE}, {{ name = "b", box = [[-0.2, -1, -1], [1, 1, 1]] }}]', "bone.b: overlaps bone 'a'"),
        ('bone = [{ name = "a", box = [[5, 5, 5], [6, 6, 6]] }]', "bone.a: is empty"),
        (f'bone = [{BONE}]\njoint = [{{ bones = ["wrld", "a"], point = [0, 0, 0] }}]', "did you mean 'world'"),
        (
            f'bone = [{BONE}]\njoint = [{{ type = "hinge", axis = [0, 0, 1], point = [0, 0, 0], limits = [9, -9] }}]',
            "reversed",
        ),
        (f'bone = [{BONE}]\njoint = [{{ type = "hinge", point = [0, 0, 0] }}]', "needs its 'axis'"),
        (f"bone = [{BONE}]\npin = [{{ vertices = [0] }}]", "holds bone 'a'"),
        ("ragdoll = true", "no skin"),
    ],
)
def test_a_faulty_skeleton_gets_one_clear_line(cli, folder, keys, expected):
    (folder / "a.toml").write_text(f'[[body]]\nmesh = "builtin:cube"\n{keys}\n')
    status, _, messages = cli("run", "a.toml")
    assert (status, messages.count("\n")) == (2, 1)
    assert "a.toml: body.cube" in messages and expected in messages


@pytest.mark.parametrize("strength", [0.25, 1.0])
def test_a_drawn_bone_hangs_on_a_spring_of_10_hz_times_its_strength(device, strength):
    heights = trajectory(world_of(rod(bone=Bone(name="rod", box=ALL.box, strength=strength))), 90)[:, :, 1].mean(axis=1)
    assert -heights[-1] == pytest.approx(9.81 / (2 * np.pi * 10 * strength) ** 2, rel=0.01)
