"""Graphics cards that are only listed, for the tests of the choice among them."""

from dataclasses import dataclass

import warp as wp


@dataclass
class Card:
    alias: str
    name: str
    arch: int
    is_cuda: bool = True

    def __str__(self):
        return self.alias


def fit_cards(monkeypatch, *architectures):
    cards = [Card(f"cuda:{index}", f"GeForce {arch}0", arch) for index, arch in enumerate(architectures)]
    monkeypatch.setattr(wp, "get_devices", lambda: [wp.get_device("cpu"), *cards])
    monkeypatch.delenv("WARPSIM_DEVICE", raising=False)
