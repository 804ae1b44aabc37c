"""One rigged body prepared on the host, in its own frame and its default pose."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, totals
from warpsim.assets.painting import painted_weights
from warpsim.assets.rig import Rig
from warpsim.cache import cached
from warpsim.geometry.grid import default_resolution, expected_cells, fit_grid
from warpsim.geometry.proxy import Proxy
from warpsim.geometry.samples import Samples, sample_object
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import Soup, clean_soup, triangle_weights
from warpsim.geometry.volume import Embedding
from warpsim.methods.lattice.control import automatic_lattice, users_lattice
from warpsim.methods.lattice.space import Space, build_space
from warpsim.rigging.anatomy import Anatomy, study
from warpsim.rigging.props import find_props
from warpsim.rigging.rigs import local_rig
from warpsim.rigging.surface import skinned_proxy
from warpsim.rigging.weights import spread_weights
from warpsim.scene.resolved import PlacedBody

DEFAULT_CELLS = 85  # a few hundred vertices, as in the paper
SAMPLES = 25_000  # some in each fine cell
LEAST_WEIGHT = 0.15  # of a region in a tetrahedron, or of a joint in a vertex


@dataclass(frozen=True)
class Character:
    body: PlacedBody
    rig: Rig
    anatomy: Anatomy
    space: Space
    spacing: float
    weights: Floats  # of each joint at each fine node
    at_vertices: Embedding  # the asset's, in the fine tetrahedra
    amount: Floats  # at those
    on_prop: Flags
    area: Floats  # of each surface sample
    proxy: Proxy

    @property
    def on_hard_bone(self) -> Flags:
        """The functions whose coefficients the skeleton gives."""
        soft = np.array([*(self.anatomy.soft[bone.joint] for bone in self.anatomy.bones), True])
        return np.r_[~soft[self.space.control.bone], np.zeros(len(self.space.node) - self.space.coarse, bool)]

    def regions(self) -> sparse.csr_array:
        return _strongest(self.weights[self.space.tets].mean(axis=1))

    def influences(self) -> tuple[Ints, Ints, Floats]:
        """The lattice vertex, the rig's node and the weighted point in that node's space, of each, by vertex."""
        control, bones = self.space.control, self.anatomy.bones
        free = sparse.coo_array(
            sparse.diags_array(1.0 * (control.bone < 0)) @ _strongest(self.weights[: self.space.coarse])
        )
        vertex, node = [free.row], [self.anatomy.nodes[free.col]]
        weight, point = [free.data], [control.cells.nodes[free.row]]
        for index in np.flatnonzero(control.bone >= 0):
            bone, along = bones[control.bone[index]], control.along[index]
            vertex.append(np.array([index, index]))
            node.append(np.array([self.anatomy.nodes[bone.joint], bone.end_node]))
            weight.append(np.array([1.0 - along, along]))
            ends = np.array([bone.start, bone.end])
            point.append(ends + control.cells.nodes[index] - bone.start - along * (bone.end - bone.start))
        order = np.argsort(np.concatenate(vertex), kind="stable")
        nodes, weights, points = np.concatenate(node)[order], np.concatenate(weight)[order], np.vstack(point)[order]
        from_rest = np.linalg.pinv(self.rig.default_matrices())[nodes]
        arms = np.einsum("nij,nj->ni", from_rest, np.c_[points, np.ones(len(points))]) * weights[:, None]
        return np.concatenate(vertex)[order], nodes, arms


@cached
def prepare_character(body: PlacedBody) -> Character:
    settings, rig = body.settings, local_rig(body)
    points = body.asset.points * settings.scale
    whole, clip = clean_soup(points, body.asset.triangles), rig.clip(settings.clip)
    props = find_props(rig, clip, settings.flesh, whole)
    on_prop = props.of_vertex >= 0
    soup = clean_soup(points, body.asset.triangles[~on_prop[body.asset.triangles].any(axis=1)])
    solid, resolution = Solid(soup), settings.resolution or default_resolution(soup, round(body.detail * DEFAULT_CELLS))
    spacing = float(soup.extent.max() / resolution)
    sampling = max(2 * resolution, default_resolution(soup, 800))
    parts = int(np.clip(np.cbrt(SAMPLES / expected_cells(soup, sampling)), 2, 6))
    samples = sample_object(soup, solid, fit_grid(soup, sampling), parts, settings.glue)
    surface = samples.points[: samples.on_surface]
    anatomy = study(rig, clip, settings.flesh, surface, samples.area, _sample_weights(soup, samples, rig))

    if settings.lattice.file:
        control = users_lattice(settings.lattice.file, np.array(settings.scale), anatomy.bones, body.size)
    else:
        tree = KDTree(samples.points, balanced_tree=False)
        control = automatic_lattice(
            anatomy.bones, surface, spacing, lambda at: np.array(tree.query(at)[0]) < 0.3 * spacing
        )
    space = build_space(control, samples, solid, settings.lattice.levels)

    sample_of = soup.point_of.copy()  # a vertex that no face uses goes with the nearest one that does
    sample_of[sample_of < 0] = KDTree(soup.points).query(points[sample_of < 0])[1]
    amount = 1.0 + anatomy.weights[sample_of] @ (anatomy.amount - 1.0)
    painted = painted_weights(body.asset, settings.maps.amount) if settings.maps.amount else np.ones(len(points))
    if on_prop.any():  # all of a prop moves with one point of the flesh
        grip, share = props.grips(rig, points, surface, anatomy)
        sample_of[on_prop], amount[on_prop] = grip[props.of_vertex[on_prop]], share[props.of_vertex[on_prop]]
        _, prop, sizes = np.unique(sample_of[on_prop], return_inverse=True, return_counts=True)
        painted[on_prop] = (totals(prop, painted[on_prop]) / sizes)[prop]  # the mean, or paint would bend it
    amount *= painted
    weights = spread_weights(space.samples, samples.area, anatomy.weights, space.levels[-1].edges(), len(space.nodes))
    visible = space.samples[sample_of]
    proxy = skinned_proxy(whole, Solid(whole) if on_prop.any() else solid)
    return Character(body, rig, anatomy, space, spacing, weights, visible, amount, on_prop, samples.area, proxy)


def _sample_weights(soup: Soup, samples: Samples, rig: Rig) -> sparse.csr_array:
    corners = soup.triangles[samples.triangle]
    shares = triangle_weights(samples.points[: samples.on_surface], soup.points[corners])
    rows = np.repeat(np.arange(len(corners)), 3)
    of_vertices = sparse.csr_array(
        (shares.ravel(), (rows, soup.originals()[corners].ravel())), (len(corners), len(rig.points))
    )
    return sparse.csr_array(of_vertices @ rig.node_weights())


def _strongest(weights: Floats) -> sparse.csr_array:
    """Small weights fade out, so that few are left and none ends in a step."""
    kept = sparse.coo_array(np.maximum(weights - LEAST_WEIGHT * weights.max(axis=1, keepdims=True), 0.0))
    return sparse.csr_array(
        (kept.data / totals(kept.row, kept.data)[kept.row], (kept.row, kept.col)), shape=weights.shape
    )
