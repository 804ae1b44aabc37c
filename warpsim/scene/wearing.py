"""What a scene implies when a rig wears cloth: air to trail in, and steps short enough for the clip."""

import math
from dataclasses import replace

import numpy as np

from warpsim.assets.posing import pose
from warpsim.scene.model import Scene, Wind
from warpsim.scene.resolved import PlacedBody, changed

# The wearer moves by at most this share of its size in a step. Longer steps take more iterations than they save.
TRAVEL, MOST_STEPS_PER_SECOND = 0.008, 960
MOST_SAMPLES, INTERVAL = 600, 1.0 / 60.0


def dressed(scene: Scene, bodies: list[PlacedBody]) -> tuple[Scene, list[PlacedBody]]:
    """With those keys filled in where they are not given, and the cloth marked as worn."""
    named = {body.name: body for body in bodies}
    wearers = {body.original: body for body in bodies if body.garment}
    for cloth, other in (attachment.bodies for attachment in scene.attachment):
        if named[cloth].is_cloth and other in named and named[other].plays_a_clip:
            wearers[named[cloth].original] = named[other]
    if not wearers:
        return scene, bodies
    rate = min(max(map(_top_speed, wearers.values())) / TRAVEL, MOST_STEPS_PER_SECOND)
    substeps = scene.solver.substeps or max(scene.substeps, math.ceil(rate / scene.fps - 0.01))
    keys = {"wind": scene.wind or Wind(), "solver": scene.solver.model_copy(update={"substeps": substeps})}
    return scene.model_copy(update=keys), changed(bodies, wearers, lambda body: replace(body, worn=True))


def _top_speed(body: PlacedBody) -> float:
    """Of its joints and the vertices that they carry, in sizes of the whole a second."""
    rig = body.asset.rig
    if not (rig and rig.clips and rig.is_joint.any()):
        return 0.0
    rest, sampled = rig.default_matrices(), slice(None, None, math.ceil(len(body.asset.points) / MOST_SAMPLES))
    nodes = np.r_[np.flatnonzero(rig.is_joint), rig.node_weights().argmax(axis=1)[sampled]]
    places = np.r_[rest[rig.is_joint, :3, 3], body.asset.points[sampled]]
    arms = np.linalg.pinv(rest[nodes]) @ np.insert(places, 3, 1.0, axis=1)[..., None]
    travel = 0.0
    for clip in rig.chosen_clips(body.settings.clip):
        times = np.linspace(0.0, clip.duration, min(round(clip.duration / INTERVAL) + 1, MOST_SAMPLES))
        before, after = (pose(rig, clip, times + later)[0][:, nodes, :3] @ arms for later in (0.0, INTERVAL))
        travel = max(travel, np.linalg.norm(after - before, axis=2).max())
    return float(travel / (INTERVAL * np.ptp(places, axis=0).max()))
