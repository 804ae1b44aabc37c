"""The Hessian of the inner energy in the present shape, summed into a matrix of kernels.core.refactoring.

That of an element comes from central differences of its own gradient, so it needs no code for each material. Each
element has a private copy of its corners, and thus one evaluation probes them all. Probe 0 is of the shape itself; then
each coordinate of each edge from the first corner is nudged forward, and then backward.

Each kernel that sums has one thread, so these are for the CPU.
"""

import warp as wp

from warpsim.kernels.core.lanes import accumulate, edge_rows, fetch, put, xyz
from warpsim.kernels.core.refactoring import BlockMatrix, add_block
from warpsim.kernels.core.rotation import cofactor
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.fem.tetrahedra import PatchMember


@wp.struct
class Probes:
    """Of elements with the same number of corners."""

    corners: int  # that number
    nodes: wp.array[int]  # these three have a row for each corner of each element
    position: wp.array[wp.vec4]  # from its first corner
    gradient: wp.array[wp.vec4]
    part: wp.array[int]
    nudge: wp.array[float]  # m
    # By [column][element][corner]: the gradient in column 0, and then its derivative by each coordinate of each edge.
    found: wp.array[wp.vec4]
    probe: wp.array[int]  # one number: the probe that is next


@wp.func(inline=True)
def first_found(probes: wp.ref[Probes], element: int, column: int) -> int:
    return column * probes.nodes.shape[0] + element * probes.corners


@wp.func(inline=True)
def found_at(probes: wp.ref[Probes], element: int, column: int, corner: int) -> wp.vec3d:
    return wp.vec3d(xyz(fetch(probes.found, first_found(probes, element, column) + corner)))


@wp.kernel
def nudge(position: wp.array[wp.vec4], due: wp.array[int], probes: Probes) -> None:
    """Note what the last probe found, and place the corners for the next."""
    probe, corners = probes.probe[0], probes.corners
    is_backward = probe % 2 == 1 and probe > 1  # the last one
    unit_move = wp.vec4()
    unit_move[(probe + 5) // 2 % 3] = wp.where(probe % 2 == 1, 1.0, -1.0)
    for element in range(probes.part.shape[0]):
        if due[probes.part[element]] == 0:
            continue
        first, found = element * corners, first_found(probes, element, probe // 2)
        rate = 0.5 / probes.nudge[element]
        for k in range(corners):
            gradient = fetch(probes.gradient, first + k)
            put(
                probes.found,
                found + k,
                wp.where(is_backward, rate * (fetch(probes.found, found + k) - gradient), gradient),
            )
            put(probes.gradient, first + k, wp.vec4())
        corner = 1 + (probe - 1) // 6
        origin = fetch(position, probes.nodes[first])
        for k in range(wp.where(probe == 0, 0, corner - 1), wp.where(probe == 0, corners, wp.min(corner + 1, corners))):
            put(probes.position, first + k, fetch(position, probes.nodes[first + k]) - origin)
        if probe > 0 and corner < corners:
            accumulate(probes.position, first + corner, probes.nudge[element] * unit_move)


@wp.kernel
def count_probe(probes: Probes, going: wp.array[int]) -> None:
    probes.probe[0] += 1
    going[0] = int(probes.probe[0] <= 6 * (probes.corners - 1))


@wp.func(inline=True)
def differenced(probes: wp.ref[Probes], element: int, i: int, j: int) -> wp.mat33d:
    """The block of two corners other than the first: the mean of the two ways in which it was found."""
    block = wp.mat33d()
    for axis in range(3):
        block[axis] = found_at(probes, element, 3 * i - 2 + axis, j)
    for axis in range(3):
        column = found_at(probes, element, 3 * j - 2 + axis, i)
        for row in range(3):
            block[row, axis] += column[row]
    return wp.float64(0.5) * block


@wp.kernel
def add_elements(due: wp.array[int], probes: Probes, scratch: wp.array2d[wp.mat33d], matrix: BlockMatrix) -> None:
    """A thin body bends by turning its elements, and resists that far less than the differences err. So each H is
    mended to be exact for turns, which no energy here depends on: H Q = G, where Q and G are how a small turn changes
    the edges and the gradient. The least symmetric change that does so is U P^T + P U^T, with

        P = Q (Q^T Q)^-1,    U = R - P Q^T R / 2,    R = G - H Q
    """
    p, u, sums = scratch[0], scratch[1], scratch[2]
    for element in range(probes.part.shape[0]):
        if due[probes.part[element]] == 0:
            continue
        first = element * probes.corners
        moments = wp.mat33d()
        for i in range(1, probes.corners):
            p[i] = wp.skew(wp.vec3d(xyz(fetch(probes.position, first + i))))
            u[i] = wp.skew(found_at(probes, element, 0, i))
            moments -= p[i] * p[i]
        torques = wp.mat33d()
        for i in range(1, probes.corners):
            left = u[i]
            for j in range(1, probes.corners):
                left -= differenced(probes, element, i, j) * p[j]
            u[i] = left
            torques -= p[i] * left
        inverse_moments = wp.inverse(moments)
        for i in range(1, probes.corners):
            p[i] = p[i] * inverse_moments
            u[i] = u[i] - wp.float64(0.5) * (p[i] * torques)
            sums[i] = wp.mat33d()

        for i in range(1, probes.corners):
            for j in range(1, i + 1):
                block = differenced(probes, element, i, j) + u[i] * wp.transpose(p[j]) + p[i] * wp.transpose(u[j])
                add_block(matrix, probes.nodes[first + i], probes.nodes[first + j], block)
                sums[i] = sums[i] + block
                if j < i:
                    sums[j] = sums[j] + wp.transpose(block)
        whole = wp.mat33d()
        for i in range(1, probes.corners):  # the first corner moves every edge backward
            add_block(matrix, probes.nodes[first + i], probes.nodes[first], -sums[i])
            whole += sums[i]
        add_block(matrix, probes.nodes[first], probes.nodes[first], whole)


@wp.kernel
def add_patches(
    due: wp.array[int], part: wp.array[int], start: wp.array[int], members: wp.array[PatchMember], nodes: Rows,
    position: wp.array[wp.vec4], slopes: wp.array[wp.vec3d], matrix: BlockMatrix,
) -> None:  # fmt: skip
    """For s^2 / 2, with s a patch's swelling: the outer product of the gradient of s, and s times the Hessian of each
    member's volume. `nodes` lists those of each patch, and `slopes` is zero at every node before and after.
    """
    for patch in range(start.shape[0] - 1):
        if due[part[members[start[patch]].corners[0]]] == 0:
            continue
        swelling = float(0.0)
        for k in range(start[patch], start[patch + 1]):
            member = members[k]
            edges = edge_rows(member.corners, position)
            swelling += member.weight * (wp.determinant(edges) * member.inverse_size - 1.0)
            for edge in range(3):
                slope = wp.vec3d(member.weight * member.inverse_size * cofactor(edges)[edge])
                slopes[member.corners[edge + 1]] += slope
                slopes[member.corners[0]] -= slope
        for k in range(start[patch], start[patch + 1]):
            member = members[k]
            tension = wp.float64(swelling * member.weight * member.inverse_size)
            for edge in range(3):  # each with the edge opposite it
                a, b = member.corners[0], member.corners[edge + 1]
                c, d = member.corners[(edge + 1) % 3 + 1], member.corners[(edge + 2) % 3 + 1]
                add_block(matrix, a, b, tension * wp.skew(wp.vec3d(xyz(position[c])) - wp.vec3d(xyz(position[d]))))
                add_block(matrix, c, d, tension * wp.skew(wp.vec3d(xyz(position[a])) - wp.vec3d(xyz(position[b]))))
        for i in range(nodes.start[patch], nodes.start[patch + 1]):
            for j in range(i, nodes.start[patch + 1]):
                add_block(
                    matrix, nodes.column[i], nodes.column[j], wp.outer(slopes[nodes.column[i]], slopes[nodes.column[j]])
                )
            slopes[nodes.column[i]] = wp.vec3d()


@wp.func
def add_spring(matrix: wp.ref[BlockMatrix], node: int, other: int, stiffness: wp.mat33d) -> None:
    add_block(matrix, node, node, stiffness)
    add_block(matrix, other, other, stiffness)
    add_block(matrix, node, other, -stiffness)


@wp.kernel
def add_prestress(due: wp.array[int], part: wp.array[int], densities: Rows, matrix: BlockMatrix) -> None:
    for node in range(part.shape[0]):
        for k in range(densities.start[node], densities.start[node + 1]):
            if due[part[node]] != 0 and densities.column[k] < node:
                add_spring(matrix, node, densities.column[k], wp.diag(wp.vec3d(wp.float64(densities.value[k]))))
