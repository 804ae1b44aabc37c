"""Finding, each step, the half-spaces that a method's proxy points must stay in."""

from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.device import assemble
from warpsim.kernels import colliders as kernels

# The share of a gap that one step may close. BDF2 feels an impulse a step late: stopped dead, a stiff body would
# leave at 1.25 times the speed it came with.
CLOSING = {"euler": 1.0, "bdf2": 0.45}


class Detector:
    """The list has room for every point to touch all that it can at once, so it never overflows."""

    def __init__(self, shapes: wp.array, proxy: Any, dt: float, integrator: str) -> None:
        self._shapes, self._proxy, self._dt, self._closing = shapes, proxy, dt, CLOSING[integrator]
        capacity = len(proxy.position) * min(len(shapes), kernels.SLOTS)
        self.contacts = assemble(
            kernels.Contacts,
            count=wp.zeros(1, int),
            found=wp.zeros(capacity, kernels.Contact),
            collider=wp.full(capacity, -1, int),
            depth=wp.zeros(capacity, float),
            shear=wp.zeros(capacity, wp.vec3),
        )

    def detect(self) -> None:
        self.contacts.count.zero_()
        wp.launch(
            kernels.detect,
            len(self._proxy.position),
            [self._shapes, self._dt, self._closing, self._proxy, self.contacts],
        )

    def state(self) -> dict[str, wp.array]:
        return {name: getattr(self.contacts, name) for name in ("collider", "depth", "shear")}

    def pressing_points(self) -> Floats:
        slots = self.contacts.depth.numpy().reshape(len(self._proxy.position), -1)
        return np.array(self._proxy.position.numpy()[(slots > 0).any(axis=1)])

    def penetration(self) -> float:
        """How deep the deepest proxy point is in a collider, m."""
        depth = wp.zeros(1, float)
        wp.launch(kernels.deepest, len(self._proxy.position), [self._shapes, self._proxy.position, depth])
        return float(depth.numpy()[0])
