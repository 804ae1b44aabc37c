"""How much there is to step, judged before anything is meshed."""

from warpsim.scene.resolved import PlacedBody

USUAL_NODES = {"projective": 2000, "lattice": 500, "particles": 150, "modal": 50, "substructure": 1000, "skin": 0}
FILLED = 0.2  # of the cube round a usual body
VERTICES_PER_NODE = 50  # that are skinned in the time of a node's iterations


def rough_nodes(body: PlacedBody) -> float:
    """Within a few times."""
    settings, vertices = body.settings, len(body.asset.points)
    nodes: float = USUAL_NODES.get(body.method, vertices)
    if body.method == "projective" and body.asset.tets is not None:
        nodes = vertices
    elif settings.resolution and body.method in ("projective", "lattice", "cloth"):
        nodes = settings.resolution**2 if body.method == "cloth" else FILLED * (settings.resolution + 2) ** 3
    return nodes + vertices / VERTICES_PER_NODE
