"""Choosing how soft a character is from how hard its clip shakes it.

Each of a few hundred vertices stands for a mass on a spring, driven by that vertex's acceleration under plain skinning.
"""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.methods.lattice.character import Character
from warpsim.rigging.cuts import RATE
from warpsim.rigging.player import Player

LONGEST = 30.0  # s of the clip that are looked at
VERTICES = 300  # enough to find the loosest percent
CANDIDATES = np.geomspace(2.5, 25.0, 16)  # Hz; a calm clip gets the first
SHARPEST_KICK = 8.0  # sizes per second in one step; no flesh follows more


@dataclass(frozen=True)
class Shaking:
    vertices: Ints
    kicks: Floats  # (samples, vertices, 3): changes of velocity, in sizes per second

    def frequency_for(self, lag: float, relative: Floats, damping: float) -> float:
        """Hz at which the greatest lag is `lag` sizes, if each vertex's spring is `relative` times that, or inf."""
        free = np.isfinite(relative)
        omega = 2.0 * np.pi * CANDIDATES[:, None] * relative[free]
        decay = np.minimum(max(damping, 0.1) * 2.0 * np.pi * CANDIDATES[:, None], 0.9 * omega)
        ringing = np.sqrt(omega**2 - decay**2)
        turn = np.exp((1j * ringing - decay) / RATE)[..., None]
        # A kick spread over one sample, as a complex amplitude whose imaginary part is the lag.
        gain = (turn - 1.0) * RATE / ((1j * ringing - decay) * ringing)[..., None]
        state, peak = np.zeros((*omega.shape, 3), complex), np.zeros(len(CANDIDATES))
        for kick in self.kicks[:, free]:
            state = turn * state + gain * kick
            peak = np.maximum(peak, np.square(state.imag).sum(axis=2).max(axis=1, initial=0.0))
        envelope = np.maximum.accumulate(np.sqrt(peak[::-1]) + 1e-12)
        return float(np.exp(np.interp(np.log(lag), np.log(envelope), np.log(CANDIDATES[::-1]))))


def record_shaking(character: Character, player: Player, body: int) -> Shaking:
    vertices = character.proxy.vertex[~character.on_prop[character.proxy.vertex]]
    vertices = vertices if len(vertices) else np.flatnonzero(~character.on_prop)
    vertices = vertices[:: max(len(vertices) // VERTICES, 1)]
    kicks = np.diff(player.path(body, vertices, LONGEST) / character.body.size, 2, axis=0) * RATE
    for start, end in np.rint(player.cuts[body] * RATE).astype(int):
        kicks[max(start - 1, 0) : end] = 0.0
    return Shaking(vertices, kicks * SHARPEST_KICK / np.linalg.norm(kicks, axis=2, keepdims=True).clip(SHARPEST_KICK))
