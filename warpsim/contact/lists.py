"""The lists of contacts and of pairs, which grow when a step finds them full."""

import numpy as np
import warp as wp

from warpsim.contact.guard import new_zones
from warpsim.contact.surface import Surface
from warpsim.contact.timing import Timing
from warpsim.kernels.contact.contacts import CONTACTS, PAIRS, Contact, Contacts
from warpsim.kernels.core.launches import is_serial
from warpsim.kernels.solver.parts import Pair, Pairs
from warpsim.runtime.device import assemble, assign_saved, reader, upload, zeros

FEWEST_POINTS = 2000  # that `solver.contacts` is counted for
PAIRS_PER_PART = 16  # times solver.contacts
GROWTH = 2.0  # over what was asked for, since recording the step again takes a moment


class ContactLists:
    def __init__(self, surface: Surface, owners: int, tied: int, share: float, timing: Timing) -> None:
        """`tied` counts the pairs of attachments, and `share` is `solver.contacts`."""
        parts, self._device = len(surface.parts), wp.get_device()
        sizes = np.zeros(parts)
        np.maximum.at(sizes, surface.part, np.linalg.norm(surface.local_points(), axis=1))
        self.pairs = assemble(
            Pairs,
            **zeros(1, int, "count", "links"),
            **_pair_lists(tied + parts * (1 + min(parts, round(PAIRS_PER_PART * share)))),
        )
        self.contacts = assemble(
            Contacts,
            dt=timing.dt,
            fall=wp.vec3(*timing.gravity * timing.dt**2),
            **zeros(1, int, "check", "news", "count", "in_order"),
            **zeros(2, int, "refused", "kept_count"),
            **_contact_lists(max(round(share * max(len(surface.points), FEWEST_POINTS)), 1)),
            **{name: wp.full(owners, -1, int) for name in ("first", "kept_first")},
            overlap=upload(sizes, float),  # until it is measured, look for overlaps of any depth
            tangled=wp.full(parts, -1, int),
            **zeros(parts, float, "penetration", "shape_margin"),
            zones=new_zones(len(surface.points) * any(part.cloth for part in surface.parts)),
        )
        self.full = wp.zeros(1, int)  # whether anything was refused, as the last check left it
        self._refused = reader(self.contacts.refused)

    def overflowed(self) -> bool:
        return bool(self._refused().any())

    def grow(self) -> None:
        """Enlarge the lists to hold what did not fit. Launches that were recorded with the old lists must be recorded
        again.
        """
        had = np.array([len(self.contacts.contact), len(self.pairs.pair)])
        self._enlarge(np.where(self._refused() > 0, GROWTH * (had + self._refused()), 0).astype(int))
        self.contacts.refused.zero_()

    def _enlarge(self, wanted: np.ndarray) -> bool:
        kept, lists = self.contacts.kept, list[tuple[object, dict[str, wp.array]]]()
        with wp.ScopedDevice(self._device):
            if wanted[CONTACTS] > len(kept):
                lists.append((self.contacts, _contact_lists(int(wanted[CONTACTS]))))
                wp.copy(lists[-1][1]["kept"], kept)
            if wanted[PAIRS] > len(self.pairs.pair):
                lists.append((self.pairs, _pair_lists(int(wanted[PAIRS]))))
        for struct, arrays in lists:
            for name, array in arrays.items():
                setattr(struct, name, array)
        return bool(lists)

    def kept(self) -> np.ndarray:
        return np.array(self.contacts.kept.numpy()[: self.contacts.kept_count.numpy()[CONTACTS]])

    def saved(self) -> dict[str, np.ndarray]:
        sizes = np.array([self.contacts.kept_count.numpy()[PAIRS], len(self.contacts.first)])
        return {"contacts.kept": self.kept(), "contacts.sizes": sizes}

    def fits(self, saved: dict[str, np.ndarray]) -> bool:
        return "contacts.sizes" in saved and bool(saved["contacts.sizes"][1] == len(self.contacts.first))

    def restore(self, saved: dict[str, np.ndarray]) -> bool:
        """Whether the lists had to grow."""
        kept, pairs = saved["contacts.kept"], saved["contacts.sizes"][0]
        grew = self._enlarge(np.array([len(kept), pairs]))
        self.contacts.kept_count.assign(np.array([len(kept), pairs], np.int32))
        if len(kept):
            assign_saved(self.contacts.kept[: len(kept)], kept)
        return grew


def _contact_lists(count: int) -> dict[str, wp.array]:
    return (
        zeros(count, Contact, "contact", "kept")
        | zeros(count * is_serial(), Contact, "spare")
        | zeros(count, int, "kept_next")
        | zeros(count, wp.vec3, "kept_force")
    )


def _pair_lists(count: int) -> dict[str, wp.array]:
    return (
        zeros(count, Pair, "pair")
        | zeros(count, wp.vec3, "load")
        | zeros(count, wp.vec4, "shift")
        | zeros(count, int, "touching", "linked")
        | zeros(count, wp.spatial_matrix, "stiffness")
    )
