"""What holds a body that is not on a character: its pin group, or the roots of hair. A pin moves as one rigid piece."""

import numpy as np
from mathutils import Euler, Matrix

from .sampling import SampledShape
from .space import nearest_rotation
from .status import Refusal, status

HELD = 0.5  # the weight from which warpsim pins
BYSTANDER = 1e-6  # what a vertex that is not held counts for; it settles the turn about a row of pins
BENDING = 0.01  # of the body's size, past which the pins' own motion is worth a note


def pin_table(name: str, shape: SampledShape, held: np.ndarray, fps: float) -> dict[str, object]:
    """With keyframes, if Blender moves the `held` vertices."""
    if not shape.moves:
        return {"map": "pin"}
    start, weights = shape.in_world(0), np.where(held, 1.0, BYSTANDER)[:, None]
    pivot, keyframes, angles, bending = start[held].mean(axis=0), [], Euler(), 0.0
    for frame in range(1, len(shape.points)):
        now = shape.in_world(frame)
        middle = now[held].mean(axis=0)
        turn = nearest_rotation((weights * (now - middle)).T @ (start - pivot))  # Kabsch's best rigid fit
        angles = Matrix(turn).to_euler("XYZ", angles)
        bending = max(bending, np.abs((start[held] - pivot) @ turn.T + middle - now[held]).max())
        keyframes.append({"time": frame / fps, "translation": middle - pivot, "rotation": np.degrees(angles)})
    if bending > BENDING * np.ptp(start, axis=0).max():
        status.note(f"{name}: its pins move as one piece, up to {bending:.2g} m from where they are animated")
    return {"map": "pin", "pivot": pivot, "keyframes": keyframes}


def distinct_points(name: str, shape: SampledShape) -> np.ndarray:
    """Of hair: those that are not at the place of the one before, of the guides that have a length."""
    points = shape.in_world(0).astype(np.float32)
    guide = np.repeat(np.arange(len(shape.counts)), shape.counts)
    distinct = np.r_[True, (points[1:] != points[:-1]).any(axis=1) | (guide[1:] != guide[:-1])]
    if (np.bincount(guide[distinct]) < 2).any():
        raise Refusal(f"{name}: has a curve of no length; delete that curve")
    return distinct
