"""From Blender's world, which is Z up and in the scene's unit, to warpsim's, which is Y up and in metres."""

from typing import Any

import bpy
import numpy as np

from .status import status

Z_UP_TO_Y_UP = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]])
FACTORY_GRAVITY = (0.0, 0.0, -9.81)


def metres_per_unit(scene: bpy.types.Scene) -> float:
    return 1.0 if scene.unit_settings.system == "NONE" else float(f"{scene.unit_settings.scale_length:.7g}")


def to_warpsim(scene: bpy.types.Scene) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3] = metres_per_unit(scene) * Z_UP_TO_Y_UP
    return matrix


def gravity(scene: bpy.types.Scene) -> np.ndarray:
    """As Blender shows it, in m/s^2. But a change of the unit scale alone is not meant to change gravity."""
    if not scene.use_gravity:
        return np.zeros(3)
    unit = metres_per_unit(scene)
    if unit != 1.0 and np.allclose(scene.gravity, FACTORY_GRAVITY):
        status.note(f"Gravity is 9.81 m/s², and not the {9.81 * unit:.3g} that the unit scale makes of its default")
        unit = 1.0
    return Z_UP_TO_Y_UP @ scene.gravity * unit


def transformed(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def nearest_rotation(linear: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(linear)
    return np.asarray(left * [1.0, 1.0, np.sign(np.linalg.det(left @ right))] @ right)


def gathered(collection: Any, name: str, dtype: type, width: int = 1) -> np.ndarray:
    """One attribute of all the items of one of Blender's collections."""
    values: np.ndarray = np.empty(len(collection) * width, dtype)
    collection.foreach_get(name, values)
    return values.reshape(-1, width) if width > 1 else values
