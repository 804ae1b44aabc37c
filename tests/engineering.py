"""An engineer's scenes with known answers and no solver key. Each gives what was found, and what is right."""

import time

import numpy as np

from cases import G, slab
from helpers import WEIGHTLESS, ball, trajectory, world_of
from sheets import cloth, grid
from warpsim import Asset, Attachment, Body, Chamber, Fabric, Material, Muscle, Pin, Plane, World, load_scene

# Pa. Each is stable to a stretch of 4.
RUBBERS = {"yeoh": (1e5, 4e3, 100.0), "mooney-rivlin": (9e4, 1e4), "ogden": (1.9e5, 1.6, 6e3, 4.5, 4e3, -2.0)}
# The logarithms of the three stretches, for a unit one along X
RUBBER_TESTS = {"uniaxial": (1, -0.5, -0.5), "biaxial": (1, 1, -2), "pure shear": (1, 0, -1)}


def beyond(axis, low=-9.0, high=9.0):
    corners = np.array([[-9.0] * 3, [9.0] * 3])
    corners[:, axis] = low, high
    return corners.tolist()


ROOT = Pin(name="root", box=beyond(0, high=0.0))


def bar(length, side, name="bar", over=0.0, cuts=(16, 4, 4), **keys):
    """Along X from 0, and clamped behind that."""
    mesh = slab([-0.05 * length, 0, 0], [length + over, side, side], cuts)
    return Body(name=name, mesh=mesh, **({"pin": [ROOT]} | keys))


def tip_sag(world, body, frames):
    """Its mean over the last third."""
    points = trajectory(world, frames, body)
    sags = (points[0] - points)[:, points[0, :, 0] > (1 - 1e-6) * points[0, :, 0].max(), 1].mean(axis=1)
    return sags[-frames // 3 :].mean()


def rubber_energy(model, coefficients, stretches):
    """Per volume, as the textbooks have it for a material that keeps its volume."""
    first, second = (np.sum(np.power(stretches, power), axis=0) - 3 for power in (2.0, -2.0))
    if model == "yeoh":
        return sum(c * first ** (k + 1) for k, c in enumerate(coefficients))
    if model == "mooney-rivlin":
        return coefficients[0] * first + coefficients[1] * second
    terms = np.reshape(coefficients, (-1, 2))
    return sum(2 * mu / alpha**2 * (np.sum(np.power(stretches, alpha), axis=0) - 3) for mu, alpha in terms)


def rubber_slope(model, coefficients, stretch, test):
    """d energy / d log stretch along one of the RUBBER_TESTS."""
    ends = [np.power.outer(stretch * np.exp(step), RUBBER_TESTS[test]).T for step in (1e-6, -1e-6)]
    return (rubber_energy(model, coefficients, ends[0]) - rubber_energy(model, coefficients, ends[1])) / 2e-6


def squeezed_rubber(model, test, stretch, poisson=0.4999):
    """The force of slippery plates that press a block into the state of that test, which differs only by a pressure."""
    side, axes = 0.05, {"uniaxial": (1, 2), "biaxial": (2,), "pure shear": (1, 2)}[test]
    stretches = float(stretch) ** np.array(RUBBER_TESTS[test])
    material = Material(model=model, coefficients=RUBBERS[model], poisson=poisson, damping=0.5)
    block = Body(
        name="block", mesh=slab([0, 0, 0], [side] * 3, (2, 2, 2)), resolution=2, material=material, friction=0.0
    )
    plates = []
    for axis, unit in zip(axes, np.eye(3)[list(axes)], strict=True):
        press = [{"time": 0.5, "translation": (stretches[axis] - 1) * side * unit}]
        plates += [Plane(name=f"floor{axis}", normal=unit, friction=0.0)]
        plates += [Plane(name=f"lid{axis}", point=side * unit, normal=-unit, friction=0.0, keyframes=press)]
    world = world_of(block, collider=plates, gravity=WEIGHTLESS)
    world.step(50)
    slope = rubber_slope(model, RUBBERS[model], stretch, test) / (2 if test == "biaxial" else 1)
    return world.contact_force("lid2")[2], slope * side**2 / stretches[2]


def rubber_stress(model, test, stretch, poisson=0.499):
    """The true stress along X less that along Z, in the middle of a specimen whose grips pull it into that state."""
    side, stretches = 0.04, float(stretch) ** np.array(RUBBER_TESTS[test])
    material = Material(model=model, coefficients=RUBBERS[model], poisson=poisson, damping=0.5)
    places = np.array(np.meshgrid(*[[0.0, side]] * 3)).reshape(3, -1).T
    mesh = slab([0, 0, 0], [side] * 3, (2, 2, 2))
    keyed = [[{"time": 0.5, "translation": place * (stretches - 1)}] for place in places]
    pins = [
        Pin(name=f"corner{index}", sphere={"center": place, "radius": 1e-4}, keyframes=keys)
        for index, (place, keys) in enumerate(zip(places, keyed, strict=True))
    ]
    world = world_of(Body(name="block", mesh=mesh, resolution=1, material=material, pin=pins), gravity=WEIGHTLESS)
    world.step(40)
    forces = np.array([world.reaction(pin.name)[0] for pin in pins])
    true = -(forces * (places > 0)).sum(axis=0) * stretches / side**2
    return (
        true[0] - true[2],
        rubber_slope(model, RUBBERS[model], stretch, test) / (2 if test == "biaxial" else 1),
        world,
    )


def pulled_bar(model, stretch, length=0.1, poisson=0.499, resolution=40):
    """The force in a bar, ten times as long as it is thick, that is pulled between grips."""
    side, coefficients = length / 10, RUBBERS.get(model, RUBBERS["yeoh"][:1])
    keys = {"coefficients": coefficients} if model in RUBBERS else {"young": 4 * (1 + poisson) * coefficients[0]}
    ram = Pin(box=beyond(0, low=length), keyframes=[{"time": 0.5, "translation": ((stretch - 1) * length, 0, 0)}])
    material = Material(model=model, poisson=poisson, **keys)
    body = bar(length, side, over=0.05 * length, pin=[ROOT, ram], material=material, resolution=resolution)
    world = world_of(body, gravity=WEIGHTLESS)
    world.step(50)
    slope = rubber_slope(model if model in RUBBERS else "yeoh", coefficients, stretch, "uniaxial")
    return world.reaction("root")[0, 0], slope * side**2 / stretch


def hollow_ball(inner, outer, material, **keys):
    shells = [ball(radius, 40).meshes[0] for radius in (outer, inner)]
    triangles = np.r_[shells[0].triangles(), shells[1].triangles()[:, ::-1] + len(shells[0].points)]
    mesh = Asset.from_surface(np.r_[shells[0].points, shells[1].points], triangles)
    return Body(
        name="ball", mesh=mesh, material=material, **({"chamber": [Chamber(name="air", point=(0, 0, 0))]} | keys)
    )


def balloon(model, stretches, inner=0.02, outer=0.03, coefficients=None, resolution=None):
    """The pressure in a thick balloon whose cavity is filled to each of these stretches in turn."""
    coefficients = coefficients or RUBBERS[model]
    material = Material(model=model, coefficients=coefficients, poisson=0.49, damping=0.5)
    world = world_of(hollow_ball(inner, outer, material, resolution=resolution), gravity=WEIGHTLESS)
    empty, found, right = world.actuator("air").volume, [], []
    for stretch in stretches:
        for between in np.linspace(np.cbrt(world.actuator("air").volume / empty), stretch, 6)[1:]:
            world.actuate("air", volume=empty * between**3)
            world.step()
        world.step(3)
        found.append(world.actuator("air").force)
        hoop = np.linspace(np.cbrt(1 + (stretch**3 - 1) * (inner / outer) ** 3), stretch, 400)
        right.append(np.trapezoid(rubber_slope(model, coefficients, hoop, "biaxial") / (hoop * (hoop**3 - 1)), hoop))
    return np.array(found), np.array(right)


def rod_sag(length, diameter, young, clamp="point"):
    pin = Pin(point=(0, 0, 0), directions=[(1, 0, 0), (0, 1, 0)]) if clamp == "point" else ROOT
    curve = [(-0.047 * length * (clamp != "point"), 0, 0), (length, 0, 0)]
    rod = Body(name="rod", curve=curve, thickness=diameter, material=Material(young=young, damping=0.7), pin=[pin])
    return tip_sag(world_of(rod), "rod", 90), 2000 * G * length**4 / (young * diameter**2)


def weld_sag(length, side, young, cut=0.3, resolution=None):
    """Of a cantilever in two pieces that are tied over their common face, by Timoshenko's theory."""
    keys = {"material": Material(young=young, poisson=0.0, damping=0.7), "resolution": resolution}
    end = Body(name="end", mesh=slab([cut * length, 0, 0], [length, side, side], (8, 8, 8)), ignore=["bar"], **keys)
    tie = Attachment(bodies=("end", "bar"), box=beyond(0, high=(cut + 1e-3) * length))
    world = world_of(bar(cut * length, side, cuts=(8, 8, 8), **keys), end, attachment=[tie])
    return tip_sag(world, "end", 60), 1000 * G * (1.5 * length**4 / side**2 + 1.2 * length**2) / young


def loaded_ruler_sag(young, thickness, kilograms, length=0.3, width=0.03):
    """With a weight that lies on it near its tip."""
    keys = {"material": Material(young=young, poisson=0.0, damping=0.7), "friction": 1.0}
    ruler = Body(name="ruler", mesh=slab([-0.02, 0, 0], [length, thickness, width], (16, 1, 4)), pin=[ROOT], **keys)
    at, stiffness = length - 0.02, young * width * thickness**3 / 12
    mesh = slab([at - 0.01, 1.001 * thickness, 0.005], [at + 0.01, 1.001 * thickness + 0.02, 0.025], (4, 4, 4))
    heavy = Material(young=1e9, density=kilograms / 0.02**3)
    weight = Body(name="weight", mesh=mesh, modes=0, resolution=3, material=heavy, friction=1.0)
    right = 1000 * width * thickness * length**4 / 8 + kilograms * at**2 * (3 * length - at) / 6
    return tip_sag(world_of(ruler, weight), "ruler", 60), G * right / stiffness


def fibre_stress(length, side, young, **keys):
    """Along the top of a cantilever, a third of the way out: M c / I."""
    world = world_of(bar(length, side, material=Material(young=young, poisson=0.3), **keys))
    rest = world.positions("bar")
    here = np.linalg.norm(rest - (length / 3, side, side / 2), axis=1).argmin()
    world.settle()
    return world.stress("bar", tensor=True)[here, 0, 0], 3000 * G * (length - rest[here, 0]) ** 2 / side


def tube(radius, half_length, rings, around=48):
    """Closed, along Z."""
    turn, z = np.meshgrid(np.arange(around) * 2 * np.pi / around, np.linspace(-half_length, half_length, rings))
    side = np.stack([radius * np.cos(turn), radius * np.sin(turn), z], axis=-1).reshape(-1, 3)
    at = np.arange(len(side)).reshape(rings, around)
    following = np.roll(at, -1, axis=1)
    a, b, c, d = (own.ravel() for own in (at[:-1], following[:-1], following[1:], at[1:]))
    caps = (
        np.c_[following[0], at[0], np.full(around, len(side))],
        np.c_[at[-1], following[-1], np.full(around, len(side) + 1)],
    )
    return np.r_[side, [[0, 0, -half_length], [0, 0, half_length]]], np.concatenate(
        [np.c_[a, b, c], np.c_[a, c, d], *caps]
    )


def hose_swell(bore, wall, young, resolution=None):
    """At the middle of a capped tube whose vertices are far apart, by Lame's formula."""
    a, b, pressure = bore, bore + wall, 2e-3 * young
    (outer, faces), (inner, _) = tube(b, 6 * a + wall, 9), tube(a, 6 * a, 9)
    mesh = Asset.from_surface(np.r_[outer, inner], np.r_[faces, faces[:, ::-1] + len(outer)])
    keys = {"material": Material(young=young, poisson=0.49), "resolution": resolution}
    world = world_of(
        Body(name="tube", mesh=mesh, chamber=[Chamber(name="air", point=(0, 0, 0), value=pressure)], **keys),
        gravity=WEIGHTLESS,
    )
    world.settle()
    ring = world.positions("tube")[np.flatnonzero(np.abs(outer[:, 2]) < 1e-9)]
    return np.linalg.norm(ring - ring.mean(axis=0), axis=1).mean() - b, pressure * a * a * b * 1.51 / (
        young * (b * b - a * a)
    )


def bimorph_curvature(share, length=0.1, side=0.01, strain=0.005):
    """With a muscle in that share of its depth, as of a bimetal strip."""
    muscle = Muscle(
        name="top", box=beyond(1, low=side * (1 - share)), direction=(1, 0, 0), contraction=strain, value=1.0
    )
    world = world_of(bar(length, side, material=Material(young=1e5, poisson=0.0), muscle=[muscle]), gravity=WEIGHTLESS)
    rest = world.positions("bar")
    world.settle()
    rise = (world.positions("bar") - rest)[rest[:, 0] > 0.999 * length, 1].mean()
    return 2 * rise / length**2, 6 * strain * share * (1 - share) / side


def emptied_width(side, young, suction):
    """The greatest of a hollow cube that is sucked empty, over its first."""
    (outer, inner) = (slab([-own] * 3, [own] * 3, (4, 4, 4)) for own in (side / 2, 0.3 * side))
    mesh = Asset.from_surface(
        np.r_[outer.points, inner.points], np.r_[outer.triangles, inner.triangles[:, ::-1] + len(outer.points)]
    )
    chamber = Chamber(name="air", point=(0, 0, 0), value=[(0, 0), (0.5, -suction * young)])
    body = Body(mesh=mesh, material=Material(young=young), resolution=8, chamber=[chamber])
    return np.ptp(trajectory(world_of(body, gravity=WEIGHTLESS), 42), axis=1).max() / side, 1.0


def cloth_on_cloth(degrees, friction):
    """The acceleration of a patch that slides down a fixed sheet."""
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    keys = {"fabric": "twill", "friction": friction}
    under = cloth(
        grid((0.4, 0.2), (24, 12)), name="under", position=(0, 0.001, 0), pin=[Pin(box=beyond(0, high=1e-3))], **keys
    )
    patch = cloth(grid((0.1, 0.1), (20, 20)), name="patch", position=(0.05, 0.004, 0.05), **keys)
    world = world_of(patch, under, collider=[Plane(friction=4.0)], gravity=(G * sine, -G * cosine, 0))
    places = trajectory(world, 20)[6:, :, 0].mean(axis=1)
    return 2 * np.polyfit(np.arange(len(places)) / 60, places, 2)[0], G * (sine - friction * cosine)


def sling_sag(kilograms, stretch, length=0.4, width=0.1):
    """The mean of the bounces of a block that is tied to the hem of a band."""
    keys = {"fabric": Fabric(stretch=stretch, density=0.2), "pin": [Pin(box=beyond(1, low=-1e-4))], "ignore": ["load"]}
    band = cloth(grid((width, length), (10, 40)), name="band", rotation=(90, 0, 0), self_collision=False, **keys)
    heavy = Material(young=1e9, density=kilograms / (width * 0.04**2))
    load = Body(
        name="load", mesh=slab([0, -length - 0.04, -0.02], [width, -length, 0.02], (4, 4, 4)), modes=0, material=heavy
    )
    tie = Attachment(bodies=("band", "load"), box=beyond(1, high=1e-4 - length))
    heights = trajectory(world_of(band, load, attachment=[tie]), 100, "load")[:, :, 1].mean(axis=1)
    return np.average(heights[0] - heights[30:], weights=np.hanning(71)), (
        kilograms + 0.1 * length * width
    ) * G * length / (stretch * width)


def loaded_scene(name):
    """A bundled scene's world on one thread, and a function that gives it a share of a steady load."""
    loads = {"trunk": {"front": 40.0, "left": 0.0, "right": 0.0}, "finger": {"air": 4.4e4}}.get(name, {})
    world = World(load_scene(name, {} if loads else {"body.*.material.damping": 0.3}), threads=1)
    return world, lambda share: [world.actuate(actuator, share * value) for actuator, value in loads.items()]


def settled_beside_a_run(world, load=lambda share: None, frames=300, calls=2):
    """How far `settle` ends from a damped run, over the displacement; and the seconds of each call, and of the run.

    The run's end is the mean of its last half second, since in contact it trembles by its own tolerance.
    """
    body, seconds = next(iter(world.bodies)), []
    rest = world.positions(body)
    for _ in range(calls):
        load(1.0)
        began = time.perf_counter()
        world.settle()
        seconds.append(time.perf_counter() - began)
        settled = world.positions(body)
        world.reset()
    began, last = time.perf_counter(), []
    for frame in range(frames):
        load(min((frame + 1) / 60, 1.0))
        world.step()
        last += [world.positions(body)] if frame >= frames - 30 else []
    seconds.append(time.perf_counter() - began)
    gap, moved = (np.linalg.norm(np.mean(last, axis=0) - own, axis=1).max() for own in (settled, rest))
    return gap / moved, seconds
