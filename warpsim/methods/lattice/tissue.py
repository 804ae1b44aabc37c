"""A character's materials and matrices, with its stiffness found from a frequency where none is given."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from warpsim.arrays import Floats
from warpsim.fem.materials import Materials, assign_materials
from warpsim.geometry.graphs import components
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.integrals import Integrals, Pieces
from warpsim.methods.protocol import BodyInfo

# Without `young` or `frequency`, the loosest flesh gives under acceleration as a mass on a spring of this frequency.
LOOSEST_HZ, LOOSEST_SHARE = 3.0, 0.01  # of the surface
SOFT_BONE_HZ = 4.0
BONE_RADIUS = 0.35  # of the flesh's
THINNEST_BONE = 0.15  # lattice spacings; the integration sees nothing thinner
TWIST = 8.0  # the springs within a bone's radius, in shear moduli over that radius squared


@dataclass(frozen=True)
class Tissue:
    materials: Materials
    mass: sparse.csr_array
    drag: sparse.csr_array  # the damping matrix, which acts on motion relative to the skeleton
    scalar_stiffness: sparse.csr_array  # stands for the pieces in any pose
    pieces: Pieces
    info: BodyInfo


def prepare_tissue(character: Character, middles: Floats) -> Tissue:
    """`middles` are those of the fine tetrahedra at frame 0, in world space."""
    body, space, anatomy = character.body, character.space, character.anatomy
    regions = character.regions()
    joint, given = regions.argmax(axis=1), body.settings.material
    materials = assign_materials(body, middles, np.zeros(len(middles), np.int64))
    for table, chosen in zip(body.settings.flesh, anatomy.matches, strict=True):
        materials.change(chosen[joint], table.material, given.young or 1.0)
    integrals, volume = Integrals(space, regions), space.volume
    mass = integrals.products(volume * materials.density)

    def stiffness(softness: Floats) -> tuple[Pieces, Floats, Floats]:
        mu, lam = (volume * modulus / softness for modulus in materials.lame())
        twist = mu * _twist_springs(character, joint)
        loose = volume * materials.density * (2.0 * np.pi * SOFT_BONE_HZ) ** 2 * (regions @ anatomy.soft) / softness
        pieces, (twisting, holding) = integrals.pieces(mu, lam, [twist * (1.0 - regions @ anatomy.soft), loose])
        return replace(pieces, spring=twisting), holding, 2.0 * mu + lam / 3.0

    # The stiffness is found before `softness` acts, so that softening one joint stiffens no other.
    plain = stiffness(np.ones(len(volume)))
    lowest, loosest = _frequencies(character, plain[0], mass)
    scale = 1.0 if given.young else (given.frequency / lowest) ** 2 if given.frequency else (LOOSEST_HZ / loosest) ** 2
    softness = regions @ anatomy.softness
    pieces, holding, scalar = plain if (anatomy.softness == 1).all() else stiffness(softness)
    pieces = replace(pieces, stiffness=scale * pieces.stiffness, spring=scale * pieces.spring + holding)
    lowest *= np.sqrt(scale)
    springs = sparse.csr_array((pieces.spring, (pieces.row, pieces.column)), shape=mass.shape)
    drag = 4.0 * np.pi * lowest / np.sqrt(softness) * materials.damping * materials.density  # 2 zeta omega rho
    total = float(volume @ materials.density)
    return Tissue(
        materials=replace(materials, young=scale * materials.young / softness),
        mass=mass,
        drag=integrals.products(volume * drag),
        scalar_stiffness=sparse.csr_array(scale * integrals.laplacian(scalar) + springs),
        pieces=pieces,
        info=BodyInfo(
            "lattice", total, len(space.control.cells.corners), given.young or float(scale), (float(lowest),)
        ),
    )


def _twist_springs(character: Character, joint: np.ndarray) -> Floats:
    """Per tetrahedron, over its shear modulus. A loose part with no bone in it hangs on such springs all over."""
    space, anatomy = character.space, character.anatomy
    middles, springs = space.nodes[space.tets].mean(axis=1), np.zeros(len(joint))
    radius = np.maximum(BONE_RADIUS * anatomy.radius, THINNEST_BONE * character.spacing)
    for own in np.unique(joint):
        distance = anatomy.distances(middles[joint == own], own)
        springs[joint == own] = TWIST * np.exp(-np.square(distance / radius[own])) / radius[own] ** 2
    island = components(len(space.nodes), space.levels[-1].edges())
    unheld = ~np.isin(island[space.tets[:, 0]], island[np.flatnonzero(space.control.bone >= 0)])
    return max(character.body.settings.lattice.twist, 1e-4) * springs + unheld * TWIST / radius[joint] ** 2


def _frequencies(character: Character, pieces: Pieces, mass: sparse.csr_array) -> tuple[float, float]:
    """Hz, on the coarse lattice with soft bones held: of the lowest mode, and of the loosest flesh."""
    space, anatomy = character.space, character.anatomy
    held = (space.control.bone >= 0) | (character.weights[: space.coarse] @ anatomy.soft > 0.5) * ~anatomy.soft.all()
    free = np.flatnonzero(~held) if not held.all() else np.arange(space.coarse)
    unknown = (3 * free[:, None] + np.arange(3)).ravel()
    stiffness = sparse.csc_array(pieces.summed(mass.shape[0])[unknown][:, unknown])
    inertia = sparse.csc_array(sparse.kron(mass[free][:, free], np.eye(3)))
    factor = splu(sparse.csc_array(stiffness + 1e-9 * sparse.diags_array(stiffness.diagonal())))
    inverse = LinearOperator(stiffness.shape, factor.solve, dtype=float)
    lowest = eigsh(stiffness, 1, inertia, sigma=0.0, OPinv=inverse, v0=np.ones(len(unknown)), tol=1e-6)[0][0]

    load = mass[free][:, : space.coarse].sum(axis=1)
    sags = factor.solve(np.kron(load[:, None], np.eye(3))).reshape(len(free), 9)
    sag = np.linalg.norm(space.values_at(space.samples)[:, free] @ sags, axis=1) / np.sqrt(3.0)
    loosest = np.quantile(sag, 1.0 - LOOSEST_SHARE, weights=character.area, method="inverted_cdf") or 1.0 / lowest
    return np.sqrt(lowest) / (2.0 * np.pi), 1.0 / (2.0 * np.pi * np.sqrt(loosest))
