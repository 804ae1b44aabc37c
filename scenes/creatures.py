"""Soft toys. Each stands on y = 0 and faces +Z."""

import numpy as np

from warpsim.assets.model import Asset
from warpsim.scenes.sculpting import INK, Sculpture

SIDES = (-1.0, 1.0)


def piglet(coarseness: float = 1.0) -> Asset:
    skin, deep, hoof = "#f7a8b0", "#e9788c", "#7d4a52"
    clay = Sculpture(0.01 * coarseness)
    clay.blob((0, 0.2, -0.03), (0.145, 0.135, 0.19), skin)
    clay.blob((0, 0.25, 0.15), (0.115, 0.105, 0.105), skin)
    clay.blob((0, 0.23, 0.255), (0.052, 0.04, 0.035), deep, blend=0.012)
    for side in SIDES:
        for z in (-0.12, 0.07):
            clay.limb([(0.08 * side, 0.14, z, 0.045), (0.088 * side, 0.032, z, 0.032)], skin)
            clay.paint((0.088 * side, 0.0, z), (0.06, 0.03, 0.06), hoof, blend=0.005)
        clay.blob((0.095 * side, 0.35, 0.14), (0.04, 0.062, 0.014), deep, blend=0.015, turn=(25, 0, -35 * side))
        clay.paint((0.085 * side, 0.225, 0.215), 0.022, deep, blend=0.02)
        clay.bead((0.019 * side, 0.232, 0.286), (0.008, 0.012, 0.007), hoof)
        clay.eye((0.048 * side, 0.292, 0.222), 0.021, (0.25 * side, 0.1, 1))
    curl = np.linspace(0.0, 2.6 * np.pi, 9)
    tail = np.c_[0.025 * np.sin(curl), 0.275 - 0.025 * np.cos(curl), -0.195 - 0.011 * curl, np.full(9, 0.012)]
    clay.limb(tail, deep, blend=0.008)
    return clay.asset("piglet")


def octopus() -> Asset:
    skin, spot, under = "#f2784b", "#ffb27a", "#ffd9b0"
    clay = Sculpture(0.0105)
    clay.blob((0, 0.22, -0.015), (0.135, 0.145, 0.14), skin)
    clay.blob((0, 0.085, 0), (0.105, 0.06, 0.105), skin)
    for arm in range(8):
        reach = np.array([0.06, 0.16, 0.26, 0.36, 0.45])
        angle = (arm + 0.5) * np.pi / 4 + np.array([0.0, 0.02, 0.08, 0.06, -0.04])
        height, radius = [0.07, 0.042, 0.032, 0.028, 0.045], [0.042, 0.036, 0.029, 0.022, 0.014]
        clay.limb(np.c_[reach * np.sin(angle), height, reach * np.cos(angle), radius], skin, blend=0.02)
    clay.paint((0, -0.1, 0), (2.0, 0.122, 2.0), under)
    for x, y, z, size in ((0.06, 0.33, 0.06, 0.025), (-0.04, 0.35, 0.03, 0.018), (-0.1, 0.3, -0.04, 0.028)):
        clay.paint((x, y, z), size, spot, blend=0.006)
        clay.paint((-x, y, -z - 0.05), size, spot, blend=0.006)
    for side in SIDES:
        clay.eye((0.056 * side, 0.185, 0.098), 0.036, (0.2 * side, 0.05, 1))
    clay.bead((0, 0.125, 0.107), (0.016, 0.013, 0.01), "#7a2420")
    return clay.asset("octopus")


def frog(coarseness: float = 1.0) -> Asset:
    skin, dark, belly = "#6fbf4e", "#4b9a3c", "#eef0b4"
    clay = Sculpture(0.009 * coarseness)
    clay.blob((0, 0.125, -0.02), (0.125, 0.105, 0.15), skin, turn=(-25, 0, 0))
    clay.blob((0, 0.205, 0.085), (0.125, 0.068, 0.095), skin)
    clay.paint((0, 0.095, 0.1), (0.095, 0.1, 0.11), belly, blend=0.015)
    for side in SIDES:
        clay.blob((0.135 * side, 0.075, -0.06), (0.048, 0.066, 0.095), dark, blend=0.015, turn=(-15, 20 * side, 0))
        arm = [(0.085 * side, 0.14, 0.07, 0.028), (0.115 * side, 0.08, 0.1, 0.022), (0.095 * side, 0.02, 0.125, 0.02)]
        clay.limb(arm, skin, blend=0.012)
        for x, z, heading in ((0.095, 0.125, 0.0), (0.16, -0.03, 0.6)):
            for toe in heading + np.array([-0.65, 0.0, 0.65]):
                tip = (x + 0.07 * np.sin(toe)) * side, 0.015, z + 0.07 * np.cos(toe), 0.015
                clay.limb([(x * side, 0.016, z, 0.014), tip], dark, blend=0.006)
        clay.blob((0.068 * side, 0.268, 0.085), 0.044, skin, blend=0.015)
        clay.eye((0.07 * side, 0.276, 0.1), 0.035, (0.2 * side, 0.1, 1))
    smile = np.linspace(-1.1, 1.1, 7)
    path = np.c_[0.122 * np.sin(smile), 0.188 + 0.014 * smile**2, 0.085 + 0.094 * np.cos(smile), np.full(7, 0.006)]
    clay.limb(path, "#27481f", blend=0.004, sign=0.0)
    return clay.asset("frog")


def duck(coarseness: float = 1.0) -> Asset:
    down, wing, bill = "#ffd23f", "#f9bb26", "#f2692b"
    clay = Sculpture(0.01 * coarseness)
    clay.blob((0, 0.095, 0), (0.125, 0.105, 0.155), down)
    clay.limb([(0, 0.11, -0.08, 0.07), (0, 0.15, -0.15, 0.04), (0, 0.2, -0.185, 0.015)], down)
    clay.blob((0, 0.255, 0.07), 0.088, down, blend=0.02)
    clay.blob((0, 0.235, 0.162), (0.05, 0.017, 0.048), bill, blend=0.008, turn=(-8, 0, 0))
    clay.carve((0, -0.5, 0), (5.0, 0.5, 5.0))
    for side in SIDES:
        clay.blob((0.115 * side, 0.12, -0.02), (0.024, 0.052, 0.088), wing, blend=0.008, turn=(15, 8 * side, 0))
        clay.bead((0.043 * side, 0.283, 0.137), (0.013, 0.017, 0.011), INK)
    return clay.asset("duck")


def snail() -> Asset:
    skin, shell = "#d9c48a", "#c8623a"
    clay = Sculpture(0.009)
    clay.limb([(0, 0.022, -0.3, 0.022), (0, 0.045, -0.1, 0.048), (0, 0.05, 0.12, 0.05), (0, 0.15, 0.22, 0.045)], skin)
    clay.blob((0, 0.19, -0.04), (0.06, 0.115, 0.115), shell, blend=0.008)
    angle = np.linspace(0.0, 4.0 * np.pi, 17)
    reach = 0.095 * (1.0 - angle / 14.0)
    for side in SIDES:
        coil = np.c_[
            side * (0.012 + 0.004 * angle),
            0.19 - reach * np.cos(angle),
            -0.04 - reach * np.sin(angle),
            0.012 + 0.33 * reach,
        ]
        clay.limb(coil, "#e8904f", blend=0.004)
        clay.limb([(0.02 * side, 0.18, 0.225, 0.014), (0.05 * side, 0.27, 0.25, 0.011)], skin, blend=0.01)
        clay.eye((0.052 * side, 0.28, 0.252), 0.022, (0.2 * side, 0, 1))
    return clay.asset("snail")


def acrobat() -> Asset:
    """She hangs by one hand from a silk, whose top is at y = 1.9."""
    suit, skin = "#3f6fd1", "#f2c29b"
    clay = Sculpture(0.013)
    clay.limb([(0, 0.5, 0, 0.075), (0, 0.62, 0, 0.062), (0, 0.74, 0, 0.078)], suit)
    clay.blob((0, 0.91, 0.01), 0.075, skin, blend=0.015)
    clay.blob((0, 0.94, -0.02), 0.073, "#5a3320", blend=0.003)
    for side in SIDES:
        clay.limb(
            [(0.05 * side, 0.46, 0, 0.05), (0.09 * side, 0.25, 0, 0.038), (0.12 * side, 0.03, 0, 0.03)],
            suit,
            blend=0.015,
        )
        clay.bead((0.028 * side, 0.915, 0.077), 0.01, INK)
    clay.limb([(0.09, 0.77, 0, 0.034), (0.17, 0.93, 0, 0.03), (0.17, 1.12, 0, 0.03)], skin, blend=0.012)
    clay.limb([(-0.09, 0.77, 0, 0.034), (-0.27, 0.75, 0, 0.03), (-0.45, 0.75, 0, 0.028)], skin, blend=0.012)
    clay.limb([(0.17, 1.12, 0, 0.032), (0.17, 1.5, 0, 0.024), (0.17, 1.875, 0, 0.024)], "#e5304f", blend=0.005)
    return clay.asset("acrobat")


def fish() -> Asset:
    """0.5 m long, round the origin, and swimming along +X."""
    scales, belly, fin = "#3f9bd8", "#eaf4f4", "#f59a3c"
    clay = Sculpture(0.00485)
    clay.blob((0.06, 0, 0), (0.17, 0.085, 0.048), scales)
    clay.limb([(-0.02, 0, 0, 0.042), (-0.17, 0, 0, 0.02)], scales, blend=0.02)
    clay.paint((0.06, -0.1, 0), (0.25, 0.075, 0.2), belly, blend=0.015)
    for side in SIDES:
        clay.blob((-0.21, 0.035 * side, 0), (0.065, 0.026, 0.012), fin, blend=0.012, turn=(0, 0, -42 * side))
        clay.blob((0.07, -0.03, 0.052 * side), (0.038, 0.018, 0.008), fin, blend=0.006, turn=(0, 25 * side, 25))
        clay.eye((0.16, 0.022, 0.029 * side), 0.016, (0.3, 0, side))
    clay.blob((0.02, 0.085, 0), (0.07, 0.03, 0.009), fin, blend=0.008, turn=(0, 0, 12))
    clay.blob((0.226, -0.008, 0), (0.012, 0.013, 0.017), "#e9788c", blend=0.006)
    return clay.asset("fish")


def dragon() -> Asset:
    """1.3 m from snout to tail. It faces +X."""
    hide, belly, horn, wing = "#3f9d6b", "#d8e6a0", "#f3e2b8", "#e8703a"
    clay = Sculpture(0.008)
    tail = [(-0.72, 0.4, 0.06, 0.016), (-0.6, 0.27, -0.03, 0.024), (-0.44, 0.2, 0.03, 0.036), (-0.26, 0.23, 0, 0.06)]
    neck = [(0.2, 0.33, 0, 0.06), (0.27, 0.46, 0, 0.045), (0.34, 0.56, 0, 0.045)]
    clay.limb([*tail, (-0.08, 0.24, 0, 0.1), (0.08, 0.25, 0, 0.1), *neck], hide)
    clay.blob((0.38, 0.58, 0), (0.075, 0.058, 0.058), hide)
    clay.limb([(0.42, 0.58, 0, 0.04), (0.52, 0.57, 0, 0.028)], hide, blend=0.015)
    clay.limb([(0.39, 0.535, 0, 0.025), (0.49, 0.495, 0, 0.016)], belly, blend=0.008)
    clay.paint((0.02, 0.13, 0), (0.26, 0.07, 0.06), belly, blend=0.02)
    clay.blob((-0.75, 0.44, 0.07), (0.035, 0.06, 0.014), wing, blend=0.01, turn=(0, 0, 35))
    for x, y in ((-0.3, 0.28), (-0.2, 0.32), (-0.1, 0.345), (0.0, 0.355)):
        clay.limb([(x, y - 0.02, 0, 0.022), (x - 0.025, y + 0.055, 0, 0.011)], wing, blend=0.006)
    for side in SIDES:
        for x in (-0.13, 0.11):
            leg = [(x, 0.21, 0.065 * side, 0.05), (x + 0.03, 0.11, 0.1 * side, 0.034), (x, 0.028, 0.1 * side, 0.028)]
            clay.limb(leg, hide, blend=0.015)
            clay.blob((x + 0.02, 0.02, 0.1 * side), (0.05, 0.02, 0.034), horn, blend=0.008)
        horns = [(0.36, 0.61, 0.03 * side, 0.018), (0.32, 0.7, 0.06 * side, 0.015), (0.23, 0.77, 0.1 * side, 0.011)]
        clay.limb(horns, horn, blend=0.008)
        clay.limb([(0.08, 0.3, 0.06 * side, 0.028), (0.07, 0.46, 0.22 * side, 0.018)], hide, blend=0.015)
        clay.blob((-0.01, 0.44, 0.22 * side), (0.11, 0.014, 0.15), wing, blend=0.012, turn=(-42 * side, 0, 0))
        clay.eye((0.41, 0.605, 0.04 * side), 0.018, (0.6, 0.1, side))
    return clay.asset("dragon")
