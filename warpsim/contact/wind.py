"""Wind acts on the proxies, and so on every method."""

import numpy as np
import warp as wp

from warpsim.arrays import unit
from warpsim.contact.exposure import Exposure
from warpsim.device import assemble, upload
from warpsim.kernels import proxies, wind
from warpsim.scene.model import Wind

WAVES = 5
SPECTRUM = 0.5 * 1.62 ** np.arange(WAVES)  # over the gusts' frequency; no two are in step


class WindForce:
    def __init__(self, settings: Wind, exposure: Exposure, time: wp.array, dt: float) -> None:
        self._exposure, self._time, surface = exposure, time, exposure.yielding
        velocity, random = np.array(settings.velocity), np.random.default_rng(settings.seed)
        speed, along = float(np.linalg.norm(velocity)), unit(velocity)
        # Gusts ride on the mean wind, with fronts at random slants. They are strongest along it.
        hertz = settings.gust_frequency * SPECTRUM
        fronts = -(along + 0.5 * np.cross(along, random.normal(size=(WAVES, 3)))) * hertz[:, None] / (speed or 1.0)
        size = SPECTRUM**-0.5 * np.sqrt(2.0 / (1.0 / SPECTRUM).sum())
        swings = size[:, None] * (along + 0.5 * np.cross(along, unit(random.normal(size=(WAVES, 3)))))
        self._air = assemble(
            wind.Air,
            velocity=wp.vec3(*velocity),
            gust=settings.gusts * speed,
            pressure=0.5 * settings.density * settings.drag,
            dt=dt,
            waves=upload(np.c_[fronts, hertz], wp.vec4d),
            swings=upload(np.c_[swings, random.uniform(0.0, 2.0 * np.pi, WAVES)], wp.vec4),
            area=upload(surface.area, float),
            inertia=upload(np.concatenate([response.carriers.inertia for response in exposure.responses]), float),
            resistance=wp.zeros(len(surface.points), wp.mat33),
        )
        self._faces = upload(surface.triangles, wp.vec3i), upload(surface.two_sided, int)

    def blow(self) -> None:
        """Once the exposure is up to date. The force is constant during the step."""
        exposure, air, own = self._exposure, self._air, self._exposure.flow
        wp.launch(wind.blow, len(air.area), [air, self._time, exposure.proxies, own])
        wp.launch(wind.face_the_air, len(self._faces[0]), [*self._faces, own, air])
        wp.launch(wind.drag, len(air.area), [air, own])
        for response in exposure.responses:
            response.iterate.gradient.zero_()
        exposure.spread_forces(exposure.all_points)
        for response in exposure.responses:
            iterate = response.iterate
            if response.push:
                response.push(iterate.gradient)
            else:
                wp.launch(
                    proxies.shift_targets, len(iterate.target), [iterate.gradient, iterate.weight, iterate.target]
                )
        own.force.zero_()
