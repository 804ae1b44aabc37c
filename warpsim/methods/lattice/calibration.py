"""Choosing how soft a character is from how hard its clip shakes it.

Each of a few hundred vertices stands for a mass on a spring, driven by that vertex's acceleration under plain skinning.
"""

from dataclasses import dataclass

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints
from warpsim.device import upload
from warpsim.methods.lattice.character import Character
from warpsim.rigging.player import Player

RATE, LONGEST = 60, 30.0  # samples per second, and s of the clip that are looked at
VERTICES = 300
CANDIDATES = np.geomspace(2.5, 25.0, 16)  # Hz; a calm clip gets the first
SHARPEST_KICK = 8.0  # sizes per second in one step; more is a cut in the clip, and no motion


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


def record_shaking(character: Character, player: Player, body: int, time: wp.array) -> Shaking:
    vertices = character.proxy.vertex[:: max(len(character.proxy.vertex) // VERTICES, 1)]
    chosen, points = upload(vertices + player.first_vertex[body], int), wp.zeros(len(vertices), wp.vec3d)
    path = []
    for sample in range(max(round(min(player.clips[body].duration, LONGEST) * RATE), 2) + 1):
        time.fill_(sample / RATE)
        player.pose(1, 1)
        player.skin(chosen, points)
        path.append(points.numpy() / character.body.size)
    time.zero_()
    kicks = np.diff(path, 2, axis=0) * RATE
    return Shaking(vertices, kicks * SHARPEST_KICK / np.linalg.norm(kicks, axis=2, keepdims=True).clip(SHARPEST_KICK))
