"""Trees of boxes in depth-first order, one for each part, which are walked without a stack.

They are binary down to the patches, whose children are a few leaves.
"""

import warp as wp

BATCH = 24  # patches that are searched at a time

Batch = wp.types.vector(BATCH, int)


@wp.struct
class TreeNode:
    low: wp.vec3
    skip: int  # the next node that is not below this one
    high: wp.vec3
    item: int  # of a leaf; of a patch -2 less its number; else -1


@wp.struct
class Tree:
    root: wp.array[int]  # each part's range of nodes
    leaf: wp.array[int]  # of each item
    patches: wp.array[int]  # the node of each
    boxes: wp.array[TreeNode]


@wp.func_native("""
    while (node < end) {
        const auto& box = tree.boxes.data[node];
        const bool hit = (box.low[0] <= high[0]) & (box.low[1] <= high[1]) & (box.low[2] <= high[2])
            & (box.high[0] >= low[0]) & (box.high[1] >= low[1]) & (box.high[2] >= low[2]);
        if (hit & (patch ? box.item < -1 : box.item >= 0)) return node;
        node = hit ? node + 1 : box.skip;
    }
    return -1;
""")
def _next_hit(tree: Tree, patch: bool, node: int, end: int, low: wp.vec3, high: wp.vec3) -> int: ...


@wp.func
def next_item(tree: Tree, part: int, after: int, low: wp.vec3, high: wp.vec3) -> int:
    """The part's next item whose box meets the given one. -1 starts the walk, and ends it."""
    node = tree.root[part]
    if after >= 0:
        node = tree.leaf[after] + 1
    node = _next_hit(tree, False, node, tree.root[part + 1], low, high)
    if node < 0:
        return -1
    return tree.boxes[node].item


@wp.func
def next_patch(tree: Tree, part: int, after: int, low: wp.vec3, high: wp.vec3) -> int:
    """The next patch after `after` whose box meets this one, as `next_item` finds the next item."""
    node = tree.root[part]
    if after >= 0:
        node = tree.boxes[tree.patches[after]].skip
    node = _next_hit(tree, True, node, tree.root[part + 1], low, high)
    if node < 0:
        return -1
    return -2 - tree.boxes[node].item


@wp.func(inline=True)
def next_among(tree: Tree, batch: Batch, count: int, after: wp.vec2i, low: wp.vec3, high: wp.vec3) -> wp.vec2i:
    """The next leaf that meets the box, under `count` patches' nodes: its place in `batch`, and its node or -1."""
    slot = after[0]
    node = after[1] + 1
    while slot < count:
        node = _next_hit(tree, False, wp.where(node == 0, batch[slot], node), tree.boxes[batch[slot]].skip, low, high)
        if node >= 0:
            return wp.vec2i(slot, node)
        slot += 1
        node = 0
    return wp.vec2i(slot, -1)


@wp.func
def has_items(tree: Tree, part: int) -> bool:
    return tree.root[part + 1] > tree.root[part]


@wp.func(inline=True)
def set_box(tree: Tree, node: int, low: wp.vec3, high: wp.vec3) -> None:
    tree.boxes[node].low = low
    tree.boxes[node].high = high


@wp.kernel
def refit(nodes: wp.array[int], tree: Tree) -> None:
    """`nodes` are of one height."""
    node = nodes[wp.tid()]
    left = tree.boxes[node + 1]
    right = tree.boxes[left.skip]
    set_box(tree, node, wp.min(left.low, right.low), wp.max(left.high, right.high))
