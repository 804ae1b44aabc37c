import numpy as np
import pytest
from scipy.spatial import KDTree

from helpers import CUBE_POINTS, CUBE_QUADS, ball, boxes
from warpsim import Asset
from warpsim.geometry.lattice import lattice_volume


def proxy_of(asset, resolution=6):
    return lattice_volume(asset.points, asset.triangles, resolution).proxy


def enclosed(proxy):
    return np.linalg.det(proxy.points[proxy.triangles]).sum() / 6


@pytest.mark.parametrize("inside_out", [False, True])
def test_a_proxy_is_coarse_closed_outward_and_of_original_vertices(inside_out):
    fine = ball(around=96)
    proxy = proxy_of(Asset.from_surface(fine.points, fine.triangles[:, :: -1 if inside_out else 1]))
    assert len(proxy.points) < len(fine.points) / 8
    assert len(proxy.triangles) == 2 * len(proxy.points) - 4
    assert KDTree(fine.points).query(proxy.points)[0].max() == 0
    assert enclosed(proxy) == pytest.approx(np.pi / 6, rel=0.05)
    assert not proxy.two_sided.any()


def test_corners_stay_and_buried_parts_go():
    proxy = proxy_of(boxes(([-0.5] * 3, [0.5] * 3), ([-0.2] * 3, [0.2] * 3)))
    assert KDTree(proxy.points).query(CUBE_POINTS)[0].max() == 0
    assert enclosed(proxy) == pytest.approx(1.0)


def test_a_sheet_has_two_sides_and_keeps_its_border():
    proxy = proxy_of(Asset.from_surface(CUBE_POINTS, CUBE_QUADS[:1]))
    a, b, c = proxy.points[proxy.triangles].transpose(1, 0, 2)
    assert proxy.two_sided.all()
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(1.0)
