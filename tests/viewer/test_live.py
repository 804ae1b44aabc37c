"""What the window does, without the window."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import warpsim
from grooms import curves_file, hair, mane
from helpers import beam, block, five_methods, tip_drop, trajectory
from sheets import cloth, grid
from warpsim import Export, Flesh, Pin, Plane, Region, Scene, World
from warpsim.viewer.live import Live
from warpsim.viewer.playback import Playback, holds_frames
from warpsim.viewer.tuning import BodyTuning, Tuning
from warpsim.viewer.watching import FileWatcher

DROP = Scene(body=[block(position=(0, 0.2, 0), rotation=(10, 0, 20))], collider=[Plane()], frames=25)


def test_scrubbing_and_resetting_change_no_frame(folder):
    live = Live(DROP, "cpu")
    for frame in (12, 3, 20):
        live.go_to(frame)
    live.reset()
    assert (live.frame, live.kept) == (0, range(1))
    for frame in (15, 7, 25, 4):
        live.go_to(frame)
    live.export(folder / "viewed.usda")
    warpsim.run(DROP, folder / "run.usda", device="cpu")
    assert (folder / "viewed.usda").read_text() == (folder / "run.usda").read_text()
    assert live.frame == 4


def test_only_the_newest_frames_are_kept_past_the_budget():
    live = Live(DROP, history_bytes=5 * World(DROP).snapshot().nbytes)
    live.go_to(12)
    live.go_to(0)
    assert (live.kept, live.frame) == (range(8, 13), 8)


def test_sliders_act_on_the_running_motion_and_are_saved(folder):
    live = Live(warpsim.load_scene("cantilever"))
    rest = live.still().points[0]
    live.go_to(10)
    moving = live.still().points[0]
    live.retune(Tuning(stiffness=4.0, damping=0.8, gravity=9.81 / 2))
    assert np.array_equal(live.still().points[0], moving)
    live.go_to(70)
    beam_theory = 1.5 * 1000 * 9.81 / (5e6 * 0.2**2)  # which this mesh is stiffer than, by a tenth
    assert -tip_drop(np.array([rest, live.still().points[0]]))[1] == pytest.approx(0.91 * beam_theory / 8, rel=0.03)
    live.save_scene(folder / "tuned.toml")
    saved = warpsim.load_scene(folder / "tuned.toml")
    assert (saved.body[0].material.young, saved.body[0].material.damping, saved.gravity[1]) == (2e7, 0.8, -4.905)


def test_the_gravity_slider_leaves_an_automatic_stiffness_alone():
    live = Live(Scene(body=[beam(young=None)]))
    young = live.world.bodies["beam"].young
    live.retune(Tuning(gravity=1.0))
    assert live.world.bodies["beam"].young == young


LEATHER = {"like": "knit", "bend": 1e-3}  # a fabric's damping is of its folds, so they must matter
BANNER = cloth(grid((0.4, 0.4), (8, 8)), resolution=8, pin=[Pin(box=[[-1, -1, -1], [0.06, 1, 1]])], fabric=LEATHER)
SWINGING = {
    "projective": beam(young=2e5, density=100.0),
    "particles": beam(young=2e5, density=100.0, particles=12),
    "modal": beam(young=2e5, density=100.0, modes=6),
    "substructure": beam(young=2e5, density=100.0, domains=2),
    "lattice": five_methods()[0].model_copy(update={"lattice": warpsim.Lattice(raw=True, preroll=0.0)}),
    "cloth": BANNER,
    "hair": hair(np.linspace([0, 0, 0], [0.3, 0, 0], 9)),
}
SLID = {"stiffness": 0.1, "damping": 1.0, "gravity": 2.0, "wind": 20.0, "bend": 30.0}


def motion(scene, tuning):
    live = Live(scene)
    live.go_to(2)
    live.retune(tuning)
    assert live.frame == 2
    return trajectory(live.world, 15, list(live.bodies)[-1])


@pytest.mark.parametrize(
    ("method", "slider"),
    [(method, slider) for method in SWINGING for slider in SLID if slider != "bend" or method == "cloth"],
)
def test_each_slider_changes_the_motion_of_each_method(method, slider):
    scene = Scene(body=[SWINGING[method]])
    plain, tuned = motion(scene, Tuning()), motion(scene, Tuning(**{slider: SLID[slider]}))
    change = np.abs(tuned - plain).max() / np.abs(plain - plain[0]).max()
    assert change > 0.02


def test_a_slider_for_one_body_leaves_the_other_alone():
    scene = Scene(body=[beam(name="other", position=(0.5, 0, 0.5)), beam()])
    plain = motion(scene, Tuning())
    assert motion(scene, Tuning(bodies={"other": BodyTuning(stiffness=0.1)})) == pytest.approx(plain, abs=1e-4)
    both = Tuning(stiffness=4.0, bodies={"beam": BodyTuning(stiffness=0.25)})
    assert motion(scene, both) == pytest.approx(plain, abs=1e-4)
    assert np.abs(motion(scene, Tuning(bodies={"beam": BodyTuning(stiffness=0.1)})) - plain).max() > 0.02


@pytest.mark.parametrize("slid", [{"stiffness": 0.1}, {"damping": 1.0}, {"reach": 0.002}])
def test_sliders_reach_the_hair_of_a_rig(folder, slid):
    groom = warpsim.Hair(mesh=curves_file("mane.usda", mane()), run_in=0.1)
    scene = Scene(body=[warpsim.Body(mesh="builtin:pup", method="skin", hair=[groom])])
    assert np.abs(motion(scene, Tuning(bodies={"mane": BodyTuning(**slid)})) - motion(scene, Tuning())).max() > 1e-3


def test_a_rig_with_flesh_entries_and_a_region_is_retuned():
    """The eyes are props, and stay so although an entry names their joint."""
    pup = warpsim.load_scene("pup").body[0]
    belly = Region(box=[[-1, 0, -1], [0, 0.3, 1]], material={"stiffness": 0.5})
    body = pup.model_copy(update={"flesh": (Flesh(joints="*", amount=0.8),), "region": (belly,)})
    live = Live(Scene(body=[body]))
    live.retune(Tuning(stiffness=2.0))
    assert not live.scene.body[0].flesh[0].material.model_fields_set


@pytest.mark.slow
def test_a_garment_is_retuned_and_saved_as_a_garment(folder):
    scene = warpsim.load_scene("cape", {"body.0.loop": False, "body.0.garment.0.run_in": 0.2})
    live, skinned = Live(scene), World(warpsim.load_scene("cape", {"body.0.loop": False, "body.0.garment": []}))
    live.go_to(3)
    live.retune(Tuning(bodies={"cape": BodyTuning(reach=0.01, bend=2.0)}))
    live.go_to(25)
    skinned.step(25)
    assert KDTree(skinned.positions("pup")).query(live.world.positions("cape"))[0].max() < 0.03
    live.save_scene(folder / "tuned.toml")
    (garment,) = warpsim.load_scene(folder / "tuned.toml").body[0].garment
    assert (garment.reach, garment.fabric.bend) == (0.01, 2 * scene.body[0].garment[0].fabric.bend)


def test_a_file_counts_as_saved_once_it_has_stopped_changing(folder):
    path = folder / "a.toml"
    path.write_text("a")
    watcher = FileWatcher([path])
    assert not watcher.were_saved()
    path.unlink()
    assert [watcher.were_saved() for _ in range(2)] == [False, False]
    path.write_text("ab")
    assert [watcher.were_saved() for _ in range(3)] == [False, True, False]


def test_an_export_plays_back_in_metres_with_y_up(folder):
    warpsim.run(DROP.model_copy(update={"export": Export(start_frame=1001, up_axis="z", units="cm")}), "a.usdz")
    assert holds_frames(folder / "a.usdz")
    playback = Playback(folder / "a.usdz")
    assert (playback.planned, playback.fps, playback.floor) == (range(1001, 1027), 60, pytest.approx(0))
    playback.go_to(1021)
    assert playback.still().points[0] == pytest.approx(trajectory(World(DROP), 20)[-1], abs=1e-4)
