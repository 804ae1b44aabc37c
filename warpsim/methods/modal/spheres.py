"""BD-trees (James and Pai): for each limb of a proxy's tree, a sphere on each of its bones."""

import numpy as np

from warpsim.contact.trees import LIMB_SIZE, largest_under
from warpsim.geometry.hierarchy import halve
from warpsim.reduced.model import DomainSkin, ReducedModel


def bd_trees(model: ReducedModel) -> list[tuple[int, DomainSkin]]:
    """Over the same nodes as contact.trees makes."""
    proxy, skin = model.proxy, model.touching
    tree = halve(proxy.points[proxy.triangles].mean(axis=1), model.proxy_part()[proxy.triangles[:, 0]], model.parts)
    trees, limbs = [], largest_under(tree, LIMB_SIZE)
    for part in range(model.parts):
        nodes, pieces = limbs[slice(*np.searchsorted(limbs, tree.roots[part : part + 2]))], []
        for number, node in enumerate(nodes):
            within = np.zeros(len(proxy.points), bool)
            within[proxy.triangles[tree.order[tree.start[node] :][: tree.size[node]]]] = True
            influences = np.flatnonzero(within[skin.point])
            for domain in np.unique(skin.domain[influences]):
                rows = skin.rows_of(influences[skin.domain[influences] == domain], model.domains[domain].shape.modes)
                middle = 0.5 * (rows.min(axis=0) + rows.max(axis=0))
                sphere = np.c_[middle, np.linalg.norm(rows - middle, axis=2).max(axis=0)]
                pieces.append((np.array([number]), int(domain), np.ones(1), sphere[None]))
        trees.append((part, DomainSkin.of(pieces)))
    return trees
