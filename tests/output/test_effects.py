"""Pressure, seams, dents and hair in each kind of file."""

import numpy as np
import pytest

import warpsim
from grooms import centres, exported_curves
from helpers import stop_at, trajectory, usd_points
from oracles.gltf import Glb, distances

FRAMES = 36
pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize(
        ("name", "body"),
        [("pillow", "pillow"), ("finish", "banner"), ("can", "can"), ("shirt", "t_shirt"), ("locks", "groom")],
    ),
]


def test_a_resumed_export_is_the_whole_run(folder, name, body):
    """It is stopped after the rip and the first dent."""
    scene, options = warpsim.load_scene(name, {"frames": FRAMES}), {"device": "cpu", "checkpoint_every": 10}
    warpsim.run(scene, "whole.usdc", device="cpu")
    with pytest.raises(ZeroDivisionError):
        warpsim.run(scene, "a.usdc", on_frame=stop_at(32, ZeroDivisionError), **options)
    warpsim.run(scene, "a.usdc", resume=True, **options)
    assert (folder / "a.usdc").read_bytes() == (folder / "whole.usdc").read_bytes()


def test_usd_and_glb_show_what_was_simulated(folder, name, body):
    scene = warpsim.load_scene(name, {"frames": FRAMES})
    simulated = trajectory(warpsim.World(scene, device="cpu"), FRAMES, body)
    size = np.linalg.norm(np.ptp(simulated[0], axis=0))
    assert np.abs(simulated - simulated[0]).max() > 0.05 * size
    for suffix in ("usdc", "glb"):
        warpsim.run(scene, f"a.{suffix}", device="cpu")
    if body == "groom":
        assert exported_curves("a.usdc")[2] == pytest.approx(centres(simulated), abs=1e-6)
    else:
        prims = [points for path, points in usd_points("a.usdc").items() if f"/{body}" in path]
        assert distances(simulated, np.concatenate(prims, axis=1)).max() < 1e-6
    glb = Glb(folder / "a.glb")
    shown = np.array([np.concatenate(list(glb.points(frame / 60).values())) for frame in range(FRAMES + 1)])
    assert distances(simulated, shown).max() < 0.01 * size
