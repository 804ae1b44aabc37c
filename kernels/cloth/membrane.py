"""Stretch and shear in the weave's frame, where u and v are the deformed yarns and s the greatest stretch:

energy = area/2 (along (|u| - 1)^2 + across (|v| - 1)^2 + shear (u . v)^2 + stop max(s - limit, 0)^2)

A viscosity acts on the change of the first three strains during the step.
"""

import warp as wp

from warpsim.kernels.core.lanes import accumulate, fetch, padded, xyz


@wp.struct
class Weave:
    nodes: wp.vec3i
    part: int
    along: wp.vec3  # u is the sum of these times the corners
    across: wp.vec3
    stiffness: wp.vec4  # times the area: along, across, shear and stop
    limit: float


@wp.struct
class Yarns:
    """A triangle's yarns at the start of the step."""

    u: wp.vec3
    v: wp.vec3
    strain: wp.vec3


@wp.func(inline=True)
def yarns_of(panel: Weave, values: wp.array[wp.vec4]) -> tuple[wp.vec3, wp.vec3]:
    first = xyz(fetch(values, panel.nodes[1]) - fetch(values, panel.nodes[0]))
    second = xyz(fetch(values, panel.nodes[2]) - fetch(values, panel.nodes[0]))
    return panel.along[1] * first + panel.along[2] * second, panel.across[1] * first + panel.across[2] * second


@wp.kernel
def remember(panels: wp.array[Weave], start: wp.array[wp.vec4], yarns: wp.array[Yarns]) -> None:
    u, v = yarns_of(panels[wp.tid()], start)
    yarns[wp.tid()] = Yarns(u, v, wp.vec3(wp.length(u) - 1.0, wp.length(v) - 1.0, wp.dot(u, v)))


@wp.kernel
def add_gradient(
    threads: int,
    panels: wp.array[Weave],
    yarns: wp.array[Yarns],
    viscosity: float,
    awake: wp.array[int],
    delta: wp.array[wp.vec4],
    gradient: wp.array[wp.vec4],
) -> None:
    for index in range(wp.tid(), panels.shape[0], threads):
        panel = panels[index]
        if awake[panel.part] == 0:
            continue
        before = yarns[index]
        du, dv = yarns_of(panel, delta)
        u = before.u + du
        v = before.v + dv
        lengths = wp.vec2(wp.length(u) + 1.0e-12, wp.length(v) + 1.0e-12)
        change = wp.vec3(
            wp.dot(du, u + before.u) / (lengths[0] + before.strain[0] + 1.0),
            wp.dot(dv, v + before.v) / (lengths[1] + before.strain[1] + 1.0),
            wp.dot(du, v) + wp.dot(before.u, dv),
        )
        strain = before.strain + change
        stiffness = xyz(panel.stiffness)
        stress = wp.cw_mul(stiffness, strain + viscosity * change)
        energy = 0.5 * wp.dot(stiffness, wp.cw_mul(strain, strain) + viscosity * wp.cw_mul(change, change))
        second = wp.vec3(stress[0] / lengths[0], stress[1] / lengths[1], stress[2])  # Piola-Kirchhoff's
        half = 0.5 * (lengths[0] * lengths[0] - lengths[1] * lengths[1])
        radius = wp.sqrt(half * half + strain[2] * strain[2] + 1.0e-12)
        square = lengths[1] * lengths[1] + half + radius
        if square > panel.limit * panel.limit:
            excess = wp.sqrt(square) - panel.limit
            energy += 0.5 * panel.stiffness[3] * excess * excess
            tension = 0.5 * panel.stiffness[3] * excess / (wp.sqrt(square) * radius)
            second += tension * wp.vec3(radius + half, radius - half, strain[2])
        on_u = second[0] * u + second[2] * v
        on_v = second[1] * v + second[2] * u
        for k in range(3):
            accumulate(gradient, panel.nodes[k], padded(panel.along[k] * on_u + panel.across[k] * on_v, energy / 3.0))
