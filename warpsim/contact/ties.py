"""A world's attachments and seams in the implicit step."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, totals
from warpsim.contact.attaching import TieRow
from warpsim.contact.rips import Rips
from warpsim.contact.state import CollisionState
from warpsim.contact.tie_layout import TieLayout
from warpsim.contact.timing import Timing
from warpsim.kernels.contact import ties as kernels
from warpsim.kernels.contact.contact_energy import OVER_FLESH, OVER_INERTIA
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver.parts import Pairs, Parts
from warpsim.kernels.solver.stopping import Shortfalls
from warpsim.runtime.device import assemble, upload, upload_records, zeros
from warpsim.scene.resolved import ResolvedScene

KEPT = 0.99  # so that ties which contradict each other settle, as springs of a hundred times k
CLOTH_HARDNESS = 10.0  # along itself, over what it gives across
SOLID_OVER_INERTIA = 1e6  # past this, float32 would lose the inertia beside the ties
HEAVIER_SHARE = 0.1  # of the heavier side's inertia, which the lighter one must be able to hold


class Attachments:
    def __init__(self, resolved: ResolvedScene, collision: CollisionState, timing: Timing) -> None:
        """The collision state must be that of frame 0."""
        self._collision, self._time, surface = collision, timing.time, collision.surface
        self.layout = layout = TieLayout(resolved, surface, self._places(), len(collision.yielding.part), timing)
        self.rips, sewn = Rips(layout, surface.stitches), surface.stitches.sewn(len(surface.part))
        collision.proxies.tied_to.assign(np.where(sewn, surface.part, layout.exempt).astype(np.int32))
        self.parts, pair = np.unique(layout.sides, axis=0, return_inverse=True)
        self._tied = upload(self.parts, wp.vec2i)
        stiffness, kept = self._stiffness(layout.rows, pair), np.full(len(pair), KEPT)
        # A spring in the prefactored matrix stands for a far side that hardly gives way, which a seam's does.
        firm = np.array([far < 0 or not surface.parts[far].cloth for _, far in layout.sides])
        firm &= np.isinf(layout.strength[layout.bundle])  # the spring would stay when its tie has ripped
        for coupling, chosen in zip(collision.couplings, collision.all_points, strict=True):
            ties = firm & (layout.first >= chosen.first) & (layout.first < chosen.first + len(chosen.rows))
            if coupling.brace and ties.any():
                stiffness[ties], kept[ties] = coupling.brace(layout.first[ties] - chosen.first), 0.0
        columns = layout.columns() | {"pair": len(surface.parts) + pair, "stiffness": stiffness, "kept": kept}
        self.device = assemble(
            kernels.Ties,
            bundles=self.rips.bundles,
            rows=layout.device_rows(),
            tie=upload_records(kernels.Tie, **columns),
            **zeros(len(pair), wp.vec3, "gap", "force"),
        )

    def _places(self, moved: bool = False) -> Floats:
        """What is moved from outside is a step behind at frame 0."""
        proxies, flow = self._collision.proxies, self._collision.flow
        part = self._collision.surface.part
        outside = (np.arange(len(part)) >= len(self._collision.yielding.part))[:, None]
        return proxies.centre.numpy()[part] + flow.position.numpy() + (moved | outside) * flow.move.numpy()

    def _stiffness(self, rows: list[TieRow], pair: np.ndarray) -> Floats:
        """A few times that of the flesh. With cloth, as for contacts, they are in all a few times the inertia."""
        collision, surface = self._collision, self._collision.surface
        points, weights = (
            np.concatenate(column) for column in zip(*((r.points, np.abs(r.weights)) for r in rows), strict=True)
        )
        cell, cloth = collision.proxies.cell.numpy()[points], np.array([part.cloth for part in surface.parts])
        compliance = (
            collision.proxies.compliance.numpy()[points] / np.where(cloth, CLOTH_HARDNESS, 1.0)[surface.part[points]]
        )
        row = np.repeat(np.arange(len(rows)), [len(row.points) for row in rows])
        compliance = totals(row, weights * compliance * np.maximum(totals(cell, weights), 1.0)[cell])
        inertia = np.zeros(len(surface.parts) + 1)
        np.add.at(
            inertia,
            collision.yielding.part,
            np.concatenate([coupling.jacobian.inertia for coupling in collision.couplings]),
        )
        lighter, heavier = np.sort(inertia[self.parts], axis=1).T
        over_inertia = np.where(np.r_[cloth, False][self.parts].any(axis=1), OVER_INERTIA, SOLID_OVER_INERTIA)
        whole = over_inertia * np.where(lighter > 0, np.maximum(lighter, HEAVIER_SHARE * heavier), heavier)
        return 1.0 / (compliance / OVER_FLESH + (np.bincount(pair) / whole)[pair])

    def _per_tie(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch(kernel, len(self.device.tie), list(arguments))

    def enter(self, parts: Parts, pairs: Pairs) -> None:
        """Add the tied pairs of parts to a list of pairs that has just been emptied."""
        proxies = self._collision.proxies
        self.rips.renew_exemptions(proxies.tied_to)
        launch(kernels.list_pairs, len(self._tied), [self._tied, parts, proxies, pairs])
        self._per_tie(kernels.aim, self.layout.tracks, self._time, proxies, pairs, self.device)

    def add_forces(self, parts: Parts, pairs: Pairs, energies: wp.array) -> None:
        self._per_tie(kernels.add_forces, self.device, pairs, self._collision.flow, parts.island, energies)

    def add_stiffness(self, parts: Parts, pairs: Pairs, loaded: bool) -> None:
        self._per_tie(kernels.add_stiffness, self.device, self._collision.flow, loaded, pairs, parts)

    def renew_forces(self, parts: Parts, pairs: Pairs, shortfalls: Shortfalls) -> None:
        self._per_tie(kernels.renew_forces, self._collision.flow, pairs, parts.island, self.device, shortfalls)

    def finish(self) -> None:
        self.rips.rip(self.device.force)

    def loads(self) -> tuple[Floats, Floats]:
        return np.array(self.device.force.numpy(), float), self._places(moved=True)

    def with_forces(self, points: Ints, pushes: Floats) -> tuple[Ints, Floats]:
        return self.layout.with_tie_forces(points, pushes, self.device.force.numpy())

    def state(self) -> dict[str, wp.array]:
        return {"tie_forces": self.device.force}
