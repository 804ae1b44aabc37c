import pytest

from helpers import CLAMP, beam, world_of
from oracles.implicit_fem import Solid
from warpsim.fem.elasticity import Elasticity


def test_the_stiffness_matrix_is_the_energys_hessian():
    mesh = beam((2, 1, 1)).mesh
    solid = Solid(mesh.points, mesh.tets, 1.0)
    moduli = solid.mu * solid.volume, solid.lam * solid.volume
    matrix = Elasticity.of(mesh.points, mesh.tets, None, *moduli, True).stiffness(len(mesh.points))
    assert matrix.toarray() == pytest.approx(solid.hessian(solid.rest), abs=1e-5)


@pytest.mark.parametrize("cells", [(4, 1, 1), (12, 3, 3)], ids=["dense", "iterative"])
@pytest.mark.parametrize("pins", [[], [CLAMP]], ids=["free", "clamped"])
def test_the_lowest_frequency_matches_a_dense_eigensolver(cells, pins):
    body = beam(cells, pin=pins)
    free = (body.mesh.points[:, 0] > -0.499) | (not pins)
    exact = Solid(body.mesh.points, body.mesh.tets, 5e6).frequencies(free)[0 if pins else 6]
    assert world_of(body).bodies["beam"].frequencies_hz[0] == pytest.approx(exact, rel=0.005)
