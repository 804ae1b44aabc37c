"""Frequencies that change during a run."""

import numpy as np
import pytest

from helpers import beam, block, tip_drop, trajectory, world_of
from warpsim import Domain, InputError, Scene, World

OUTER = {"box": [[0.5, -1, -1], [2, 1, 1]]}


def test_tuning_gives_the_motion_of_a_scene_that_was_prepared_so(device):
    plain, stated = (
        world_of(beam(domains=4, damping=0.0, domain=own)) for own in ([], [Domain(frequency=2.0, **OUTER)])
    )
    untuned = trajectory(plain, 20)
    plain.reset()
    plain.tune("beam", Domain(frequency=2.0, **OUTER))
    tuned = trajectory(plain, 20)
    assert tuned == pytest.approx(trajectory(stated, 20), abs=1e-6)
    assert tip_drop(tuned).min() < 1.3 * tip_drop(untuned).min()


def test_a_single_domain_rings_at_the_frequency_given_and_snapshots_keep_it():
    """The tetrahedra make the beam softest along a diagonal, so gravity pulls that way."""
    scene = Scene(body=[beam(domains=1, damping=0.0)], gravity=(0, -0.5, 0.5))
    world, other = World(scene, worlds=2), World(scene, worlds=2)
    world.tune("beam", Domain(frequency=1.5, box=[[-2] * 3, [2] * 3]))
    other.restore(world.snapshot())
    drops = tip_drop(trajectory(other, 120)[:, 1])
    assert 150 / (80 + drops[80:].argmin()) == pytest.approx(1.5, rel=0.03)  # its third low
    other.reset()
    assert np.ptp(tip_drop(trajectory(other, 30)[:, 0])) < 0.6 * np.ptp(drops)


@pytest.mark.parametrize(
    ("body", "domain", "words"),
    [
        (block(name="beam"), Domain(frequency=1.0, **OUTER), "use method 'substructure'"),
        (beam(domains=2), Domain(modes=3, **OUTER), "with a 'frequency'"),
        (beam(domains=2), Domain(frequency=1.0, names="horn"), "is empty"),
        (beam(domains=2, modes=0), Domain(frequency=1.0, **OUTER), "only rigid"),
    ],
)
def test_a_bad_tuning_is_refused(body, domain, words):
    with pytest.raises(InputError, match=words):
        world_of(body).tune("beam", domain)
