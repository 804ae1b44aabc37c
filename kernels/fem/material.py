"""The stress of an element (the local step of Li et al., Eq. 5, for true materials).

With R the rotation nearest to F, D = F - R, t = tr(R^T D) and j = det F - 1, every material is

    psi = a |D|^2 + b/2 t^2 + c/2 j^2 + d (t - j)

(see `fem.materials`), and viscosity is p |C - C*|^2 + q/2 tr(C - C*)^2 with C = F^T F, which no rigid motion changes.
The coefficients are already multiplied by the element's volume.
"""

import warp as wp

from warpsim.kernels.core.lanes import load, load_symmetric, store_symmetric
from warpsim.kernels.core.rotation import cofactor

COEFFICIENTS = 6  # the first rows of an element's model
VISCOUS = 4  # the first of them that is of viscosity
METRICS = 12  # the first rows of its strain: C*, then C of the last step


@wp.func(inline=True)
def elastic_stress(f: wp.mat33, r: wp.mat33, model: wp.array[float], at: wp.int64) -> tuple[wp.mat33, float]:
    """d psi / dF, and psi."""
    a = load(model, at, 0)
    b = load(model, at, 1)
    c = load(model, at, 2)
    d = load(model, at, 3)
    stretch = f - r
    squared = wp.ddot(stretch, stretch)
    t = wp.ddot(r, stretch)
    excess = 0.5 * (t * t - squared) + wp.determinant(stretch)  # j - t, without cancellation
    j = t + excess
    energy = a * squared + 0.5 * (b * t * t + c * j * j) - d * excess
    return (2.0 * a) * stretch + (b * t + d) * r + (c * j - d) * cofactor(f), energy


@wp.func(inline=True)
def shear_modulus(model: wp.array[float], at: wp.int64) -> float:
    """mu, times the element's volume."""
    return load(model, at, 0) + 0.5 * load(model, at, 3)


@wp.func(inline=True)
def viscous_stress(
    f: wp.mat33, model: wp.array[float], at: wp.int64, relaxed: wp.mat33, viscous: float
) -> tuple[wp.mat33, float]:
    """The viscosity's d energy / dF, and its energy. `relaxed` is C*, and `viscous` a factor on p and q."""
    p = load(model, at, VISCOUS) * viscous
    q = load(model, at, VISCOUS + 1) * viscous
    change = wp.transpose(f) * f - relaxed
    swell = wp.trace(change)
    energy = p * wp.ddot(change, change) + 0.5 * q * swell * swell
    return f * ((4.0 * p) * change + wp.diag(wp.vec3(2.0 * q * swell))), energy


@wp.func(inline=True)
def stress_of(
    f: wp.mat33, r: wp.mat33, model: wp.array[float], at: wp.int64, relaxed: wp.mat33, viscous: float
) -> tuple[wp.mat33, float]:
    """d energy / dF, and the energy."""
    stress, energy = elastic_stress(f, r, model, at)
    drag, lost = viscous_stress(f, model, at, relaxed, viscous)
    return stress + drag, energy + lost


@wp.func(inline=True)
def elastic_part(f: wp.mat33, strain: wp.array[float], past: wp.int64) -> wp.mat33:
    """All of F is elastic, unless the element can yield (kernels.fem.plasticity)."""
    return f


@wp.func(inline=True)
def remember_metric(f: wp.mat33, carryover: float, strain: wp.array[float], at: wp.int64) -> None:
    """C* = C + carryover (C - last C): the strain from which the next rate of strain is measured."""
    now = wp.transpose(f) * f
    store_symmetric(strain, at, 0, now + carryover * (now - load_symmetric(strain, at, 6)))
    store_symmetric(strain, at, 6, now)


@wp.func(inline=True)
def relax_metric(f: wp.mat33, share: float, strain: wp.array[float], at: wp.int64) -> None:
    """C* goes this share of the way to C."""
    store_symmetric(strain, at, 0, wp.lerp(load_symmetric(strain, at, 0), wp.transpose(f) * f, share))
