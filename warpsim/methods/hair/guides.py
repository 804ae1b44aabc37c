"""The nodes and segments that stand for a body's curves, and what holds them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Flags, Floats, Ints, offsets, ranks, unit
from warpsim.assets.curves import curve_vertices, untwisted_sides
from warpsim.assets.painting import painted_weights
from warpsim.errors import InputError
from warpsim.forces.pins import select_pins
from warpsim.geometry.volume import Embedding
from warpsim.kernels.hair.rods import ROOT
from warpsim.runtime.limits import check_count
from warpsim.scene.maps import Painted
from warpsim.scene.painted import SELECTED
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.selections import Pin

SEGMENTS, MOST_SEGMENTS = 12, 2_000_000  # of the longest guide by default, and of all
SHORTEST_CHORD = 0.01  # of the curve that a segment stands for
STILL = Pin(vertices=(0,))  # the motion of the roots that nothing else holds


@dataclass(frozen=True)
class Guides:
    """The copies of a body share them, so they lie where the original does. Nodes are as in kernels.hair.rods."""

    nodes: Floats
    guide: Ints  # of each node
    counts: Ints  # the segments of each guide
    spacing: float
    radius: float
    # per segment
    start: Ints  # its first node
    arc: Floats  # the length of curve that it stands for
    frames: Rotation
    # per visible vertex
    segment: Ints
    share: Floats  # of the way along that
    source: Embedding  # of each node among the visible vertices, for what is painted on those

    @property
    def edges(self) -> Floats:
        return self.nodes[self.start + 1] - self.nodes[self.start]

    @property
    def is_first(self) -> Flags:
        return ranks(self.counts) == 0

    @property
    def visible(self) -> Embedding:
        """The place on its segment that each visible vertex stands beside."""
        return Embedding(self.start[self.segment, None] + np.arange(2), np.c_[1.0 - self.share, self.share])

    @property
    def is_rooted(self) -> Flags:
        """The roots, and the nodes beside them."""
        return ranks(self.counts + ROOT + 1) <= ROOT

    def painted(self, body: PlacedBody, source: Painted | None) -> Floats:
        """A map at each node; without one, 1."""
        if source is None:
            return np.ones(len(self.nodes))
        return self.source.of(painted_weights(body.asset, source)[:, None])[:, 0]


def lay_guides(body: PlacedBody) -> Guides:
    """Each curve is cut into equal lengths."""
    rings = curve_vertices(body.asset.curves)
    first_point = offsets([len(curve.points) for curve in body.asset.curves])
    lines = np.split(body.points[rings].mean(axis=1), first_point[1:-1])
    ways = [np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))] for line in lines]
    lengths = np.array([way[-1] for way in ways])
    spacing = float(lengths.max() / (body.settings.resolution or max(SEGMENTS * np.sqrt(body.detail), 1.0)))
    counts = np.rint(lengths / spacing).astype(np.int64).clip(1)
    check_count(counts.sum() * (body.settings.count or 1), MOST_SEGMENTS, "segments of hair", "lower 'resolution'")

    nodes, frames, at_points = [], [], []
    for index, (line, way, count) in enumerate(zip(lines, ways, counts, strict=True)):
        cuts = np.linspace(0.0, way[-1], count + 1)
        joints = np.transpose([np.interp(cuts, way, column) for column in line.T])
        edges = np.diff(joints, axis=0)
        if np.linalg.norm(edges, axis=1).min() < SHORTEST_CHORD * cuts[1]:
            raise InputError(f"curve {index} (counting from 0) doubles back within a segment; raise 'resolution'")
        sides = untwisted_sides(unit(edges))
        frames.append(np.stack([sides, np.cross(unit(edges), sides), unit(edges)], axis=2))
        nodes.append(np.r_[joints[0] + spacing * frames[-1][0].T[:ROOT], joints])
        at_points.append(first_point[index] + np.interp(np.r_[np.zeros(ROOT), cuts], way, np.arange(len(way))))
    guide_of_segment, guide_of_point = (np.repeat(np.arange(len(counts)), n) for n in (counts, np.diff(first_point)))
    along = np.concatenate(ways) * (counts / lengths)[guide_of_point]
    within = np.minimum(along.astype(np.int64), counts[guide_of_point] - 1)
    guide, place = np.repeat(np.arange(len(counts)), counts + ROOT + 1), np.concatenate(at_points)
    before = np.minimum(place.astype(np.int64), first_point[guide + 1] - 2)
    return Guides(
        nodes=np.concatenate(nodes),
        guide=guide,
        counts=counts,
        spacing=spacing,
        radius=body.asset.curves[0].radius * float(np.cbrt(np.prod(body.settings.scale))),
        start=np.arange(counts.sum()) + (ROOT + 1) * guide_of_segment + ROOT,
        arc=(lengths / counts)[guide_of_segment],
        frames=Rotation.from_matrix(np.concatenate(frames)),
        segment=np.repeat(offsets(counts)[guide_of_point] + within, rings.shape[1]),
        share=np.repeat(along - within, rings.shape[1]),
        source=Embedding(rings[before[:, None] + np.arange(2), 0], np.c_[before + 1 - place, place - before]),
    )


@dataclass(frozen=True)
class Holds:
    pins: tuple[Pin, ...]
    pivots: list[Floats]
    pin: Ints  # of each node, or -1
    reach: Floats  # of each node, from its skinned place; infinite without one

    @property
    def free(self) -> Flags:
        return (self.pin < 0) & (self.reach > 0)


def hold_guides(body: PlacedBody, guides: Guides) -> Holds:
    """A root follows its wearer's skin, or else the pin that selects it, or else stands still."""
    pin, reach, maps = np.full(len(guides.nodes), -1), np.full(len(guides.nodes), np.inf), body.settings.maps
    if body.garment:
        reach[:] = body.garment.reach or (body.size if maps.reach else np.inf)
        reach *= guides.painted(body, maps.reach).clip(max=1.0)
        reach[guides.is_rooted | (bool(maps.pin) & (guides.painted(body, maps.pin) >= SELECTED))] = 0.0
        return Holds((), [], pin, reach)
    pinned, visible = select_pins(body.settings.pin, body.points, lambda point: point, guides.nodes), guides.visible
    nearest_node = visible.nodes[np.arange(len(visible)), visible.weights.argmax(axis=1)]
    for index, selection in enumerate(pinned):
        pin[nearest_node[selection.with_nearest(body.points)]] = index
        pin[selection.pin.contains(guides.nodes)] = index
    of_root = pin[guides.start[guides.is_first]]
    pin[guides.is_rooted] = np.repeat(np.where(of_root < 0, len(pinned), of_root), ROOT + 1)
    return Holds((*body.settings.pin, STILL), [*(held.pivot for held in pinned), np.zeros(3)], pin, reach)
