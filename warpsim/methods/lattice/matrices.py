"""A character's materials and matrices, with its stiffness found from a frequency where none is given."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from warpsim.arrays import Floats, Ints, coordinate_rows
from warpsim.cache import cached
from warpsim.fem.materials import Materials, paint_materials, region_materials
from warpsim.geometry.graphs import components
from warpsim.geometry.volume import Embedding
from warpsim.methods.lattice.calibration import Shaking
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.integrals import Integrals, Pieces
from warpsim.protocol import BodyInfo
from warpsim.scene.painted import LEAST_FACTOR, weights_at

FLESH_LAG, SOFT_BONE_LAG = 0.045, 0.08  # sizes, at the most, for a stiffness that the clip decides
LOOSEST_SHARE = 0.01  # of the surface
BONE_RADIUS, SKULL_RADIUS = 0.35, 0.7  # of the flesh's
TETHER = 0.5  # the springs from layered flesh to the skinned pose, in shear moduli over the flesh's radius squared
THINNEST_BONE = 0.15  # lattice spacings; the integration sees nothing thinner
TWIST = 8.0  # the springs within a bone's radius, in shear moduli over that radius squared


@dataclass(frozen=True)
class RegionsAlone:
    """For each blended piece, the integrals over all the material in its region, without the skin weights."""

    pieces: Pieces
    mass: Floats
    drag: Floats
    shares: sparse.csr_array  # W, regions by functions


@dataclass(frozen=True)
class FleshMatrices:
    materials: Materials
    mass: sparse.csr_array
    drag: sparse.csr_array  # the damping matrix, which acts on motion relative to the skeleton
    scalar_stiffness: sparse.csr_array  # stands for the pieces in any pose
    pieces: Pieces
    info: BodyInfo
    alone: RegionsAlone | None


@cached
def prepare_matrices(character: Character, middles: Floats, shaking: Shaking) -> FleshMatrices:
    """`middles` are those of the fine tetrahedra at frame 0, in world space."""
    body, space, anatomy = character.body, character.space, character.anatomy
    regions = character.regions()
    joint, given = regions.argmax(axis=1), body.settings.material
    at_rest = body.to_world(space.nodes[space.tets].mean(axis=1))
    materials = region_materials(body, middles, np.zeros(len(middles), np.int64), at_rest)
    for table, chosen in zip(body.settings.flesh, anatomy.matches, strict=True):
        materials.change(chosen[joint], table.material, given.modulus or 1.0)
    paint_materials(materials, body, at_rest)
    integrals, volume = Integrals(space, regions), space.volume
    mass = integrals.products(volume * materials.density)
    on_soft_bone = character.at_vertices[shaking.vertices].of(character.weights @ anatomy.soft[:, None])[:, 0] > 0.5
    soft_hertz = shaking.frequency_for(SOFT_BONE_LAG, np.where(on_soft_bone, 1.0, np.inf), given.damping_in("lattice"))

    def stiffness(softness: Floats, integrals: Integrals = integrals) -> tuple[Pieces, Floats, Floats]:
        mu, lam = (volume * modulus / softness for modulus in materials.lame())
        twist = mu * _twist_springs(character, joint)
        loose = volume * materials.density * (2.0 * np.pi * soft_hertz) ** 2 * (regions @ anatomy.soft) / softness
        pieces, (twisting, holding) = integrals.pieces(mu, lam, [twist * (1.0 - regions @ anatomy.soft), loose])
        return replace(pieces, spring=twisting), holding, 2.0 * mu + lam / 3.0

    # The stiffness is found before `softness` acts, so that softening one joint stiffens no other.
    plain = stiffness(np.ones(len(volume)))
    lowest, loosest, local = _frequencies(character, plain[0], mass, shaking.vertices)
    if given.modulus or given.frequency:
        scale = (given.frequency / lowest) ** 2 if given.frequency else 1.0
    else:
        relative = np.where(on_soft_bone, np.inf, local / loosest)
        scale = (shaking.frequency_for(FLESH_LAG, relative, given.damping_in("lattice")) / loosest) ** 2
    painted = weights_at(at_rest, body.asset, body.points, body.settings.maps.softness).clip(LEAST_FACTOR)
    softness = painted * (regions @ anatomy.softness)
    pieces, holding, scalar = plain if (anatomy.softness == 1).all() and (painted == 1).all() else stiffness(softness)
    pieces = replace(pieces, stiffness=scale * pieces.stiffness, spring=scale * pieces.spring + holding)
    lowest, loosest = lowest * np.sqrt(scale), loosest * np.sqrt(scale)
    # Left to its default, damping must not hang on one slack corner's mode.
    damped = max(lowest, loosest) if given.damping is None else lowest
    springs = sparse.csr_array((pieces.spring, (pieces.row, pieces.column)), shape=mass.shape)
    drag = 4.0 * np.pi * damped / np.sqrt(softness) * materials.damping * materials.density  # 2 zeta omega rho
    alone = None
    if body.settings.lattice.elasticity == "regional":
        whole = Integrals(space, sparse.csr_array(1.0 * (regions > 0)))
        flesh_pieces, held, _ = stiffness(softness, whole)
        flesh_pieces = replace(
            flesh_pieces, stiffness=scale * flesh_pieces.stiffness, spring=scale * flesh_pieces.spring + held
        )
        inertias = whole.pieces(0.0 * volume, 0.0 * volume, [volume * materials.density, volume * drag])[1]
        alone = RegionsAlone(flesh_pieces, inertias[0], inertias[1], integrals.shares(volume))
    total = float(volume @ materials.density)
    return FleshMatrices(
        materials=replace(materials, young=scale * materials.young / softness),
        mass=mass,
        drag=integrals.products(volume * drag),
        scalar_stiffness=sparse.csr_array(scale * integrals.laplacian(scalar) + springs),
        pieces=pieces,
        info=BodyInfo(
            "lattice", total, len(space.control.cells.corners), given.modulus or float(scale), (float(lowest),)
        ),
        alone=alone,
    )


def _twist_springs(character: Character, joint: np.ndarray) -> Floats:
    """Per tetrahedron, over its shear modulus. A loose part with no bone in it hangs on such springs all over."""
    space, anatomy = character.space, character.anatomy
    middles, springs = space.nodes[space.tets].mean(axis=1), np.zeros(len(joint))
    radius = np.maximum(
        np.where(anatomy.is_skull, SKULL_RADIUS, BONE_RADIUS) * anatomy.radius, THINNEST_BONE * character.spacing
    )
    for bone in np.unique(joint):
        distance = anatomy.distances(middles[joint == bone], bone)
        springs[joint == bone] = TWIST * np.exp(-np.square(distance / radius[bone])) / radius[bone] ** 2
    component = components(len(space.nodes), space.levels[-1].edges())
    unheld = ~np.isin(component[space.tets[:, 0]], component[np.flatnonzero(space.control.bone >= 0)])
    settings, thickness = character.body.settings.lattice, np.maximum(anatomy.radius, 0.05 * character.spacing)
    tethers = np.where(unheld, TWIST, TETHER * (not settings.raw)) / thickness[joint] ** 2
    return max(settings.twist, 1e-4) * springs + tethers


def _frequencies(
    character: Character, pieces: Pieces, mass: sparse.csr_array, vertices: Ints
) -> tuple[float, float, Floats]:
    """Hz, on the coarse lattice with soft bones held: of the lowest mode, of the loosest flesh, and at `vertices`.

    Flesh that sags by d under a unit acceleration counts as a mass on a spring, with omega^2 = 1 / d.
    """
    space, anatomy = character.space, character.anatomy
    held = (space.control.bone >= 0) | (character.weights[: space.coarse] @ anatomy.soft > 0.5) * ~anatomy.soft.all()
    free = np.flatnonzero(~held) if not held.all() else np.arange(space.coarse)
    unknown = coordinate_rows(free)
    stiffness = sparse.csc_array(pieces.summed(mass.shape[0])[unknown][:, unknown])
    inertia = sparse.csc_array(sparse.kron(mass[free][:, free], np.eye(3)))
    factor = splu(sparse.csc_array(stiffness + 1e-9 * sparse.diags_array(stiffness.diagonal())))
    inverse = LinearOperator(stiffness.shape, factor.solve, dtype=float)
    lowest = eigsh(stiffness, 1, inertia, sigma=0.0, OPinv=inverse, v0=np.ones(len(unknown)), tol=1e-6)[0][0]

    load = mass[free][:, : space.coarse].sum(axis=1)
    sags = factor.solve(np.kron(load[:, None], np.eye(3))).reshape(len(free), 9)

    def sag_at(points: Embedding) -> Floats:
        return np.linalg.norm(space.values_at(points)[:, free] @ sags, axis=1) / np.sqrt(3.0) + 1e-6 / lowest

    loosest = np.quantile(sag_at(space.samples), 1.0 - LOOSEST_SHARE, weights=character.area, method="inverted_cdf")
    local = sag_at(character.at_vertices[vertices])
    return np.sqrt(lowest) / (2.0 * np.pi), float(loosest) ** -0.5 / (2.0 * np.pi), local**-0.5 / (2.0 * np.pi)
