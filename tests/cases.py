"""Scenes with no solver key that have a known answer. The tests sweep them, and tools/validation.py tabulates them."""

import numpy as np
from scipy.integrate import solve_bvp
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from helpers import CLAMP, WEIGHTLESS, ball, boxes, trajectory, world_of
from sheets import cloth, grid, settle
from warpsim import Asset, Body, Fabric, Material, Pin, Plane

G = 9.81


def slab(low, high, cuts=(8, 2, 2)):
    """A closed surface, with vertices all over its faces."""
    points, faces = [], []
    for axis in range(3):
        u, v = (axis + 1) % 3, (axis + 2) % 3
        for side in (0, 1):
            grid = np.full((cuts[u] + 1, cuts[v] + 1, 3), float(side))
            grid[..., u], grid[..., v] = np.mgrid[0 : 1 : 1j * (cuts[u] + 1), 0 : 1 : 1j * (cuts[v] + 1)]
            at = sum(map(len, points)) + np.arange(grid[..., 0].size).reshape(grid.shape[:2])
            quads = np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], axis=-1).reshape(-1, 4)
            points.append(grid.reshape(-1, 3))
            faces.append(quads if side else quads[:, ::-1])
    return Asset.from_surface(low + np.concatenate(points) * np.subtract(high, low), np.concatenate(faces))


def clamp(size):
    return [Pin(box=[[-size] * 3, [0.0, size, size]])]


def turns_a_second(method, size, young, turns, fps):
    keys = {"angular_velocity": (0, 2 * np.pi * turns, 0), "material": Material(young=young), "method": method}
    world = world_of(Body(mesh=boxes([[0, 0, 0], size * np.array([1, 0.4, 0.8])]), **keys), gravity=WEIGHTLESS, fps=fps)
    world.step(2 * fps)
    before, after = (points - points.mean(axis=0) for points in trajectory(world, 1))
    turn = Rotation.align_vectors(after, before)[0].as_rotvec()
    return turn * fps / (2 * np.pi)


def pressed_rubber(size, young, share, poisson, fps):
    """The shares of its height and of its volume that are left."""
    material = Material(young=young, poisson=poisson, damping=0.5)
    rubber = Body(mesh=slab([0, 0, 0], [size] * 3, (4, 4, 4)), material=material, friction=0.0, resolution=6)
    press = [{"time": 1.0, "translation": (0, -share * size, 0)}]
    plates = [Plane(friction=0.0), Plane(point=(0, size, 0), normal=(0, -1, 0), friction=0.0, keyframes=press)]
    pressed = trajectory(world_of(rubber, collider=plates, gravity=WEIGHTLESS, fps=fps), 3 * fps // 2)[-1]
    return np.ptp(pressed[:, 1]) / size, ConvexHull(pressed).volume / size**3


def strip_sag(method, length, slenderness, fps):
    """Over Euler and Bernoulli's 3 rho g L^4 / (2 E t^2), with E such that this is 1% of the length."""
    thickness = length / slenderness
    young = 1.5 * 1000 * G * length**3 / (0.01 * thickness**2)
    mesh = slab([-0.1 * length, 0, 0], [length, thickness, 0.1 * length])
    body = Body(mesh=mesh, method=method, pin=clamp(length), material=Material(young=young, poisson=0.0, damping=0.7))
    frames = trajectory(world_of(body, fps=fps), round(fps * max(0.5, np.sqrt(0.3 * length))))
    return (frames[0] - frames[-1])[frames[0, :, 0] > 0.999 * length, 1].mean() / (0.01 * length)


def silicone_beam(method, scale, fps):
    """Dragon Skin 10, by the motion capture and the fit in srl-ethz/diffPD_sim2real: 6.5 mm and 7.72 Hz.

    With E in proportion to the size the shape is the same, and the frequency goes as 1 / root size.
    """
    material = Material(young=263824.0 * scale, poisson=0.499, density=1070.0, damping=0.05)
    mesh = slab(scale * np.array([-0.01, 0, 0]), scale * np.array([0.1, 0.03, 0.03]))
    world = world_of(Body(mesh=mesh, method=method, material=material, pin=clamp(scale)), fps=fps)
    frames = trajectory(world, round(0.8 * np.sqrt(scale) * fps))
    drop = (frames[0] - frames)[:, frames[0, :, 0] > 0.0999 * scale, 1].mean(axis=1)
    swing = drop - drop[len(drop) // 3 :].mean()
    before = np.flatnonzero(swing[:-1] * swing[1:] < 0)
    crossings = (before + swing[before] / (swing[before] - swing[before + 1]))[:9] / fps
    return 4 / (crossings[8] - crossings[0]) * np.sqrt(scale), drop[len(drop) // 3 :].mean() / scale


def path(seconds, body, friction=None, slope=0.0):
    """Of the middle of a body on a floor that is tilted by `slope` degrees."""
    gravity = G * np.array([np.sin(np.radians(slope)), -np.cos(np.radians(slope)), 0])
    world = world_of(body, collider=[Plane(friction=friction)], gravity=gravity)
    middles = trajectory(world, round(60 * seconds)).mean(axis=1)
    return middles - middles[0]


def paver(method, young, side, **keys):
    mesh = boxes(([0, 0, 0], [side, side / 2, side]))
    return Body(mesh=mesh, method=method, resolution=6, material=Material(young=young), **keys)


def marble(method, young, radius, height=0.0, **keys):
    position = (0, radius + height, 0)
    return Body(mesh=ball(radius, 96), method=method, position=position, material=Material(young=young), **keys)


def pushed_slide(method, young, side, friction):
    slid = path(1.5 / (friction * G) + 0.2, paver(method, young, side, velocity=(1.5, 0, 0)), friction)
    return slid[-1, 0]


def slope_slide(method, young, side, friction):
    return path(1.0, paver(method, young, side), friction, 38.0)[-1, 0]


def bounce_height(method, young, radius, height, restitution):
    fall = np.sqrt(2 * height / G)
    heights = (
        height
        + path(fall * (1 + 1.6 * restitution), marble(method, young, radius, height, restitution=restitution))[:, 1]
    )
    return heights[int(60 * fall) + 2 :].max()


def roll(method, young, radius, slope):
    return path(1.0, marble(method, young, radius), 1.0, slope)[-1, 0]


def elastica(load):
    """The tip's drop over its reach."""
    s, guess = np.linspace(0, 1, 400), np.zeros((2, 400))
    for own in np.geomspace(1, load, 12):
        found = solve_bvp(lambda s, y, g=own: [y[1], -g * (1 - s) * np.cos(y[0])], lambda a, b: [a[0], b[1]], s, guess)
        guess = found.sol(s)
    return np.trapezoid(np.sin(guess[0])) / np.trapezoid(np.cos(guess[0]))


def hanging_strip(load, jitter):
    length = (load * 2e-5 / (0.2 * G)) ** (1 / 3)
    side = length / 60
    mesh = grid((length + side, 8 * side), (61, 8), jitter, kept=1)
    world = world_of(cloth(mesh, position=(-side, 0, 0), fabric=Fabric(stretch=2000), pin=[CLAMP]))
    tip = world.positions("cloth")[:, 0] > length - 1e-9
    reach, drop, _ = settle(world, 20 if load < 100 else 200)[tip].mean(axis=0)
    return -drop / reach
