"""Cables, chambers and muscles, as sums over a body's nodes."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, distinct_rows, sum_by, totals, unit
from warpsim.assets.curves import subdivided
from warpsim.errors import InputError, about
from warpsim.fem.elasticity import Elasticity
from warpsim.fem.hexahedra import mean_gradients
from warpsim.fem.operators import shape_gradients
from warpsim.forces.actuators import ActuatorRows, Actuators, PlacedActuator
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.soup import area_vectors, refine, solid_angles
from warpsim.geometry.volume import OUTSIDE, Volume, embed_nearest
from warpsim.geometry.within_elements import embed_on_surface, selected_shares
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.matrix import held_apart
from warpsim.methods.projective.body import TetBody
from warpsim.methods.projective.packing import PackedTets
from warpsim.scene.actuation import Cable, Chamber, Muscle, SoftActuator
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping

WALL_EDGE = 1.0  # the longest, in cells
SERVO_GAIN = 250.0  # its stiffness over that of the body, so it misses by this part of its travel
FREE_SHIFT = 1e-9  # of the diagonal, which makes the stiffness of a free body definite


def flesh_actuators(packed: PackedTets, stepping: Stepping) -> Actuators:
    listed, shared = [], dict[tuple[PlacedBody, str], PlacedActuator]()
    for index, flesh in enumerate(packed.fleshes):
        for table in flesh.body.settings.soft_actuators:
            if (key := (flesh.body.original, table.name)) not in shared:
                with about(f"{flesh.body.original.key}.{type(table).__name__.lower()}.{table.name}"):
                    sums = actuator_rows(flesh, table)
                volume = sums.extent(flesh.volume.nodes) if isinstance(table, Chamber) else 0.0
                servo = cache(partial(servo_stiffness, flesh, sums))
                shared[key] = PlacedActuator(index, flesh.body, table, sums, 0, volume, servo)
            listed.append(replace(shared[key], body=index, owner=flesh.body, first_node=int(packed.first_node[index])))
    return Actuators(listed, len(packed.nodes), stepping)


def servo_stiffness(flesh: TetBody, sums: ActuatorRows) -> float:
    """A servo's stiffness, from the change of length or volume that a unit force gives the body at rest."""
    volume, free = flesh.volume, np.repeat(flesh.pin < 0, 3)
    mu, lam = (flesh.weight * modulus for modulus in flesh.materials.lame())
    enhanced = flesh.body.settings.elements == "enhanced"
    stiffness = Elasticity.of(volume.nodes, volume.tets, volume.cells, mu, lam, enhanced).stiffness(len(flesh.mass))
    load = sums.extent_gradient(volume.nodes).ravel() * free
    compliance = load @ HostFactor(held_apart(stiffness, FREE_SHIFT * stiffness.diagonal(), free)).solve(load)
    if not compliance > 0.0:
        raise InputError("pins hold all of it, so it cannot move; let it reach into the flesh")
    return float(SERVO_GAIN / compliance)


def actuator_rows(flesh: TetBody, table: SoftActuator) -> ActuatorRows:
    if isinstance(table, Cable):
        return _cable(flesh, table)
    if isinstance(table, Chamber):
        return _chamber(flesh, table)
    assert isinstance(table, Muscle)
    return _muscle(flesh, table)


def _cable(flesh: TetBody, cable: Cable) -> ActuatorRows:
    volume, given = flesh.volume, flesh.body.from_original(np.array(cable.points))
    if (outside := embed_nearest(given, volume.nodes, volume.tets).weights.min(axis=1) < -OUTSIDE).any():
        raise InputError(f"points[{outside.argmax()}] is outside the body; move it into the flesh")
    carried = embed_nearest(subdivided(given, volume.spacing), volume.nodes, volume.tets)
    carried = carried[carried.weights.min(axis=1) >= -OUTSIDE]  # it runs straight through a gap
    if np.ptp(flesh.component[carried.nodes]):
        raise InputError("runs through parts that are not joined; keep it within one, or raise 'glue'")
    rows = carried.matrix(len(volume.nodes))
    spans = sparse.csr_array(rows[1:] - rows[:-1])
    spans = spans[np.flatnonzero(np.diff(spans.indptr))]
    return ActuatorRows(spans, np.ones(spans.shape[0]), np.linalg.norm(spans @ volume.nodes, axis=1))


def _chamber(flesh: TetBody, chamber: Chamber) -> ActuatorRows:
    if not chamber.point:
        raise InputError("has no 'point'; give one in the cavity, or use method 'cloth' for a skin that holds air")
    points, triangles = flesh.body.original.points - chamber.point, flesh.body.asset.triangles
    welded = distinct_rows(points)[1][triangles]
    shell = components(len(points), ring_links(welded))[welded[:, 0]]
    volumes = np.linalg.det(points[triangles])
    around = np.flatnonzero(np.abs(totals(shell, solid_angles(points, triangles)) / (4.0 * np.pi)) > 0.9)
    if len(around) % 2 or not len(around):
        raise InputError("its point is in no closed cavity; move it into one, inside a separate inner surface")
    volumes = totals(shell, volumes)
    cavity = around[np.abs(volumes[around]).argmin()]
    return _walls(flesh.volume, triangles[shell == cavity][:, :: int(np.sign(volumes[cavity]))])


def _walls(volume: Volume, triangles: Ints) -> ActuatorRows:
    """Of the visible triangles that face out of a cavity. Large triangles are split, so that they press on every cell
    behind them.
    """
    used, triangles = np.unique(triangles, return_inverse=True)
    carried = volume.visible[used]
    if volume.cells:
        points, triangles, _ = refine(carried.of(volume.nodes), triangles.reshape(-1, 3), WALL_EDGE * volume.spacing)
        normals = sum_by(triangles.ravel(), np.repeat(area_vectors(points, triangles), 3, axis=0), len(points))
        new = slice(len(used), None)
        carried = carried.followed_by(embed_on_surface(points[new], unit(normals[new]), volume.nodes, volume.cells))
    corners = triangles.ravel()
    return ActuatorRows(carried[corners].matrix(len(volume.nodes)), np.ones(len(corners) // 3), np.zeros(0), corners)


def _muscle(flesh: TetBody, muscle: Muscle) -> ActuatorRows:
    """A fibre in each element, as strong as its share of the muscle. In a cell it lies where that share does."""
    volume, body, cells = flesh.volume, flesh.body, flesh.volume.cells
    share: Floats = np.zeros(len(volume.tets))
    moments = None
    if muscle.box or muscle.sphere:
        share, moments = selected_shares(volume, lambda points: muscle.contains(body.to_original(points)))
    if muscle.id is not None:
        share[body.asset.in_region(volume.regions, muscle.id)] = 1.0
    elif not (muscle.box or muscle.sphere):
        share[:] = 1.0
    pull: Floats = muscle.contraction * flesh.materials.young * flesh.weight * share * flesh.soft
    if not pull.any():
        raise InputError("selects no flesh; move it onto the body")
    if cells:
        pull, corners, gradients = (
            totals(cells.of_tet, pull),
            cells.corners,
            mean_gradients(volume.nodes, cells, moments),
        )
    else:
        corners, gradients = volume.tets, shape_gradients(volume.nodes, volume.tets)
    weights = gradients[pull > 0] @ (body.turn_from_original @ unit(np.array(muscle.direction)))
    first = weights.shape[1] * np.arange(len(weights) + 1)
    rows = sparse.csr_array((weights.ravel(), corners[pull > 0].ravel(), first), (len(weights), len(flesh.mass)))
    return ActuatorRows(rows, pull[pull > 0], np.ones(len(weights)))
