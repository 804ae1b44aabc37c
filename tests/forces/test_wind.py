import numpy as np
import pytest

from helpers import WEIGHTLESS, block, world_of
from warpsim import Body, Wind


@pytest.mark.parametrize("method", ["projective", "particles", "modal", "substructure"])
def test_wind_pushes_a_plate_by_its_drag(method):
    plate = block((0.02, 0.5, 0.5), (1, 6, 6), method=method)
    world = world_of(plate, gravity=WEIGHTLESS, wind=Wind(velocity=(10, 0, 0), gusts=0.0))
    world.step(6)
    assert world.measure().momentum[0] / 0.1 == pytest.approx(0.5 * 1.2 * 1.2 * 0.25 * 10**2, rel=0.15)


@pytest.mark.parametrize("method", ["projective", "particles", "modal"])
def test_wind_pushes_a_sheet_by_its_drag(method):
    sheet = Body(mesh="builtin:sheet", method=method, resolution=None if method == "particles" else 8)
    world = world_of(sheet, gravity=WEIGHTLESS, wind=Wind(velocity=(0, 3, 0), gusts=0.0, drag=2.0))
    area = np.ptp(world.positions("sheet"), axis=0)[[0, 2]].prod()
    world.step(3)
    assert world.measure().momentum[1] / 0.05 == pytest.approx(0.5 * 1.2 * 2.0 * area * 3**2, rel=0.2)


def test_gusts_change_the_speed_by_the_share_asked_for():
    plate = block((0.02, 0.1, 0.1), (1, 1, 1), density=1e9)
    world, momenta = (
        world_of(plate, gravity=WEIGHTLESS, wind=Wind(velocity=(10, 0, 0), gusts=0.1, gust_frequency=3)),
        [],
    )
    for _ in range(400):
        world.step()
        momenta.append(world.measure().momentum[0])
    speeds = np.sqrt(np.diff(momenta))
    assert speeds.std() / speeds.mean() == pytest.approx(0.1, rel=0.2)
