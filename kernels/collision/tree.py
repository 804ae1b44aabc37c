"""A tree of boxes over each part's patches, with eight children to a node. A box also bounds its velocities."""

import warp as wp

from warpsim.kernels.core.extremes import higher, lower
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.octets import EIGHT, MovingBoxes, boxes_within, lowest_bit


@wp.struct
class Branch:
    """The nodes are numbered by their height. A slot is EIGHT times a node, plus the place of one of its children."""

    slot: int  # its own, or -1 at a root
    first_child: int  # the others follow it
    children: int
    first_patch: int  # under it
    patches_per_child: int  # 1 if its children are patches
    part: int


@wp.struct
class PatchTree:
    root: wp.array[int]  # of each part
    slot: wp.array[int]  # of each patch
    branches: wp.array[Branch]
    boxes: wp.array[MovingBoxes]  # of each node's children


@wp.struct
class MovingBox:
    low: wp.vec4
    high: wp.vec4
    velocity: wp.vec4  # the middle of those within it, and the most that any departs from that


@wp.func(inline=True)
def set_box(slot: int, box: MovingBox, tree: PatchTree) -> None:
    node, lane = slot // EIGHT, slot % EIGHT
    for d in range(3):
        tree.boxes[node].low[d, lane] = box.low[d]
        tree.boxes[node].high[d, lane] = box.high[d]
    for d in range(4):
        tree.boxes[node].velocity[d, lane] = box.velocity[d]


@wp.func(inline=True)
def velocity_bound(low: wp.vec4, high: wp.vec4) -> wp.vec4:
    """The `velocity` of a box that holds others, from the least and the most of theirs."""
    return padded(0.5 * xyz(low + high), 0.5 * wp.length(xyz(high - low)) + high[3])


@wp.func
def box_round(node: int, tree: PatchTree) -> MovingBox:
    """That of all its children."""
    if tree.branches[node].children == 0:
        return MovingBox()
    boxes = tree.boxes[node]
    box = MovingBox(wp.vec4(1.0e30), wp.vec4(-1.0e30), wp.vec4())
    slowest = wp.vec4(1.0e30)
    fastest = -slowest
    for lane in range(tree.branches[node].children):
        box.low = lower(box.low, padded(boxes.low[:, lane], 0.0))
        box.high = higher(box.high, padded(boxes.high[:, lane], 0.0))
        slowest = lower(slowest, boxes.velocity[:, lane])
        fastest = higher(fastest, boxes.velocity[:, lane])
    box.velocity = velocity_bound(slowest, fastest)
    return box


@wp.kernel
def refit(first: int, moved_parts: wp.array[int], tree: PatchTree) -> None:
    """Bound the nodes of one height, which start at `first`."""
    branch = tree.branches[first + wp.tid()]
    if branch.slot >= 0 and moved_parts[branch.part] != 0:
        set_box(branch.slot, box_round(first + wp.tid(), tree), tree)


@wp.struct
class Walk:
    """Through the patches that a moving box may meet, in the order of their numbers; see `boxes_within`."""

    box: MovingBox
    seconds: float
    reach: wp.vec2
    least_patch: int  # those before it are left out
    node: int
    left: int  # a bit for each of its children that is still to be visited
    left_above: wp.uint64  # and a byte of those for each node above it


@wp.func(inline=True)
def enter(node: int, walk: wp.ref[Walk], tree: PatchTree) -> None:
    branch = tree.branches[node]
    box = walk.box
    walk.node = node
    walk.left = boxes_within(tree.boxes, node, box.low, box.high, box.velocity, walk.seconds, walk.reach)
    walk.left &= (1 << branch.children) - 1
    if walk.least_patch > branch.first_patch:
        walk.left &= -1 << wp.min((walk.least_patch - branch.first_patch) // branch.patches_per_child, EIGHT)


@wp.func(inline=True)
def next_patch(walk: wp.ref[Walk], tree: PatchTree) -> int:
    """Once the walk has entered a root. After the last patch it is -1."""
    while walk.left != 0 or walk.left_above != wp.uint64(0):
        branch = tree.branches[walk.node]
        if walk.left == 0:
            walk.node = branch.slot // EIGHT
            walk.left = int(walk.left_above & wp.uint64(255))
            walk.left_above >>= wp.uint64(EIGHT)
            continue
        child = branch.first_child + lowest_bit(walk.left)
        walk.left &= walk.left - 1
        if branch.patches_per_child == 1:
            return child
        walk.left_above = (walk.left_above << wp.uint64(EIGHT)) | wp.uint64(walk.left)
        enter(child, walk, tree)
    return -1
