"""The search for candidates against brute force in NumPy."""

import igl
import numpy as np
import pytest
import warp as wp

from warpsim.collision.tree import PatchTrees
from warpsim.contact.topology import Topology
from warpsim.geometry.hierarchy import nested_order
from warpsim.kernels import options
from warpsim.kernels.collision.tree import MovingBox, PatchTree, Walk, enter, next_patch, set_box
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.sieve import Partners, PatchTable, patch_tables, sieve
from warpsim.runtime.device import upload, upload_records


@pytest.fixture(autouse=True)
def compiled_as_the_product_is(device):
    wp.set_module_options(
        {"enable_backward": False, "cpu_compiler_flags": "-DWARPSIM_EMULATED" * options.emulating_gpu}
    )


@wp.kernel
def sift(
    tables: wp.array[PatchTable], position: wp.array[wp.vec4], counts: wp.vec2i, offsets: wp.array[wp.vec3],
    reach: float, crossings: bool, found: wp.array[Partners], gaps: wp.array[float],
):  # fmt: skip
    partners = Partners()
    gaps[wp.tid()] = sieve(tables, position, wp.vec2i(0, 1), counts, offsets[wp.tid()], reach, crossings, partners)
    found[wp.tid()] = partners


def sifted(points, triangles, count, offsets, reach, crossings=False):
    """The first `count` triangles against the others: whether each pair is kept at each offset, and the least gaps."""
    topology = Topology.of(points[:, :3], triangles, np.ones(len(triangles), bool))
    tables = patch_tables(np.array([0, count, len(triangles)]), triangles, topology.owns, topology.wings >= 0)
    found, gaps, others = wp.zeros(len(offsets), Partners), wp.zeros(len(offsets), float), len(triangles) - count
    patches = upload(tables, PatchTable), upload(points, wp.vec4), wp.vec2i(count, others)
    launch(sift, len(offsets), [*patches, upload(offsets, wp.vec3), reach, crossings, found, gaps])
    return (found.numpy()[:, :count, None] >> np.arange(others)) & 1 == 1, gaps.numpy()


def feature_gap(a, b):
    """The least from a corner of one to the other, or between points along their edges. It is never below the truth."""
    corners = [igl.point_mesh_squared_distance(p, q, np.array([[0, 1, 2]]))[0].min() for p, q in ((a, b), (b, a))]
    share = np.linspace(0, 1, 30)[:, None, None]
    own, other = ((p + share * (np.roll(p, 1, axis=0) - p)).reshape(-1, 3) for p in (a, b))
    return np.sqrt(min(*corners, np.square(own[:, None] - other).sum(axis=2).min()))


@pytest.mark.parametrize(("seed", "counts"), [(0, (8, 8)), (1, (3, 8)), (2, (8, 1)), (3, (5, 6))])
def test_the_sieve_keeps_every_near_pair_of_triangles_and_few_others(seed, counts):
    rng, reach = np.random.default_rng(seed), 0.1
    corners = rng.uniform(-0.5, 0.5, (sum(counts), 1, 3)) + rng.normal(0, 0.3, (sum(counts), 3, 3))
    corners[1, 2] = 0.3 * corners[1, 0] + 0.7 * corners[1, 1]  # a sliver
    thickness, offsets = rng.uniform(0, 0.03, sum(counts)), rng.normal(0, 0.6, (12, 3))
    points = np.c_[corners.reshape(-1, 3), np.repeat(thickness, 3)]
    kept, least = sifted(points, np.arange(len(points)).reshape(-1, 3), counts[0], offsets, reach)
    own, others = np.split(corners, [counts[0]])
    gaps = np.array([[[feature_gap(a + offset, b) for b in others] for a in own] for offset in offsets])
    gaps -= np.add.outer(*np.split(thickness, [counts[0]]))
    assert (gaps < reach).any() and kept[gaps < reach].all()
    assert kept[gaps > 3 * reach].mean() < 0.05
    assert (least < gaps.min(axis=(1, 2)) + 1e-5).all()


def test_a_needle_through_the_middle_of_a_face_counts_only_as_a_crossing():
    points = np.array([[-9, 0, -9, 0], [9, 0, -9, 0], [0, 0, 9, 0], [0, -1, 0, 0], [0, 1, 0, 0], [0.1, 1, 0, 0.0]])
    triangles = np.array([[0, 1, 2], [0, 1, 2], [3, 4, 5]])  # the second owns no edge, which would come near too
    found = [sifted(points, triangles, 2, np.zeros((1, 3)), 0.1, crossings)[0][0, 1, 0] for crossings in (False, True)]
    assert found == [False, True]


@pytest.mark.parametrize(("degrees", "kept"), [(0, False), (80, False), (178, True)])
def test_the_sides_of_a_hinge_are_kept_once_it_is_folded(degrees, kept):
    tip = [3, np.sin(np.radians(degrees)), -np.cos(np.radians(degrees)), 0]  # folded, it lies beside the other face
    points = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0.5, 0, 1, 0], tip])
    assert sifted(points, np.array([[0, 1, 2], [1, 0, 3]]), 1, np.zeros((1, 3)), 0.1)[0].item() == kept


@wp.kernel
def plant(boxes: wp.array[MovingBox], tree: PatchTree):
    set_box(tree.slot[wp.tid()], boxes[wp.tid()], tree)


@wp.kernel
def walk_from_each(boxes: wp.array[MovingBox], part: int, tree: PatchTree, order: wp.array2d[int]):
    walk = Walk(boxes[wp.tid()], 0.02, wp.vec2(0.05, 0.15), wp.tid(), 0, 0, wp.uint64(0))
    enter(tree.root[part], walk, tree)
    count = wp.int32(0)
    found = next_patch(walk, tree)
    while found >= 0:
        count += 1
        order[wp.tid(), found] = count
        found = next_patch(walk, tree)


def test_a_walk_finds_the_patches_within_reach_in_order():
    rng, counts = np.random.default_rng(0), np.array([1, 8, 0, 9, 64, 65, 600])
    part = np.repeat(np.arange(len(counts)), counts)
    low = rng.uniform(0, 1, (len(part), 4))
    low = low[nested_order(low[:, :3], part, 8)]
    high, velocity = low + rng.uniform(0, 0.1, low.shape), rng.uniform(0, 3, low.shape)
    trees, boxes = PatchTrees(counts), upload_records(MovingBox, low=low, high=high, velocity=velocity)
    launch(plant, len(part), [boxes, trees.tree])
    trees.refit(wp.ones(len(counts), int))
    apart = np.linalg.norm(np.maximum(low[:, None] - high, low - high[:, None]).clip(0)[..., :3], axis=2)
    speed = np.linalg.norm((velocity[:, None] - velocity)[..., :3], axis=2) + velocity[:, 3:] + velocity[:, 3]
    near = np.triu(apart <= np.minimum(0.05 + 0.02 * speed, 0.15))
    for chosen in range(len(counts)):
        order = wp.zeros(near.shape, int)
        launch(walk_from_each, len(part), [boxes, chosen, trees.tree, order])
        expected = near & (part == chosen)
        assert np.array_equal(order.numpy(), expected * expected.cumsum(axis=1))


def test_a_nested_order_makes_squares_of_a_grid():
    places = np.random.default_rng(0).permutation(np.indices((16, 16, 1)).reshape(3, -1).T)
    ordered = places[nested_order(places.astype(float), np.zeros(len(places), int), 4)]
    for side in (2, 4, 8):
        assert (np.ptp(ordered.reshape(-1, side * side, 3), axis=1)[:, :2] == side - 1).all()
