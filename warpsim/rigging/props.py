"""The separate parts of a character that hang rigidly on one joint: swords, shields, helmets, eyes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, best_by, totals
from warpsim.assets.rig import Clip, Rig
from warpsim.geometry.graphs import components, sharing_pairs
from warpsim.geometry.soup import Soup
from warpsim.rigging.anatomy import SOFT_WORDS, Anatomy, called, matching, merging
from warpsim.scene.rigging import Flesh

WHOLE_WEIGHT = 0.995  # files may store weights in bytes
SOME_WEIGHT = 0.05
TOUCHING = 0.05  # of the body's size: a prop this near to flesh rides on it


@dataclass(frozen=True)
class Props:
    """By connected piece."""

    of_vertex: Ints  # or -1
    node: Ints  # that each hangs on
    amount: Floats  # as in scene.rigging.Flesh

    def grips(self, rig: Rig, points: Floats, flesh: Floats, anatomy: Anatomy) -> tuple[Ints, Floats]:
        """Each one's nearest of the anatomy's samples `flesh`, and its share of the motion there.

        Only flesh that has some weight on its own joint, or on one above that, moves it. The loose pieces of one thing
        all take the grip of that which is nearest to the flesh.
        """
        vertices = np.flatnonzero(self.of_vertex >= 0)
        distance, nearest = map(np.array, KDTree(flesh).query(points[vertices]))
        closest = best_by(self.of_vertex[vertices], -distance)
        weights = anatomy.weights[nearest[closest]].toarray()
        above, carried = self.node, np.zeros(len(self.node))
        while (above >= 0).any():
            carried += (weights * (anatomy.nodes == above[:, None])).sum(axis=1)
            above = np.where(above < 0, -1, rig.parents[above])
        rides = (carried > SOME_WEIGHT) & (distance[closest] < TOUCHING * np.ptp(points, axis=0).max())
        thing = self._things(rig, points, rides)
        lead = best_by(thing, np.where(rides, 0.0, -distance.max()) - distance[closest])[thing]
        return nearest[closest][lead], self.amount * rides[lead]

    def _things(self, rig: Rig, points: Floats, rides: Flags) -> Ints:
        """Pieces on one joint belong together if they are of one unskinned mesh, or nearer than the larger is long.

        One that touches no flesh goes with the nearest that does. Two eyes, or a row of buttons, stay apart.
        """
        vertices = np.flatnonzero(self.of_vertex >= 0)
        piece, count = self.of_vertex[vertices], len(self.node)
        low, high, holder = np.full((count, 3), np.inf), np.full((count, 3), -np.inf), np.zeros(count, np.int64)
        np.minimum.at(low, piece, points[vertices])
        np.maximum.at(high, piece, points[vertices])
        holder[piece] = rig.node_weights()[vertices].argmax(axis=1)
        middles, lengths = 0.5 * (low + high), (high - low).max(axis=1)
        unskinned = np.flatnonzero(~rig.is_joint[holder])
        links = [unskinned[sharing_pairs(holder[unskinned, None])]] if len(unskinned) else []
        for node in np.unique(self.node):
            of_node = np.flatnonzero(self.node == node)
            near = KDTree(middles[of_node]).query_ball_point(middles[of_node], 2.0 * lengths[of_node], p=np.inf)
            one, other = np.repeat(of_node, list(map(len, near))), of_node[np.concatenate(near).astype(np.int64)]
            gaps = np.maximum(low[one] - high[other], low[other] - high[one]).max(axis=1)
            links.append(np.c_[one, other][gaps < lengths[one]])
            if len(riding := of_node[rides[of_node]]):
                links.append(np.c_[of_node, riding[KDTree(middles[riding]).query(middles[of_node])[1]]])
        return components(count, np.concatenate(links))


def find_props(rig: Rig, clip: Clip, tables: tuple[Flesh, ...], soup: Soup) -> Props:
    """If every part is one, there would be nothing to simulate, so none is."""
    patch = np.zeros(len(soup.points), np.int64)
    patch[soup.triangles] = soup.patch[:, None]
    used = np.flatnonzero(soup.point_of >= 0)
    patch, weights = patch[soup.point_of[used]], sparse.csr_array(rig.node_weights() @ merging(rig, clip))[used]
    strongest = weights.argmax(axis=1)
    node = np.zeros(patch.max() + 1, np.int64)
    node[patch] = strongest
    hangs = totals(patch, 1.0 * ((strongest != node[patch]) | (weights.max(axis=1).toarray() < WHOLE_WEIGHT))) == 0

    bare = weights[~hangs[patch]].sum(axis=0) == 0
    soft, amount = called(list(rig.names), SOFT_WORDS), np.ones(len(rig.names))
    softened, rigid = np.zeros(len(soft), bool), np.full(len(soft), np.nan)
    for index, table in enumerate(tables):
        chosen = matching(rig, table, index)
        softened |= chosen & bare & bool(table.softness or table.material.model_fields_set)
        for column, value in ((soft, table.soft_bone), (amount, table.amount), (rigid, table.rigid)):
            column[chosen] = column[chosen] if value is None else value
    hangs &= np.where(np.isnan(rigid), ~soft & ~softened, rigid == 1.0)[node]
    hangs &= not hangs.all()
    of_vertex = np.full(len(soup.point_of), -1)
    of_vertex[used] = np.where(hangs, np.cumsum(hangs) - 1, -1)[patch]
    return Props(of_vertex, node[hangs], amount[node[hangs]])
