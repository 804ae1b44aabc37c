"""Trees of boxes in depth-first order, one for each part, which are walked without a stack."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.lanes import xyz

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Box:
    low: wp.vec3
    skip: int  # the next node that is not below this one
    high: wp.vec3
    item: int  # of a leaf, or -1


@wp.struct
class Tree:
    root: wp.array[int]  # each part's range of nodes
    leaf: wp.array[int]  # of each item
    boxes: wp.array[Box]


@wp.func_native("""
    while (node < end) {
        const auto& box = tree.boxes.data[node];
        const bool hit = (box.low[0] <= high[0]) & (box.low[1] <= high[1]) & (box.low[2] <= high[2])
            & (box.high[0] >= low[0]) & (box.high[1] >= low[1]) & (box.high[2] >= low[2]);
        if (hit & (box.item >= 0)) return node;
        node = hit ? node + 1 : box.skip;
    }
    return -1;
""")
def _leaf_from(tree: Tree, node: int, end: int, low: wp.vec3, high: wp.vec3) -> int: ...


@wp.func
def next_item(tree: Tree, part: int, after: int, low: wp.vec3, high: wp.vec3) -> int:
    """The part's next item whose box meets the given one. -1 starts the walk, and ends it."""
    node = tree.root[part]
    if after >= 0:
        node = tree.leaf[after] + 1
    node = _leaf_from(tree, node, tree.root[part + 1], low, high)
    if node < 0:
        return -1
    return tree.boxes[node].item


@wp.func
def has_items(tree: Tree, part: int) -> bool:
    return tree.root[part + 1] > tree.root[part]


@wp.func_native("tree.boxes.data[node].low = low; tree.boxes.data[node].high = high;")
def set_box(tree: Tree, node: int, low: wp.vec3, high: wp.vec3) -> None: ...


@wp.func_native("""
    const auto &left = tree.boxes.data[node + 1], &right = tree.boxes.data[left.skip];
    tree.boxes.data[node].low = wp::min(left.low, right.low);
    tree.boxes.data[node].high = wp::max(left.high, right.high);
""")
def _join_children(tree: Tree, node: int) -> None: ...


@wp.kernel
def refit(nodes: wp.array[int], tree: Tree) -> None:
    """`nodes` are of one height."""
    _join_children(tree, nodes[wp.tid()])


@wp.kernel
def box_spheres(nodes: wp.array[wp.vec2i], spheres: wp.array[wp.vec4], stray: wp.array[float], tree: Tree) -> None:
    """For nodes, listed with their parts, whose methods bound them. `stray` is the most that a part's points move."""
    sphere = spheres[wp.tid()]
    node = nodes[wp.tid()]
    reach = wp.vec3(sphere[3] + stray[node[1]])
    set_box(tree, node[0], xyz(sphere) - reach, xyz(sphere) + reach)
