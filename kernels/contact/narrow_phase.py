"""Each patch's points and edges against the patches that it is near."""

import warp as wp

from warpsim.kernels.contact.broad_phase import Boxes, is_due
from warpsim.kernels.contact.contacts import Contacts
from warpsim.kernels.contact.convex_edges import meet_convex_edges
from warpsim.kernels.contact.faces import Meeting, meet_faces, meeting_of
from warpsim.kernels.contact.layers import meet_edges, meet_layers
from warpsim.kernels.contact.patches import Surfaces, bit_of, next_near
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.team import Share, span_of
from warpsim.kernels.core.trees import BATCH, Batch
from warpsim.kernels.solver.parts import Pair, Pairs


@wp.func(inline=True)
def meet_batch(
    face: int, batch: Batch, count: int, meeting: Meeting,
    surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts,
) -> None:  # fmt: skip
    corner = int(0)
    while corner < 3:
        if (surfaces.owns[face] >> corner) & 1 != 0:
            point = surfaces.triangles[face][corner]
            if meeting.layers:
                meet_layers(point, batch, count, meeting, surfaces, proxies, boxes, pairs, contacts)
            else:
                meet_faces(point, batch, count, meeting, surfaces, proxies, boxes, pairs, contacts)
        if meeting.layers and surfaces.wings[face][corner] >= 0 and meeting.pair.b >= meeting.pair.a:
            meet_edges(3 * face + corner, batch, count, meeting, surfaces, proxies, boxes, pairs, contacts)
        corner += 1
    if not meeting.layers and surfaces.convex_edges[face] != 0 and meeting.pair.b >= meeting.pair.a:
        meet_convex_edges(face, batch, count, meeting, surfaces, proxies, boxes, pairs, contacts)


@wp.func(inline=True)
def meet_part(
    patch: int, index: int, surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts
) -> None:
    meeting = meeting_of(index, proxies, boxes, pairs, contacts)
    if meeting.tangled or not is_due(meeting.pair.a, meeting.pair.b, proxies, boxes, contacts):
        return
    node = surfaces.tree.patches[patch]
    batch = Batch()
    count = int(0)
    other = int(-1)
    while True:
        other = next_near(patch, other, meeting.pair, surfaces, proxies, boxes)
        if other >= 0:
            batch[count] = surfaces.tree.patches[other]
            count += 1
        if other < 0 or count == BATCH:
            for leaf in range(node + 1, surfaces.tree.boxes[node].skip):
                face = surfaces.tree.boxes[leaf].item
                meet_batch(face, batch, count, meeting, surfaces, proxies, boxes, pairs, contacts)
            count = 0
        if other < 0:
            break


@wp.struct
class Nearby:
    """The fields of `Boxes` and of `Pairs` that the kernel below uses.

    With both whole its parameters would pass 4,096 bytes, and if it read them from an array it would spill registers.
    """

    point_low: wp.array[wp.vec3]
    point_high: wp.array[wp.vec3]
    move: wp.array[wp.vec3]
    drift: wp.array[float]
    leeway: wp.array[float]
    asleep: wp.array[int]
    search_range: wp.array[float]
    padding: wp.array[float]
    neighbours: wp.array[wp.vec2i]
    pair: wp.array[Pair]
    touching: wp.array[int]


@wp.func(inline=True)
def boxes_of(nearby: Nearby) -> Boxes:
    boxes = Boxes()
    boxes.point_low = nearby.point_low
    boxes.point_high = nearby.point_high
    boxes.move = nearby.move
    boxes.drift = nearby.drift
    boxes.leeway = nearby.leeway
    boxes.asleep = nearby.asleep
    boxes.search_range = nearby.search_range
    boxes.padding = nearby.padding
    return boxes


@wp.kernel
def test_patches(
    share: Share, threads: int, surfaces: Surfaces, proxies: Proxies, nearby: Nearby, contacts: Contacts
) -> None:
    pairs = Pairs()
    pairs.pair = nearby.pair
    pairs.touching = nearby.touching
    span = span_of(share.first + wp.tid(), threads, surfaces.part.shape[0])
    for patch in range(span[0], span[1], span[2]):
        if surfaces.near[patch] != 0:
            neighbours = nearby.neighbours[surfaces.part[patch]]
            for index in range(neighbours[0], neighbours[1]):
                # The start is read again, since keeping it would spill one more register on a GPU.
                if surfaces.near[patch] & bit_of(index - nearby.neighbours[surfaces.part[patch]][0]) != 0:
                    meet_part(patch, index, surfaces, proxies, boxes_of(nearby), pairs, contacts)
