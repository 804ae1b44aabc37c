"""The change of cloth's stretching gradient along a direction, as in kernels.adjoint.elements.

The second Piola-Kirchhoff stress S is a function of the metric m = (u . u, v . v, u . v) of the yarns u and v. Its
virtual work is S . e, with e = (u . du, v . dv, u . dv + v . du).
"""

import warp as wp

from warpsim.kernels.cloth.membrane import Weave, yarns_of
from warpsim.kernels.core.lanes import accumulate, padded


@wp.func(inline=True)
def strain_change(u: wp.vec3, v: wp.vec3, du: wp.vec3, dv: wp.vec3) -> wp.vec3:
    return wp.vec3(wp.dot(u, du), wp.dot(v, dv), wp.dot(u, dv) + wp.dot(v, du))


@wp.func(inline=True)
def on_yarns(
    stress: wp.vec3, of_metric: wp.vec3, u: wp.vec3, v: wp.vec3, du: wp.vec3, dv: wp.vec3
) -> tuple[wp.vec3, wp.vec3]:
    """The cotangents of u and v: through e under this stress, and through m."""
    on_u = stress[0] * du + stress[2] * dv + (2.0 * of_metric[0]) * u + of_metric[2] * v
    on_v = stress[1] * dv + stress[2] * du + (2.0 * of_metric[1]) * v + of_metric[2] * u
    return on_u, on_v


@wp.struct
class PrincipalStretches:
    """Their squares are mean +- radius, where the radius is the length of (half, u . v) and half is (m0 - m1) / 2."""

    stretches: wp.vec2
    radius: float
    axis: wp.vec3  # (half, -half, u . v) / radius


@wp.func(inline=True)
def principal_stretches(metric: wp.vec3) -> PrincipalStretches:
    half = 0.5 * (metric[0] - metric[1])
    radius = wp.sqrt(half * half + metric[2] * metric[2] + 1.0e-12)
    squares = wp.vec2(metric[1] + half + radius, wp.abs(metric[1] + half - radius) + 1.0e-12)
    stretches = wp.vec2(wp.sqrt(squares[0]), wp.sqrt(squares[1]))
    return PrincipalStretches(stretches, radius, wp.vec3(half, -half, metric[2]) * (1.0 / radius))


@wp.func(inline=True)
def stress_of_pulls(principal: PrincipalStretches, pulls: wp.vec2) -> wp.vec3:
    """S, from its principal values."""
    return (0.5 * (pulls[0] + pulls[1])) * wp.vec3(1.0, 1.0, 0.0) + (0.5 * (pulls[0] - pulls[1])) * principal.axis


@wp.func(inline=True)
def pulls_cotangent(principal: PrincipalStretches, of_stress: wp.vec3) -> wp.vec2:
    mean, along = of_stress[0] + of_stress[1], wp.dot(of_stress, principal.axis)
    return 0.5 * wp.vec2(mean + along, mean - along)


@wp.func(inline=True)
def metric_cotangent(
    principal: PrincipalStretches, pulls: wp.vec2, of_stress: wp.vec3, of_stretches: wp.vec2
) -> wp.vec3:
    """Through the stretches, and through the turn of the axis."""
    of_squares = 0.5 * wp.cw_div(of_stretches, principal.stretches)
    turning = 0.5 * (pulls[0] - pulls[1]) / principal.radius
    of_radius = of_squares[0] - of_squares[1] - turning * wp.dot(of_stress, principal.axis)
    of_half = turning * (of_stress[0] - of_stress[1]) + of_radius * principal.axis[0]
    of_mean = of_squares[0] + of_squares[1]
    of_shear = turning * of_stress[2] + of_radius * principal.axis[2]
    return wp.vec3(0.5 * (of_mean + of_half), 0.5 * (of_mean - of_half), of_shear)


@wp.func(inline=True)
def weave_strain(u: wp.vec3, v: wp.vec3) -> wp.vec3:
    return wp.vec3(wp.length(u) - 1.0, wp.length(v) - 1.0, wp.dot(u, v))


@wp.func(inline=True)
def add_to_corners(panel: Weave, on_u: wp.vec3, on_v: wp.vec3, result: wp.array[wp.vec4]) -> None:
    for k in range(3):
        accumulate(result, panel.nodes[k], padded(panel.along[k] * on_u + panel.across[k] * on_v, 0.0))


@wp.struct
class WeaveCotangents:
    start_strain: wp.array[wp.vec3]
    stiffness: wp.array[wp.vec4]


@wp.kernel
def add_product(
    panels: wp.array[Weave],
    viscosity: float,
    start: wp.array[wp.vec4],
    position: wp.array[wp.vec4],
    direction: wp.array[wp.vec4],
    pulls: bool,
    cotangents: WeaveCotangents,
    result: wp.array[wp.vec4],
) -> None:
    """For kernels.cloth.membrane."""
    panel = panels[wp.tid()]
    u, v = yarns_of(panel, position)
    du, dv = yarns_of(panel, direction)
    start_u, start_v = yarns_of(panel, start)
    strain = weave_strain(u, v)
    lengths = wp.vec3(strain[0] + 1.0, strain[1] + 1.0, 1.0) + wp.vec3(1.0e-12)
    loaded = wp.cw_div(strain + viscosity * (strain - weave_strain(start_u, start_v)), lengths)
    moduli = wp.vec3(panel.stiffness[0], panel.stiffness[1], panel.stiffness[2])
    stress = wp.cw_mul(moduli, loaded)
    e = strain_change(u, v, du, dv)
    of_strain = wp.cw_div(wp.cw_mul(moduli, e), lengths)
    of_metric = (1.0 + viscosity) * of_strain
    for k in range(2):
        of_metric[k] = (of_metric[k] - stress[k] * e[k] / lengths[k]) / (2.0 * lengths[k])

    principal = principal_stretches(wp.vec3(wp.length_sq(u), wp.length_sq(v), strain[2]))
    stretch = principal.stretches[0]
    of_stop = float(0.0)
    if stretch > panel.limit:
        stop = wp.vec2(panel.stiffness[3] * (1.0 - panel.limit / stretch), 0.0)
        of_pull = pulls_cotangent(principal, e)[0]
        of_stretch = of_pull * panel.stiffness[3] * panel.limit / (stretch * stretch)
        stress += stress_of_pulls(principal, stop)
        of_metric += metric_cotangent(principal, stop, e, wp.vec2(of_stretch, 0.0))
        of_stop = of_pull * (1.0 - panel.limit / stretch)
    on_u, on_v = on_yarns(stress, of_metric, u, v, du, dv)
    add_to_corners(panel, on_u, on_v, result)
    if pulls:
        cotangents.start_strain[wp.tid()] = cotangents.start_strain[wp.tid()] - viscosity * of_strain
        cotangents.stiffness[wp.tid()] = cotangents.stiffness[wp.tid()] + padded(wp.cw_mul(loaded, e), of_stop)


@wp.kernel
def recall(
    panels: wp.array[Weave], start: wp.array[wp.vec4], cotangents: WeaveCotangents, result: wp.array[wp.vec4]
) -> None:
    """The reverse of `membrane.remember`."""
    u, v = yarns_of(panels[wp.tid()], start)
    of_strain = cotangents.start_strain[wp.tid()]
    cotangents.start_strain[wp.tid()] = wp.vec3()
    on_u = of_strain[0] * wp.normalize(u) + of_strain[2] * v
    add_to_corners(panels[wp.tid()], on_u, of_strain[1] * wp.normalize(v) + of_strain[2] * u, result)
