"""BD-trees (James and Pai): for each larger node of a proxy's tree, a sphere on each of its bones."""

import numpy as np

from warpsim.contact.trees import SPHERE_SIZE
from warpsim.geometry.hierarchy import halve
from warpsim.reduced.model import Blend, Model


def bd_trees(model: Model) -> list[tuple[int, Blend]]:
    """Over the same nodes as contact.trees makes."""
    proxy, blend = model.proxy, model.touching
    tree = halve(proxy.points[proxy.triangles].mean(axis=1), model.proxy_part()[proxy.triangles[:, 0]], model.parts)
    trees = []
    for part in range(model.parts):
        nodes, pieces = np.arange(*tree.roots[part : part + 2]), []
        for number, node in enumerate(nodes[tree.size[nodes] >= SPHERE_SIZE]):
            within = np.zeros(len(proxy.points), bool)
            within[proxy.triangles[tree.order[tree.start[node] :][: tree.size[node]]]] = True
            influences = np.flatnonzero(within[blend.point])
            for domain in np.unique(blend.domain[influences]):
                rows = blend.rows_of(influences[blend.domain[influences] == domain], model.domains[domain].shape.modes)
                middle = 0.5 * (rows.min(axis=0) + rows.max(axis=0))
                sphere = np.c_[middle, np.linalg.norm(rows - middle, axis=2).max(axis=0)]
                pieces.append((np.array([number]), int(domain), np.ones(1), sphere[None]))
        trees.append((part, Blend.of(pieces)))
    return trees
