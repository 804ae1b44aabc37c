"""What the window does, without the window."""

import numpy as np
import pytest

import warpsim
from helpers import beam, block, tip_drop, trajectory
from warpsim import Export, Plane, Scene, World
from warpsim.viewer.live import Live
from warpsim.viewer.playback import Playback, holds_frames
from warpsim.viewer.tuning import Tuning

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


def test_an_export_plays_back_in_metres_with_y_up(folder):
    warpsim.run(DROP.model_copy(update={"export": Export(start_frame=1001, up_axis="z", units="cm")}), "a.usdz")
    assert holds_frames(folder / "a.usdz")
    playback = Playback(folder / "a.usdz")
    assert (playback.planned, playback.fps, playback.floor) == (range(1001, 1027), 60, pytest.approx(0))
    playback.go_to(1021)
    assert playback.still().points[0] == pytest.approx(trajectory(World(DROP), 20)[-1], abs=1e-4)
