import importlib.util

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import CUBE_POINTS, CUBE_QUADS, ball, boxes, trajectory, world_of
from warpsim import Asset, Body, Bone, Material, Pin
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.lattice import lattice_volume
from warpsim.geometry.volume import tet_volumes


def volume_of(asset, resolution=8, **keys):
    return lattice_volume(asset.points, asset.triangles, resolution, **keys)


def island_count(volume):
    return components(len(volume.nodes), ring_links(volume.tets)).max() + 1


@pytest.mark.parametrize("flaw", ["none", "inside out", "some faces flipped", "a hole", "doubled", "unwelded"])
def test_mass_and_stiffness_follow_the_enclosed_volume(flaw):
    points, faces = ball(around=48).points, ball(around=48).triangles
    if flaw == "unwelded":
        points, faces = points[faces.ravel()], np.arange(faces.size).reshape(-1, 3)
    faces = {
        "inside out": faces[:, ::-1],
        "some faces flipped": np.where(np.arange(len(faces))[:, None] % 5 == 0, faces[:, ::-1], faces),
        "a hole": faces[points[faces].mean(axis=1)[:, 1] < 0.48],
        "doubled": np.concatenate([faces, faces[:, ::-1]]),
    }.get(flaw, faces)
    volume = lattice_volume(points, faces, 8)
    assert volume.corner_volume.sum() == pytest.approx(np.pi / 6, rel=0.02)
    assert volume.fill @ tet_volumes(volume.nodes, volume.tets) == pytest.approx(np.pi / 6, rel=0.03)


def test_overlapping_parts_count_once_and_hold_together():
    volume = volume_of(boxes(([0, 0, 0], [2, 1, 1]), ([1, 0.25, 0.25], [3, 0.75, 0.75])), 12)
    assert volume.corner_volume.sum() == pytest.approx(2.25, rel=0.02)
    assert island_count(volume) == 1


def test_limbs_in_one_cell_stay_separate(device):
    """Of a fork's two prongs, 2 cm apart in cells of 25 cm, the upper is held and the lower sags."""
    fork = boxes(([0, 0, 0], [0.1, 0.18, 0.1]), ([0, 0, 0], [1, 0.08, 0.1]), ([0, 0.1, 0], [1, 0.18, 0.1]))
    upper = np.flatnonzero(fork.points[:, 1] > 0.09)
    body = Body(mesh=fork, resolution=4, pin=[Pin(vertices=upper)], material=Material(young=1e5, damping=1.0))
    rest, *_, now = trajectory(world_of(body), 40)
    assert (now - rest)[(rest[:, 0] > 0.9) & (rest[:, 1] < 0.09), 1].max() < -0.05


def test_large_loose_parts_stay_loose_unless_glued():
    pair = boxes(([0, 0, 0], [1, 1, 1]), ([1.05, 0, 0], [2, 1, 1]))
    assert island_count(volume_of(pair, 5)) == 2
    assert island_count(volume_of(pair, 5, glue=0.2)) == 1


def test_a_small_part_nearby_is_attached():
    assert island_count(volume_of(boxes(([0, 0, 0], [1, 1, 1]), ([1.02, 0.4, 0.4], [1.1, 0.5, 0.5])))) == 1


def test_thin_things_have_their_weight():
    assert volume_of(boxes(([0, 0, 0], [1, 0.001, 1]))).corner_volume.sum() == pytest.approx(0.001, rel=0.05)
    sheet = Asset.from_surface(CUBE_POINTS, CUBE_QUADS[:1])
    assert volume_of(sheet).corner_volume.sum() == pytest.approx(0.01, rel=0.05)


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 5))
def test_any_heap_of_triangles_is_embedded_exactly(seed, count, resolution):
    random = np.random.default_rng(seed)
    points = random.normal(size=(3 * count + 2, 3)) * random.uniform(0.05, 3, 3)
    faces = np.array([random.choice(3 * count, 3, replace=False) for _ in range(count)])
    volume = lattice_volume(points, faces, resolution)
    assert volume.visible.of(volume.nodes) == pytest.approx(points, abs=1e-9)
    assert tet_volumes(volume.nodes, volume.tets).min() > 0
    assert volume.corner_volume.min() > 0


@pytest.mark.skipif(not importlib.util.find_spec("pytetwild"), reason="the [conforming] extra is not installed")
def test_conforming_meshing():
    world = world_of(Body(mesh=boxes(([0, 0, 0], [1, 0.5, 0.5])), meshing="conforming", resolution=3))
    assert world.bodies["body"].mass == pytest.approx(250.0, rel=0.01)


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("pytetwild"), reason="the [conforming] extra is not installed")
def test_conforming_flesh_keeps_the_surfaces_of_its_bones():
    """The box reaches out of the flesh."""
    bones = [
        Bone(name="box", box=[[0.9, 0.17, 0.13], [1.37, 0.36, 0.34]]),
        Bone(name="rod", capsule={"start": (1.55, 0.2, 0.25), "end": (1.8, 0.3, 0.25), "radius": 0.09}),
    ]
    mesh = boxes(([0, 0, 0], [1, 0.5, 0.5]))
    world = world_of(Body(name="arm", mesh=mesh, position=(1, 0, 0), meshing="conforming", resolution=6, bone=bones))
    flesh = world._model.roster.methods[0]._packed.fleshes[0]
    owners, corners = flesh.skeleton.owner[flesh.volume.tets], flesh.volume.nodes[flesh.volume.tets]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6
    rod = np.pi * 0.09**2 * (np.hypot(0.25, 0.1) + 4 / 3 * 0.09)
    assert volumes.sum() == pytest.approx(0.25, rel=0.005)
    assert volumes[(owners == 0).all(axis=1)].sum() == pytest.approx(0.37 * 0.19 * 0.21, rel=0.01)
    assert volumes[(owners == 1).all(axis=1)].sum() == pytest.approx(rod, rel=0.08)


@pytest.mark.parametrize("seed", range(6))
def test_a_box_with_exactly_half_of_its_faces_flipped_is_solid(seed):
    triangles = CUBE_QUADS[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    flipped = np.random.default_rng(seed).permutation(12) < 6
    mesh = Asset.from_surface(CUBE_POINTS, np.where(flipped[:, None], triangles[:, ::-1], triangles))
    assert world_of(Body(mesh=mesh, resolution=3)).bodies["body"].mass == pytest.approx(1000.0, rel=0.01)
