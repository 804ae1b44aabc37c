"""Point masses under the scene's integrator: their start state, the two ends of a step, and the spring of a grab."""

from collections.abc import Sequence

import numpy as np
import warp as wp
from scipy.spatial.transform import Rotation

from warpsim.arrays import Flags, Floats, Ints, offsets, totals
from warpsim.errors import InputError
from warpsim.forces.grab import RELAXATION, Release, grab_spring
from warpsim.forces.reactions import PinLoads
from warpsim.kernels.core.keyframes import Tracks
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver import integration, spin
from warpsim.linalg.components import Components
from warpsim.protocol import Measures
from warpsim.runtime.device import assemble, put_rows, upload, zeros
from warpsim.runtime.state import StateArray
from warpsim.scene.body import Body
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.selections import Pin
from warpsim.solver.stepping import Stepping, scaled_past

HALF_RIGID = 1500.0  # stiffness over inertia, at which half of a part's first guess is rigid
_MOTION = ("position", "velocity", "last_position", "last_velocity")


def start_motion(settings: Body, rest: Floats, mass: Floats, stepping: Stepping) -> Floats:
    """(4, n, 3): positions and velocities, then their histories, as if the start state had been flying rigidly. A
    sag-free body has been held up, if there is anything to hold it, and so has not been falling.
    """
    is_held_up = settings.sag_free and bool(settings.pin or settings.bone or stepping.touching)
    centre, omega, dt = np.average(rest, axis=0, weights=mass), np.array(settings.angular_velocity), stepping.dt
    arms, gravity = (rest - centre) * settings.squash, stepping.gravity * (not is_held_up)
    before, velocity = Rotation.from_rotvec(-dt * omega).apply(arms), settings.velocity + np.cross(omega, arms)
    last_position = centre - dt * (settings.velocity - 0.5 * dt * gravity) + before
    last_velocity = settings.velocity - dt * gravity + np.cross(omega, before)
    acceleration = gravity + np.cross(omega, np.cross(omega, arms))
    return np.array(
        [centre + arms, velocity, stepping.past(last_position, velocity), stepping.past(last_velocity, acceleration)]
    )


def pin_tracks(
    bodies: list[tuple[PlacedBody, Sequence[Pin], list[Floats], Ints]], stepping: Stepping
) -> tuple[Tracks, Ints]:
    """The tracks of all pins, and the one that carries each node, or -1. A body comes with its pins, their pivots on
    its original, and the pin of each of its nodes, or -1.
    """
    motions = [
        (body, pin, body.from_original(pivot))
        for body, pins, pivots, _ in bodies
        for pin, pivot in zip(pins, pivots, strict=True)
    ]
    first = offsets([len(pins) for _, pins, _, _ in bodies])
    track = np.concatenate([pin + start * (pin >= 0) for (*_, pin), start in zip(bodies, first, strict=False)])
    return stepping.commands.tracks(motions), track


class PointMasses:
    """They are the first nodes of `iterate`. `held` is the track that carries each one, or -1."""

    def __init__(
        self,
        part: Ints,
        mass: Floats,
        stiffness: Floats,
        iterate: Iterate,
        stepping: Stepping,
        tracks: Tracks,
        held: tuple[Ints, Floats],
        start: Floats,
        free: Flags,
    ) -> None:
        """`start` is as `start_motion` gives it. `free` marks the parts that nothing holds."""
        self.components, self.part, self._mass, self.iterate = Components(part), part, mass, iterate
        self._stepping, self._scheme, self.clock = stepping, stepping.scheme(), (tracks, stepping.time)
        self.dt = stepping.dt
        self.nodes = assemble(
            integration.Nodes,
            track=upload(held[0], int),
            rest=upload(held[1], wp.vec3d),
            position=upload(start[0], wp.vec3d),
            velocity=upload(start[1], wp.vec3d),
            last_position=upload(start[2], wp.vec3d),
            last_velocity=upload(start[3], wp.vec3d),
            grab_stiffness=wp.zeros(len(part), float),
            grab_relaxation=RELAXATION,
            grab_offset=wp.zeros(len(part), wp.vec3d),
            grab_point=stepping.grab_goal,
            centre=wp.zeros(self.components.count, wp.vec4d),
            spin=wp.zeros(len(free), spin.SpinFit),
        )
        free = free & bool(stepping.carryover)  # backward Euler is asked for in order to damp
        self.spins = free
        self._spins, self._masses, self._kicks = free.any(), upload(mass, wp.float64), wp.zeros(len(part), wp.vec3d)
        hardness = np.square(totals(part, stiffness) / totals(part, mass) * stepping.h**2 / HALF_RIGID)
        self.sums = assemble(
            spin.SpinSums,
            origin=upload(np.where(free, np.searchsorted(part, np.arange(len(free))), -1), int),
            rigidity=upload(hardness / (1.0 + hardness), wp.float64),
            moments=wp.zeros(len(free), wp.mat44d),
            turning=wp.zeros(len(free), wp.mat33d),
            **zeros(len(free), int, "pushed", "grabbed"),
            **zeros(len(free), wp.spatial_vectord, "momenta", "impulse", "impact"),
            **zeros(len(free), wp.vec3d, "wanted", "carried", "correction"),
        )

    def _sum_spins(self, kernel: wp.Kernel, *weights: object) -> None:
        nodes = self.nodes
        motion = nodes.position, nodes.velocity, self._kicks, self.iterate.impact
        self.components.per_chunk(spin.add_points, self._masses, *motion, self.sums)
        self.components.per_component(kernel, *weights, nodes.position, self.sums, nodes.spin)

    def predict(self) -> None:
        if self._spins:
            self._sum_spins(spin.fit, self._scheme.carryover, self._scheme.h, self._scheme.dt)
        self.nodes.centre.zero_()
        self.components.per_chunk(integration.find_centres, self._scheme, self.iterate, self.nodes)
        self.components.per_chunk(integration.predict, self._scheme, *self.clock, self.nodes, self.iterate)

    def find_jerks(self, jerks: wp.array) -> None:
        self.components.per_chunk(integration.find_jerks, self._scheme, self.nodes, self.iterate, jerks)

    def copy_centres(self, centres: wp.array) -> None:
        self.components.per_component(integration.copy_centres, self.nodes, centres)

    def finish(self) -> None:
        nodes = self.nodes
        self.components.per_chunk(integration.finish, self._scheme, *self.clock, self.iterate, nodes, self._kicks)
        if self._spins:
            self._sum_spins(spin.account, self._scheme.carryover, self._scheme.rewind, self._scheme.dt)
            self.components.per_chunk(
                spin.correct, self.sums, nodes.spin, nodes.position, nodes.velocity, nodes.last_velocity
            )

    def set_motion(self, nodes: Ints, position: Floats, velocity: Floats) -> None:
        """Set the motion of some nodes, with a history as if they had been coasting."""
        past = self._stepping.past(position - self._stepping.dt * velocity, velocity)
        for name, values in zip(_MOTION, (position, velocity, past, velocity), strict=True):
            put_rows(getattr(self.nodes, name), nodes, values)
        put_rows(self.sums.carried, self.part[nodes], 0.0)

    def add_past_acceleration(self, nodes: Ints, acceleration: Floats) -> None:
        """Change the history of nodes that were coasting, as if they had been accelerating so."""
        stepping = self._stepping
        earlier = 0.5 * stepping.dt**2 * acceleration, stepping.past(-stepping.dt * acceleration, acceleration)
        for name, by in zip(_MOTION[2:], earlier, strict=True):
            put_rows(getattr(self.nodes, name), nodes, getattr(self.nodes, name).numpy()[nodes] + by)

    def accelerations(self) -> Floats:
        """In the last step, but for its impacts."""
        return np.array(self.nodes.velocity.numpy() - self.nodes.last_velocity.numpy()) / self._stepping.history_span

    def pin_loads(self, forces: Floats) -> PinLoads:
        """A pin bears these forces on the nodes that it holds, and their weight and inertia."""
        accelerations, track = wp.zeros(len(self.part), wp.vec3d), self.nodes.track.numpy()
        launch(integration.find_pin_accelerations, len(track), [self.dt, *self.clock, self.nodes, accelerations])
        held = track >= 0
        force = (forces + self._mass[:, None] * (self._stepping.gravity - accelerations.numpy()))[held]
        return PinLoads(self.clock[0], track[held], self.nodes.position.numpy()[held], force, np.zeros_like(force))

    def scale_history(self, ratio: float) -> None:
        for now, past in zip(_MOTION[:2], _MOTION[2:], strict=True):
            last = getattr(self.nodes, past)
            last.assign(scaled_past(getattr(self.nodes, now).numpy(), last.numpy(), ratio))
        self.sums.carried.assign(ratio * self.sums.carried.numpy())

    def stop(self) -> None:
        self.nodes.velocity.zero_()
        self.scale_history(0.0)

    def restart_history(self) -> None:
        """Make up a history in which all nodes were coasting."""
        self.set_motion(np.arange(len(self.part)), self.nodes.position.numpy(), self.nodes.velocity.numpy())

    def strike(self, share: Floats, change: Floats) -> Floats:
        """The impulse that changes by so much the velocity of a point which has this `share` of each node."""
        mobility = share / self._mass * (self.nodes.track.numpy() < 0)
        if not share @ mobility > 0:
            raise InputError("the vertex is held, so no impulse can set its velocity; choose another")
        struck, impulse = np.flatnonzero(mobility), change / (share @ mobility)
        self.add_motion(struck, np.zeros((len(struck), 3)), np.outer(mobility[struck], impulse))
        return impulse

    def add_motion(self, nodes: Ints, move: Floats, gain: Floats) -> None:
        """Add to the position and the velocity of some nodes, and to their history as if they had always had it."""
        past = move + self._stepping.past(-self._stepping.dt * gain, gain)
        for name, by in zip(_MOTION, (move, gain, past, gain), strict=True):
            put_rows(getattr(self.nodes, name), nodes, getattr(self.nodes, name).numpy()[nodes] + by)

    def grab(self, point: Floats, share: Floats, carried: float | None = None) -> Release:
        """Springs on the nodes in proportion to `share` hold them where they are from `point`. They are sized for the
        mass that is `carried`, which by default is that of the whole part.
        """
        stiffness, _ = grab_spring(carried or self._mass[self.part == self.part[share.argmax()]].sum())
        self.nodes.grab_stiffness.assign((stiffness * share / share.sum()).astype(np.float32))
        self.nodes.grab_offset.assign(self.nodes.position.numpy() - point)
        self.sums.grabbed.assign((np.bincount(self.part, share) > 0).astype(np.int32))
        return self._release

    def _release(self) -> None:
        self.nodes.grab_stiffness.zero_()
        self.sums.grabbed.zero_()

    def measures(self, elastic: float) -> Measures:
        x, v, mass = self.nodes.position.numpy(), self.nodes.velocity.numpy(), self._mass
        return Measures(
            kinetic=0.5 * float(mass @ np.square(v).sum(axis=1)),
            elastic=elastic,
            gravitational=-float(mass @ x @ self._stepping.gravity),
            momentum=mass @ v,
            angular_momentum=mass @ np.cross(x, v),
        )

    def state(self) -> dict[str, StateArray]:
        kept = {name: StateArray(getattr(self.nodes, name), self.part) for name in _MOTION}
        return kept | {"carried_spin": StateArray(self.sums.carried, np.arange(len(self.sums.carried)))}
