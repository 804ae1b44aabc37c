"""How much there is to step, judged before anything is meshed."""

from warpsim.scene.resolved import PlacedBody

FILLED = 0.2  # of the cube round a usual body
VERTICES_PER_NODE = 50  # that are skinned in the time of a node's iterations


def rough_nodes(body: PlacedBody) -> float:
    """Within a few times."""
    method, resolution, vertices = body.declaration, body.settings.resolution, len(body.asset.points)
    nodes: float = vertices if method.usual_nodes is None else method.usual_nodes
    if method.keeps_tets and body.asset.tets is not None:
        nodes = vertices
    elif resolution and method.resolution_power:
        nodes = resolution**2 if method.resolution_power == 2 else FILLED * (resolution + 2) ** 3
    return nodes + vertices / VERTICES_PER_NODE
