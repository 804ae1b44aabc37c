"""Runs `warpsim view`, and after every tick writes what is on the screen to state.json."""

import json
import sys
from pathlib import Path

import numpy as np
import polyscope as ps
from polyscope import imgui

from warpsim.cli import execute
from warpsim.viewer.live import Live
from warpsim.viewer.window import Window

widgets, grabbed = {}, [0]


def located(widget):
    def draw(label, *arguments):
        result = widget(label, *arguments)
        low, high = imgui.GetItemRectMin(), imgui.GetItemRectMax()
        widgets[label.rpartition("#")[2]] = [low[0] + 0.25 * (high[0] - low[0]), (low[1] + high[1]) / 2]
        return result

    return draw


def on_screen(point):
    x, y, z, _ = ps.get_camera_view_matrix() @ [*point, 1]
    width, height = ps.get_window_size()
    scale = height / 2 / np.tan(np.radians(ps.get_vertical_fov_degrees() / 2)) / -z
    return [width / 2 + scale * x, height / 2 - scale * y]


def watched_grab(live, body, vertex, grab=Live.grab):
    grabbed.append(vertex)
    grab(live, body, vertex)


def watched_tick(window, tick=Window._tick):
    tick(window)
    live = window._footage
    centre = live.still().points[0].mean(axis=0)
    state = {"frame": live.frame, "playing": window.panel.playing, "widgets": widgets, "ticks": imgui.GetFrameCount()}
    state |= {"body": on_screen(centre), "centre": centre.tolist(), "message": window.panel.message}
    state |= {"young": next(iter(live.world.bodies.values())).young, "layers": sorted(window.panel.layers)}
    state["grabbed"] = on_screen(live.still().points[0][grabbed[-1]])
    Path("next.json").write_text(json.dumps(state))
    Path("next.json").replace("state.json")


for name in ("Button", "SliderInt", "SliderFloat", "Checkbox"):
    setattr(imgui, name, located(getattr(imgui, name)))
Window._tick, Live.grab = watched_tick, watched_grab
sys.exit(execute(["view", *sys.argv[1:]]))
