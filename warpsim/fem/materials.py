"""A material for every tetrahedron, and the coefficients of its energy."""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Flags, Floats, Ints
from warpsim.errors import InputError, about, suggestion
from warpsim.scene.material import RegionMaterial
from warpsim.scene.painted import LEAST_FACTOR, SELECTED, weights_at
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.rubber import RUBBERS


@dataclass(frozen=True)
class Materials:
    """Per tetrahedron."""

    model: np.ndarray
    young: Floats
    poisson: Floats
    density: Floats
    damping: Floats
    rubber: Floats  # (t, 8): `RubberLaw.shape`, where the model is a rubber

    @property
    def is_rubber(self) -> Flags:
        return np.isin(self.model, RUBBERS)

    def change(self, chosen: Flags, material: RegionMaterial, base_young: float) -> None:
        shear = self.lame()[0]
        for key in ("model", "young", "poisson", "density", "damping"):
            if (given := getattr(material, key)) is not None:
                getattr(self, key)[chosen] = given
        if rubber := material.rubber:
            self.rubber[chosen], shear[chosen] = rubber.shape, rubber.shear * (material.stiffness or 1.0)
        if material.stiffness and not rubber:
            self.young[chosen] = (material.young or base_young) * material.stiffness
        elif not material.young:  # rubber's coefficients give its shear modulus, whatever the Poisson ratio
            rubbery = chosen & self.is_rubber
            self.young[rubbery] = 2.0 * shear[rubbery] * (1.0 + self.poisson[rubbery])

    def lame(self) -> tuple[Floats, Floats]:
        """mu and lambda."""
        mu = self.young / (2.0 * (1.0 + self.poisson))
        return mu, 2.0 * mu * self.poisson / (1.0 - 2.0 * self.poisson)

    def energy_coefficients(self, most_bulk: float = np.inf, with_rubber_law: bool = False) -> Floats:
        """(t, 4): a, b, c, d of psi = a |F - R|^2 + b/2 t^2 + c/2 j^2 + d (t - j), t = tr(R^T F) - 3, j = det F - 1.

        corotated      mu |F - R|^2 + lambda/2 t^2
        arap           mu |F - R|^2 + lambda/2 j^2, the second term giving it a Poisson ratio
        neo-hookean    mu/2 (|F|^2 - 3) - mu j + (lambda + mu)/2 j^2, where |F|^2 - 3 = |F - R|^2 + 2 t
        rubber         (lambda + 2/3 mu)/2 j^2, if the caller adds the law of scene.rubber; else as neo-hookean

        All are linear elasticity with the same mu and lambda at small strain. Lambda counts up to `most_bulk` times mu.
        """
        mu, lam = self.lame()
        lam, zero = np.minimum(lam, most_bulk * mu), np.zeros_like(mu)
        table = {
            "corotated": (mu, lam, zero, zero),
            "arap": (mu, zero, lam, zero),
            "neo-hookean": (mu / 2.0, zero, lam + mu, mu),
        }
        table |= dict.fromkeys(RUBBERS, (zero, zero, lam + mu / 1.5, zero) if with_rubber_law else table["neo-hookean"])
        return np.select([self.model == name for name in table], [np.array(row) for row in table.values()]).T


def assign_materials(body: PlacedBody, middles: Floats, regions: Ints) -> Materials:
    """The materials of tetrahedra with these middles, in world space at frame 0, and these region ids."""
    materials = region_materials(body, middles, regions, middles)
    paint_materials(materials, body, middles)
    return materials


def paint_materials(materials: Materials, body: PlacedBody, at_rest: Floats) -> None:
    """Multiply by the body's maps. `at_rest` are the middles in the pose of `body.points`."""
    maps = body.settings.maps
    materials.young[:] *= weights_at(at_rest, body.asset, body.points, maps.stiffness).clip(LEAST_FACTOR)
    materials.damping[:] *= weights_at(at_rest, body.asset, body.points, maps.damping)


def region_materials(body: PlacedBody, middles: Floats, regions: Ints, at_rest: Floats) -> Materials:
    """Boxes and spheres select among the `middles` of frame 0, and maps among those `at_rest`, which a clip moves.

    Without a `young` the modulus is relative, 1 outside the regions, and is yet to be scaled to a frequency.
    """
    base, count = body.settings.material, len(middles)
    materials = Materials(
        model=np.full(count, base.model, dtype="U16"),
        young=np.full(count, base.modulus or 1.0),
        poisson=np.full(count, base.poisson),
        density=np.full(count, base.density),
        damping=np.full(count, base.damping_in(body.method)),
        rubber=np.tile(base.rubber.shape if base.rubber else np.zeros(8), (count, 1)),
    )
    for index, region in enumerate(body.settings.region):
        chosen = region.contains(middles)
        if region.id is not None:
            chosen |= body.asset.in_region(regions, region.id)
        if region.map:
            with about(f"region[{index}].map"):
                chosen |= weights_at(at_rest, body.asset, body.points, region.map) >= SELECTED
        if not chosen.any():
            known = [*body.asset.region_names, *map(str, np.unique(regions))]
            cure = "move it onto the body" if region.id is None else suggestion(str(region.id), known)
            raise InputError(f"region[{index}] selects no tetrahedron; {cure}")
        materials.change(chosen, region.material, base.modulus or 1.0)
    return materials
