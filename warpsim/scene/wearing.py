"""What a scene implies when a rig wears cloth: air to trail in, and steps short enough for the clip."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from warpsim.assets.posing import pose
from warpsim.scene.model import Scene, Wind

if TYPE_CHECKING:
    from warpsim.scene.placement import PlacedBody

# A joint moves by at most this share of the wearer's size in a step. Longer steps take more iterations than they save.
TRAVEL, MOST_STEPS_PER_SECOND = 0.008, 960
MOST_SAMPLES, INTERVAL = 600, 1.0 / 60.0


def dressed(scene: Scene, bodies: list["PlacedBody"]) -> tuple[Scene, list["PlacedBody"]]:
    """With those keys filled in where they are not given, and the cloth marked as worn."""
    named = {body.name: body for body in bodies}
    wearers = {body.original: body for body in bodies if body.garment}
    for cloth, other in (own.bodies for own in scene.attachment):
        if named[cloth].method == "cloth" and other in named and named[other].plays_a_clip:
            wearers[named[cloth].original] = named[other]
    if not wearers:
        return scene, bodies
    rate = min(max(map(_fastest_joint, wearers.values())) / TRAVEL, MOST_STEPS_PER_SECOND)
    substeps = scene.solver.substeps or max(scene.substeps, math.ceil(rate / scene.fps - 0.01))
    keys = {"wind": scene.wind or Wind(), "solver": scene.solver.model_copy(update={"substeps": substeps})}
    worn = {own: replace(own, worn=True) for own in wearers}
    worn |= {own: replace(own, worn=True, template=worn[own.original]) for own in bodies if own.template in worn}
    return scene.model_copy(update=keys), [worn.get(own, own) for own in bodies]


def _fastest_joint(body: "PlacedBody") -> float:
    """In sizes of the whole rig a second."""
    rig = body.asset.rig
    if not (rig and rig.clips and rig.is_joint.any()):
        return 0.0
    clip = rig.clip(body.settings.clip)
    times = np.linspace(0.0, clip.duration, min(round(clip.duration / INTERVAL) + 1, MOST_SAMPLES))
    before, after = (pose(rig, clip, times + later)[0][:, rig.is_joint, :3, 3] for later in (0.0, INTERVAL))
    size = max(np.ptp(own, axis=0).max() for own in (rig.default_matrices()[rig.is_joint, :3, 3], body.asset.points))
    return float(np.linalg.norm(after - before, axis=2).max() / (INTERVAL * size))
