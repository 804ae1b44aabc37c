"""The wind's gusts, and the faces that it blows on."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, unit
from warpsim.contact.surface import Surface
from warpsim.kernels.forces import wind
from warpsim.runtime.device import assemble, upload
from warpsim.scene.model import Wind

WAVES = 5  # enough for no pattern to show
SPECTRUM = 0.5 * 1.62 ** np.arange(WAVES)  # over the gusts' frequency; no two are in step


def new_air(settings: Wind, surface: Surface, inertia: Floats, dt: float) -> tuple[wind.Air, tuple[wp.array, wp.array]]:
    """The air on the device, and the triangles with their kinds. `inertia` is about each point's mass / dt^2."""
    velocity, random = np.array(settings.velocity), np.random.default_rng(settings.seed)
    speed, along = float(np.linalg.norm(velocity)), unit(velocity)
    # Gusts ride on the mean wind, with fronts at random slants. They are strongest along it.
    hertz = settings.gust_frequency * SPECTRUM
    fronts = -(along + 0.5 * np.cross(along, random.normal(size=(WAVES, 3)))) * hertz[:, None] / (speed or 1.0)
    size = SPECTRUM**-0.5 * np.sqrt(2.0 / (1.0 / SPECTRUM).sum())
    swings = size[:, None] * (along + 0.5 * np.cross(along, unit(random.normal(size=(WAVES, 3)))))
    air = assemble(
        wind.Air,
        velocity=wp.vec3(*velocity),
        gust=settings.gusts * speed,
        pressure=0.5 * settings.density * settings.drag,
        dt=dt,
        waves=upload(np.c_[fronts, hertz], wp.vec4d),
        swings=upload(np.c_[swings, random.uniform(0.0, 2.0 * np.pi, WAVES)], wp.vec4),
        area=upload(surface.area, float),
        inertia=upload(inertia, float),
        resistance=wp.zeros(len(surface.points), wp.mat33),
    )
    cloth = np.array([part.cloth for part in surface.parts])[surface.part[surface.triangles[:, 0]]]
    kinds = np.select([cloth, surface.two_sided], [wind.CLOTH, wind.SHEET], wind.SOLID)
    return air, (upload(surface.triangles[~surface.lining], wp.vec3i), upload(kinds[~surface.lining], int))
