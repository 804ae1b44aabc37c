import warpsim
from helpers import beam
from warpsim.scene import placement


def test_a_run_with_checkpoints_places_its_bodies_once(folder, monkeypatch, caplog):
    calls, place = [], placement.place_bodies
    monkeypatch.setattr(placement, "place_bodies", lambda scene: calls.append(scene) or place(scene))
    warpsim.run(warpsim.Scene(body=[beam(fits="polar")], frames=2), "a.usdc", checkpoint_every=1)
    assert len(calls) == len(caplog.records) == 1
