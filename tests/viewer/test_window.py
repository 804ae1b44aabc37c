"""The real window on a virtual screen, driven by real mouse events."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import warpsim
from helpers import trajectory
from warpsim.viewer.playback import Playback

MISSING = [tool for tool in ("Xvfb", "xdotool") if not shutil.which(tool)]
MISSING += [] if importlib.util.find_spec("polyscope") else ["polyscope"]
pytestmark = pytest.mark.skipif(bool(MISSING), reason=f"not installed: {', '.join(MISSING)}")

SCENE = """gravity = [0, 0, 0]
[[body]]
mesh = "builtin:cube"
scale = 0.2
squash = [1, 0.9, 1]
material = { young = 1e5, damping = 0.3 }
"""
PATIENCE = 240  # s; the first start compiles kernels


class Desk:
    def __init__(self, viewer, environment):
        self.viewer, self.environment = viewer, environment

    def wait(self, condition=lambda state: True):
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            if self.viewer.poll() is not None:
                messages = self.viewer.stderr.read()
                (pytest.skip if "no OpenGL window" in messages else pytest.fail)(messages)
            if Path("state.json").exists() and condition(state := json.loads(Path("state.json").read_text())):
                return state
            time.sleep(0.02)
        pytest.fail(f"the window never got there: {Path('state.json').read_text()}")

    def send(self, *words):
        subprocess.run(["xdotool", *map(str, words)], env=self.environment, check=True)
        ticks = self.wait()["ticks"]
        return self.wait(lambda state: state["ticks"] > ticks + 2)

    def move(self, place):
        found = subprocess.run(
            ["xdotool", "search", "--name", "warpsim"], env=self.environment, capture_output=True, check=True
        )
        return self.send("mousemove", "--window", int(found.stdout.split()[0]), *(round(x) for x in place))

    def click(self, label):
        self.move(self.wait()["widgets"][label])
        self.send("mousedown", 1)
        return self.send("mouseup", 1)


@pytest.fixture
def desk(folder):
    (folder / "a.toml").write_text(SCENE)
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as screen:
        environment = os.environ | {"DISPLAY": f":{screen.stdout.readline().strip()}"}
        environment.pop("WAYLAND_DISPLAY", None)
        command = [
            sys.executable,
            Path(__file__).with_name("watched_window.py"),
            "a.toml",
            "--paused",
            "--device",
            "cpu",
        ]
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as viewer:
            try:
                yield Desk(viewer, environment)
            finally:
                viewer.kill()
                screen.terminate()


@pytest.mark.slow
def test_the_window(desk):
    start = desk.wait(lambda state: state["ticks"] > 3)
    assert (start["frame"], desk.click("Step")["frame"]) == (0, 1)

    assert desk.click("play")["playing"]
    desk.wait(lambda state: state["frame"] > 12)
    paused = desk.click("play")
    assert not paused["playing"] and desk.move((700, 20))["frame"] == paused["frame"]
    assert 0 < desk.click("frame")["frame"] < paused["frame"] / 2

    assert "a_take1.usdc" in desk.click("Export USD")["message"]
    untouched, world = Playback(Path("a_take1.usdc")), warpsim.World(warpsim.load_scene("a.toml"), device="cpu")
    assert untouched.kept == range(paused["frame"] + 1)
    for frame, points in enumerate(trajectory(world, paused["frame"])):
        untouched.go_to(frame)
        assert np.array_equal(untouched.still().points[0], points.astype(np.float32))

    held = np.array(desk.move(start["body"])["body"])
    desk.send("mousedown", 1)
    for share in (0.5, 1.0):
        frame = desk.move(held + share * np.array([200, -100]))["frame"]
    pulled = desk.wait(lambda state: state["frame"] > frame + 40)
    desk.send("mouseup", 1)
    assert pulled["grabbed"] - held == pytest.approx([200, -100], abs=15)
    assert np.linalg.norm(pulled["centre"]) > 0.05

    desk.click("play")
    assert desk.click("Reset")["centre"] == start["centre"]
    softened = desk.click("stiffness")["young"]
    assert softened < 0.5 * start["young"]
    desk.click("Save scene")
    assert warpsim.load_scene("a_take1.toml").body[0].material.young == softened
    for toggle in ("structure", "strain", "pins", "contacts", "slice", "mesh"):
        shown = desk.click(toggle)
    assert shown["layers"] == ["contacts", "pins", "strain", "structure"]


@pytest.mark.slow
def test_the_window_loads_a_scene_again_when_it_is_saved(desk):
    desk.wait(lambda state: state["ticks"] > 3)
    assert desk.click("Step")["frame"] == 1
    Path("a.toml").write_text(SCENE.replace("1e5", "-1"))
    refused = desk.wait(lambda state: "young" in state["message"])
    assert (refused["frame"], refused["young"]) == (1, 1e5)
    Path("a.toml").write_text(SCENE.replace("1e5", "3e5") + '[[body]]\nmesh = "builtin:flag"\nfabric = "knit"\n')
    loaded = desk.wait(lambda state: "bend" in state["widgets"])
    assert (loaded["frame"], loaded["young"]) == (0, 3e5)
    assert desk.click("Step")["frame"] == 1
