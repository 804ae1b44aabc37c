"""A skeleton's bones as a tree, for export."""

import numpy as np

from warpsim.arrays import Floats
from warpsim.methods.projective.skeleton import Skeleton
from warpsim.protocol import SkeletonPose
from warpsim.scene.articulation import WORLD
from warpsim.scene.resolved import PlacedBody


def skeleton_pose(skeleton: Skeleton, body: PlacedBody, centres: Floats, transforms: Floats) -> SkeletonPose:
    """Breadth first along the joints, but for those that close a loop. A bone's origin is the joint before it."""
    links: dict[str, list[tuple[str, Floats]]] = {name: [] for name in [WORLD, *skeleton.names]}
    for joint in skeleton.joints:
        a, b = joint.bones or (WORLD, WORLD)
        point = body.from_original(np.array(joint.point))
        links[a].append((b, point))
        links[b].append((a, point))
    tree, origins = {WORLD: WORLD}, dict(zip(skeleton.names, centres, strict=True))
    for root in links:
        tree.setdefault(root, WORLD)
        queue = [root]
        for name in queue:
            for other, point in links[name]:
                if other not in tree:
                    tree[other], origins[other] = name, point
                    queue.append(other)
    names = list(tree)[1:]
    matrices = transforms[[skeleton.names.index(name) for name in names]]
    matrices[:, :3, 3] += np.einsum("nij,nj->ni", matrices[:, :3, :3], [origins[name] for name in names])
    return SkeletonPose(names, np.array([list(tree).index(tree[name]) - 1 for name in names]), matrices)
