"""Point masses under the scene's integrator: their start state, the two ends of a step, and the spring of a grab."""

from typing import Any

import numpy as np
import warp as wp
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, Ints
from warpsim.device import assemble, upload
from warpsim.kernels import integration
from warpsim.linalg.islands import Islands
from warpsim.methods.protocol import Stepping
from warpsim.scene.body import Body

GRAB_FREQUENCY = 8.0  # Hz, of the whole part on the grab's spring


def flight(settings: Body, rest: Floats, mass: Floats, time: float, gravity: Floats) -> Floats:
    """(2, n, 3): positions and velocities if the start state flew rigidly for `time`, which may be negative."""
    centre, spin = np.average(rest, axis=0, weights=mass), np.array(settings.angular_velocity)
    arms = Rotation.from_rotvec(time * spin).apply((rest - centre) * settings.squash)
    positions = centre + time * (settings.velocity + 0.5 * time * gravity) + arms
    return np.array([positions, settings.velocity + time * gravity + np.cross(spin, arms)])


class PointMasses:
    """They are the first nodes of `iterate`. `held` is the track that carries each one, or -1."""

    def __init__(
        self,
        part: Ints,
        mass: Floats,
        iterate: Any,
        stepping: Stepping,
        tracks: Any,
        held: tuple[Ints, Floats],
        start: Floats,
    ) -> None:
        """`start` is (2, 2, n, 3): now and a step before, with which BDF2 is exact in free fall, as `flight` gives."""
        self.islands, self._part, self._mass, self._iterate = Islands(part), part, mass, iterate
        self._scheme, self._clock = stepping.scheme(), (tracks, stepping.time)
        self.nodes = assemble(
            integration.Nodes,
            track=upload(held[0], int),
            rest=upload(held[1], wp.vec3d),
            position=upload(start[0, 0], wp.vec3d),
            velocity=upload(start[0, 1], wp.vec3d),
            last_position=upload(start[1, 0], wp.vec3d),
            last_velocity=upload(start[1, 1], wp.vec3d),
            grab_stiffness=wp.zeros(len(part), float),
            grab_offset=wp.zeros(len(part), wp.vec3d),
            grab_point=wp.zeros(1, wp.vec3d),
            centre=wp.zeros(self.islands.count, wp.vec4d),
        )

    def predict(self) -> None:
        self.nodes.centre.zero_()
        self.islands.per_chunk(integration.find_centres, self._scheme, self._iterate, self.nodes)
        self.islands.per_chunk(integration.predict, self._scheme, *self._clock, self.nodes, self._iterate)

    def copy_centres(self, centres: wp.array) -> None:
        self.islands.per_island(integration.copy_centres, self.nodes, centres)

    def finish(self) -> None:
        self.islands.per_chunk(integration.finish, self._scheme, *self._clock, self._iterate, self.nodes)

    def grab(self, point: Floats, share: Floats) -> None:
        """Springs on the nodes in proportion to `share` hold them where they are from `point`."""
        mass = self._mass[self._part == self._part[share.argmax()]].sum()
        stiffness = mass * (2.0 * np.pi * GRAB_FREQUENCY) ** 2 * share / share.sum()
        self.nodes.grab_stiffness.assign(stiffness.astype(np.float32))
        self.nodes.grab_offset.assign(self.nodes.position.numpy() - point)
        self.drag(point)

    def drag(self, target: Floats) -> None:
        self.nodes.grab_point.assign(np.array([target], float))

    def release(self) -> None:
        self.nodes.grab_stiffness.zero_()

    def state(self) -> dict[str, wp.array]:
        return {name: getattr(self.nodes, name) for name in ("position", "velocity", "last_position", "last_velocity")}
