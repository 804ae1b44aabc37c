"""The surfaces of all parts as one mesh, and the bounds round its patches.

Positions are from each part's origin. A patch is a run of up to eight triangles, under one box of its part's tree. An
ellipsoid is listed as a triangle whose three corners are its centre.
"""

import warp as wp

from warpsim.kernels.collision.tree import MovingBox, PatchTree, set_box, velocity_bound
from warpsim.kernels.contact.proxies import ContactMaterial
from warpsim.kernels.core.extremes import higher, lesser
from warpsim.kernels.core.geometry import area_vector
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.sieve import PatchTable
from warpsim.kernels.core.spans import Span, span_along, span_of_values
from warpsim.kernels.core.team import Share, raise_to, span_of
from warpsim.kernels.explicit.points import CarriedPoints, frame_of, has_frame, motion_of, position_of

FLAT = 0.01  # the sine below which an edge is no convex edge, or two edges are parallel


@wp.struct
class Triangle:
    corners: wp.vec3i
    # Edge k runs from corner k to the next, and has the number 3 triangle + k. So that each point and edge is tested
    # once, one triangle owns it.
    wings: wp.vec3i  # for an edge that it owns, the far corner across it, or its own at a border; else -1
    owns: int  # a bit for each corner that it owns
    two_sided: int
    cloth: int
    lining: int  # whether it doubles others of its part
    sewn: int  # whether a corner is on a seam, whose other side it must not collide with


@wp.struct
class CollisionMesh:
    materials: wp.array[ContactMaterial]  # of the parts, and then of the collider shapes
    triangles: wp.array[Triangle]
    # per point
    part: wp.array[int]
    position: wp.array[wp.vec4]  # the fourth component is its thickness, or its radius
    velocity: wp.array[wp.vec4]  # while it is tracked; the fourth component is the most that spin adds on an ellipsoid
    thickness: wp.array[float]
    rest: wp.array[wp.vec3]
    rest_normal: wp.array[wp.vec3]
    fan_start: wp.array[int]
    fan: wp.array[wp.vec3i]  # the other two corners of each of its triangles, and whether that is two-sided
    radius: wp.array[float]  # the longest of its ellipsoid, or 0
    rest_shape: wp.array[wp.mat33]  # sum of radius^2 axis axis^T; empty without ellipsoids
    shape: wp.array[wp.mat33]
    # Visible vertices that simplifying has left out, by triangle. A watched one is a point, and sets the thickness.
    first_watched: wp.array[int]
    watched: wp.array[int]
    watched_shares: wp.array[wp.vec4]  # the thickness that each corner needs per unit of its height
    first_detail: wp.array[int]
    details: wp.array[wp.vec4]  # those that stay where they are over it: the weights of its corners, and a height


@wp.struct
class PatchBound:
    """A patch's box, with its thickness."""

    low: wp.vec4
    high: wp.vec4
    axis: wp.vec3  # its mean normal at the last search
    spread: float  # the angle round the axis that held its normals then, if its part touches itself


@wp.struct
class Patches:
    tree: PatchTree
    part: wp.array[int]
    first_triangle: wp.array[int]
    tables: wp.array[PatchTable]
    first_corner: wp.array[int]
    corners: wp.array[int]  # padded for kernels.core.spans
    first_ring: wp.array[int]
    ring: wp.array[int]  # its corners, and the points next to those
    first_around: wp.array[int]
    around: wp.array[wp.vec3i]  # of cloth: all triangles at its corners
    bounds: wp.array[PatchBound]  # at the last search
    velocity: wp.array[wp.vec4]  # while it is tracked: the middle of its points', and the most that any departs from it
    # per part
    refit: wp.array[int]  # whether this search bounds it again
    thicken: wp.array[int]  # and whether it finds its thickness again


@wp.func(inline=True)
def at(point: int, mesh: CollisionMesh) -> wp.vec3:
    return xyz(fetch(mesh.position, point))


@wp.func(inline=True)
def corners_of(corners: wp.vec3i, mesh: CollisionMesh) -> wp.mat33:
    return wp.matrix_from_rows(at(corners[0], mesh), at(corners[1], mesh), at(corners[2], mesh))


@wp.kernel
def track_points(
    share: Share,
    threads: int,
    count: wp.array[int],
    listed: wp.array[int],
    moving_parts: wp.array[int],
    points: CarriedPoints,
    mesh: CollisionMesh,
) -> None:
    span = span_of(share.first + wp.tid(), threads, count[0])
    for index in range(span[0], span[1], span[2]):
        point = listed[index]
        if moving_parts[mesh.part[point]] == 0:
            continue
        motion = motion_of(point, points)
        padding = mesh.thickness[point]
        spinning = float(0.0)
        if mesh.shape.shape[0] > 0 and mesh.radius[point] > 0.0:
            padding = mesh.radius[point]
        if mesh.shape.shape[0] > 0 and mesh.radius[point] > 0.0 and has_frame(point, points.first_influence):
            frame = frame_of(point, points)
            mesh.shape[point] = (
                points.frames.axes[frame] * mesh.rest_shape[point] * wp.transpose(points.frames.axes[frame])
            )
            spinning = padding * wp.length(xyz(fetch(points.frames.spin, frame)))
        put(mesh.position, point, padded(motion[0], padding))
        put(mesh.velocity, point, padded(motion[1], spinning))


@wp.kernel
def reset_thickness(corners: wp.array[int], fixed: wp.array[float], patches: Patches, mesh: CollisionMesh) -> None:
    point = corners[wp.tid()]
    if patches.thicken[mesh.part[point]] != 0:
        mesh.thickness[point] = fixed[point]


@wp.kernel
def thicken(share: Share, threads: int, patches: Patches, points: CarriedPoints, mesh: CollisionMesh) -> None:
    """The corners take the least squares that reach each watched vertex."""
    span = span_of(share.first + wp.tid(), threads, patches.part.shape[0])
    for patch in range(span[0], span[1], span[2]):
        if patches.thicken[patches.part[patch]] == 0:
            continue
        for face in range(patches.first_triangle[patch], patches.first_triangle[patch + 1]):
            triangle = mesh.triangles[face]
            corners = corners_of(triangle.corners, mesh)
            normal = wp.normalize(area_vector(corners))
            needed = wp.vec4()
            for k in range(mesh.first_watched[face], mesh.first_watched[face + 1]):
                height = wp.dot(normal, position_of(mesh.watched[k], points) - corners[0])
                height = wp.where(triangle.two_sided != 0, wp.abs(height), height)
                needed = higher(needed, height * fetch(mesh.watched_shares, k))
            for corner in range(3):
                raise_to(mesh.thickness, triangle.corners[corner], needed[corner])


@wp.kernel
def pad_corners(corners: wp.array[int], patches: Patches, mesh: CollisionMesh) -> None:
    point = corners[wp.tid()]
    if patches.thicken[mesh.part[point]] != 0:
        put(mesh.position, point, padded(at(point, mesh), mesh.thickness[point] + mesh.radius[point]))


@wp.func(inline=True)
def extents(patch: int, axes: wp.mat33, mesh: CollisionMesh, patches: Patches) -> Span:
    """Of a patch with its thickness, along three axes, which are columns."""
    rows = wp.matrix_from_rows(padded(axes[0], 0.0), padded(axes[1], 0.0), padded(axes[2], 0.0))
    return span_along(patches.first_corner, patches.corners, patch, mesh.position, rows)


@wp.func(inline=True)
def bound_velocity(patch: int, mesh: CollisionMesh, patches: Patches) -> None:
    span = span_of_values(patches.first_corner, patches.corners, patch, mesh.velocity)
    put(patches.velocity, patch, velocity_bound(span[0], span[1]))


@wp.kernel
def track_patches(
    share: Share,
    threads: int,
    count: wp.array[int],
    listed: wp.array[int],
    moving_parts: wp.array[int],
    mesh: CollisionMesh,
    patches: Patches,
) -> None:
    """Update the bounds of the listed patches in each substep, once their points are updated."""
    span = span_of(share.first + wp.tid(), threads, count[0])
    for index in range(span[0], span[1], span[2]):
        patch = listed[index]
        if moving_parts[patches.part[patch]] != 0:
            bound_velocity(patch, mesh, patches)


@wp.func(inline=True)
def convex_edges(triangle: Triangle, corners: wp.mat33, normal: wp.vec3, mesh: CollisionMesh) -> int:
    """A bit for each that it owns, and where the next face falls away, or ends. Cloth may fold at any."""
    bits = int(0)
    for k in range(3):
        if triangle.wings[k] >= 0:
            wing = at(triangle.wings[k], mesh) - corners[k]
            height = wp.dot(normal, wing)
            bends = height * height > FLAT * FLAT * wp.length_sq(wing) * 0.25 and (
                height < 0.0 or triangle.two_sided != 0
            )
            ends = wp.dot(wp.cross(corners[(k + 1) % 3] - corners[k], wing), normal) > 0.0
            bits |= int(bends or ends or triangle.cloth != 0) << k
    return bits


@wp.kernel
def bound_patches(share: Share, threads: int, mesh: CollisionMesh, patches: Patches) -> None:
    span = span_of(share.first + wp.tid(), threads, patches.part.shape[0])
    for patch in range(span[0], span[1], span[2]):
        if patches.refit[patches.part[patch]] == 0:
            continue
        first = patches.first_triangle[patch]
        stop = patches.first_triangle[patch + 1]
        area = wp.vec3()
        for face in range(first, stop):
            area += area_vector(corners_of(mesh.triangles[face].corners, mesh))
        box = extents(patch, wp.identity(3, float), mesh, patches)
        bound = PatchBound(box[0], box[1], wp.normalize(area), 0.0)
        if mesh.materials[patches.part[patch]].touches_itself != 0:
            cosine = float(1.0)
            for face in range(first, stop):
                normal = wp.normalize(area_vector(corners_of(mesh.triangles[face].corners, mesh)))
                cosine = lesser(cosine, wp.where(mesh.triangles[face].two_sided != 0, -1.0, wp.dot(bound.axis, normal)))
            bound.spread = wp.acos(cosine)
        patches.bounds[patch] = bound
        bound_velocity(patch, mesh, patches)
        set_box(patches.tree.slot[patch], MovingBox(box[0], box[1], fetch(patches.velocity, patch)), patches.tree)
