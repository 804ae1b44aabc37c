"""The air in closed cloth."""

from dataclasses import replace
from functools import partial

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Ints, distinct_rows, sum_by, totals
from warpsim.errors import InputError, about, notice
from warpsim.explicit.mechanics import Slot
from warpsim.forces.actuators import ActuatorRows, Actuators, PlacedActuator
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.soup import area_vectors, solid_angles
from warpsim.kernels.cloth import inflating
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.methods.cloth.sheet import Sheet
from warpsim.methods.point_masses import PointMasses
from warpsim.runtime.device import assemble, upload
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping

ATMOSPHERE = 101_325.0  # Pa, which is the bulk modulus of sealed air
WIDEST_HOLES = 0.25  # of a piece's area, past which it is not closed
FLAT = 1e-3  # of the volume of a ball with its area, below which it has no volume to be a share of


def cloth_chambers(bodies: list[PlacedBody], sheets: list[Sheet], first_node: Ints, stepping: Stepping) -> Actuators:
    made = {
        original: _chambers(original, sheet)
        for original, sheet in dict(zip((body.original for body in bodies), sheets, strict=True)).items()
    }
    listed = [
        replace(chamber, body=index, owner=body, first_node=int(first_node[index]))
        for index, body in enumerate(bodies)
        for chamber in made[body.original]
    ]
    return Actuators(listed, int(first_node[-1]), stepping)


def _chambers(body: PlacedBody, sheet: Sheet) -> list[PlacedActuator]:
    if not body.settings.chamber:
        return []
    if any(seam.strength for seam in body.settings.seam):
        notice(f"{body.key}.chamber: its air does not leak out where a seam rips; let it out by its 'value'")
    walls, closed = _closed_walls(sheet)
    part, taken, chambers = sheet.part[walls[:, 0]], np.zeros(len(closed), bool), []
    for table in body.settings.chamber:
        with about(f"{body.key}.chamber.{table.name}"):
            chosen = closed.copy()
            if table.point:
                chosen &= totals(part, solid_angles(sheet.start - table.point, walls)) > 2.0 * np.pi
            if not closed.any():
                raise InputError("the cloth is an open sheet, which holds no air; close it, or sew it by a 'seam'")
            if not chosen.any():
                raise InputError("its point is in no closed piece of the cloth; move it into one, or leave it out")
            if (chosen & taken).any():
                raise InputError("fills the same cloth as another chamber; give each a 'point' in a piece of its own")
            taken |= chosen
            corners = walls[chosen[part]].ravel()
            rows = sparse.csr_array(sparse.eye_array(len(sheet.nodes)))[corners]
            sums = ActuatorRows(rows, np.ones(len(corners) // 3), np.zeros(0))
            areas = totals(sheet.part[sheet.triangles[:, 0]], sheet.areas)[chosen]
            of_ball, volume = float((areas**1.5).sum() / (6.0 * np.sqrt(np.pi))), sums.extent(sheet.start)
            if table.fill and volume < FLAT * of_ball:
                raise InputError("fill: the cloth is modelled flat, with no volume; give it a pressure as its 'value'")
        stiffness = partial(float, ATMOSPHERE / of_ball)
        chambers.append(PlacedActuator(0, body, table, sums, 0, max(volume, FLAT * of_ball), stiffness))
    return chambers


def _closed_walls(sheet: Sheet) -> tuple[Ints, Flags]:
    """Its triangles, facing out, with more that cap its holes; and which of its parts that leaves closed."""
    x, count, parts = sheet.start, len(sheet.nodes), int(sheet.part[-1]) + 1
    panel = components(count, ring_links(sheet.triangles))[sheet.triangles[:, 0]]
    middles = sum_by(sheet.part, x * sheet.mass[:, None], parts) / totals(sheet.part, sheet.mass)[:, None]
    outward = totals(panel, np.linalg.det((x - middles[sheet.part])[sheet.triangles]))
    triangles = np.where(outward[panel, None] < 0.0, sheet.triangles[:, ::-1], sheet.triangles)

    links = ring_links(triangles)
    edge = distinct_rows(np.sort(links, axis=1))[1]
    rim = links[(np.bincount(edge)[edge] == 1) & ~sheet.stitches.sewn(count)[links].all(axis=1)]
    hole = components(count, np.r_[rim, sheet.stitches.links()[np.isin(sheet.stitches.node, rim)]])[rim[:, 0]]
    _, first, hole = np.unique(hole, return_index=True, return_inverse=True)
    caps = np.c_[rim[:, ::-1], rim[first, 0][hole]]
    capped = totals(sheet.part[caps[:, 0]], np.linalg.norm(area_vectors(x, caps), axis=1), parts)
    return np.r_[triangles, caps], capped < WIDEST_HOLES * totals(sheet.part[triangles[:, 0]], sheet.areas)


class Inflation:
    """The chambers' forces in small steps."""

    def __init__(self, chambers: Actuators, masses: PointMasses, slot: Slot) -> None:
        self._chambers, self._masses, self._slot = chambers, masses, slot
        walls = [placed.sums.rows.indices.reshape(-1, 3) + placed.first_node for placed in chambers.listed]
        of_part = np.full(masses.components.count, -1)
        for number, nodes in enumerate(walls):
            of_part[masses.part[nodes]] = number
        self._air = assemble(
            inflating.EnclosedAir,
            first_node=slot.first_node,
            first_part=slot.first_part,
            walls=upload(np.concatenate(walls), wp.vec3i),
            chamber=upload(of_part, int),
            areas=wp.zeros(len(masses.part), wp.vec4),
            sums=wp.zeros(len(walls), wp.vec3d),
        )

    def load(self) -> None:
        self._chambers.predict()

    def add_forces(self) -> None:
        slot, per_chunk, threads = self._slot, self._masses.components.per_chunk, strided_threads(len(self._air.walls))
        launch(inflating.add_areas, threads, [threads, slot.position, self._air])
        per_chunk(inflating.sum_volumes, slot.points.nodes, self._air)
        per_chunk(inflating.press, self._chambers.efforts, slot.parts, slot.clocks, self._air, slot.gradient)
