"""Footage on Polyscope's screen: meshes, overlays, the ground and the camera."""

from collections.abc import Collection

import numpy as np
import polyscope as ps

from warpsim.arrays import Floats, unit
from warpsim.viewer.footage import Actor, Footage, Still
from warpsim.viewer.surfaces import draw_mesh

PALETTE = np.array([[0.9, 0.36, 0.12], [0.13, 0.45, 0.7], [0.26, 0.57, 0.17], [0.8, 0.2, 0.34], [0.45, 0.3, 0.75]])
STRAIN_RANGE = 0.2
SURFACE_LAYERS = {"mesh", "strain", "stress"}
FIELD_OF_VIEW = 25.0  # degrees, vertical
BORDER = 1.12


class Drawing:
    def __init__(self, footage: Footage, action: Floats) -> None:
        """`action` is points that outline the space in which things happen."""
        bounds = np.array([action.min(axis=0), action.max(axis=0)])
        self._size = float(np.linalg.norm(bounds[1] - bounds[0]))
        self._actors = footage.actors
        self._layers: Collection[str] = ("mesh",)
        self._structures: dict[str, ps.Structure] = {}
        bodies = list(dict.fromkeys(actor.body for actor in self._actors))
        self._surfaces = [
            draw_mesh(f"actor {index}", actor.mesh, PALETTE[bodies.index(actor.body) % len(PALETTE)])
            for index, actor in enumerate(self._actors)
        ]
        scenery = footage.scenery(bounds)
        for index, mesh in enumerate(scenery):
            draw_mesh(f"scenery {index}", mesh, np.full(3, 0.8))

        # Scenery far beyond the action, such as a long ramp, does not widen the picture.
        reach = bounds + np.array([[-0.25], [0.25]]) * self._size
        self._framed = np.concatenate([action, *(mesh.points.clip(*reach) for mesh in scenery if len(mesh.counts) > 1)])
        ground = self._framed[:, 1].min() - 0.02 * self._size if footage.floor is None else footage.floor
        shadows = self._framed.copy()
        shadows[:, 1] = max(ground, reach[0, 1] - 0.25 * self._size)
        self._framed = np.concatenate([self._framed, shadows])
        ps.set_ground_plane_height(ground - 0.002 * self._size)
        ps.set_length_scale(self._size)
        ps.set_bounding_box(self._framed.min(axis=0), self._framed.max(axis=0))

    def aim(
        self, azimuth: float, elevation: float, aspect: float, subject: Floats | None = None, zoom: float = 1.0
    ) -> None:
        """From degrees round +Y (0 looks along -Z) and above the horizon, as near as shows all the action.

        A `subject` of many points is framed in its place, and a single point is put in the middle of the picture.
        """
        a, e = np.radians([azimuth, np.clip(elevation, -89.0, 89.0)])
        back = np.array([np.sin(a) * np.cos(e), np.sin(e), np.cos(a) * np.cos(e)])
        right = unit(np.cross([0.0, 1.0, 0.0], back))
        axes = np.array([right, np.cross(back, right), back])
        local = (self._framed if subject is None or len(subject) == 1 else subject) @ axes.T
        # Each side of the view's pyramid touches the points; its apex is behind both pairs' meeting lines.
        slopes = np.tan(np.radians(FIELD_OF_VIEW / 2.0)) / BORDER * np.array([aspect, 1.0])
        high = (local[:, :2] + slopes * local[:, 2:]).max(axis=0)
        low = (local[:, :2] - slopes * local[:, 2:]).min(axis=0)
        eye = np.append(0.5 * (high + low), ((high - low) / (2.0 * slopes)).max())
        target = np.append(eye[:2], local[:, 2].mean())
        if subject is not None and len(subject) == 1:
            eye, target = eye + (axes @ subject[0] - target), axes @ subject[0]
        ps.set_vertical_fov_degrees(FIELD_OF_VIEW)
        eye = target + (eye - target) / zoom
        ps.look_at(eye @ axes, target @ axes)
        ps.set_view_center_raw(target @ axes)

    def show(self, still: Still, layers: Collection[str]) -> None:
        for actor, surfaces, points in zip(self._actors, self._surfaces, still.points, strict=True):
            for surface in surfaces:
                surface.structure.set_enabled(bool(SURFACE_LAYERS & set(layers)) or actor.body is None)
                surface.move(points)
                if "stress" in layers and actor.body in still.stresses:
                    highest = max(stress.max() for stress in still.stresses.values())
                    surface.show_values(still.stresses[actor.body][actor.first_vertex :], highest or 1.0)
                elif "strain" in layers and actor.body:
                    surface.show_values(still.structures[actor.body].strain[actor.first_vertex :], STRAIN_RANGE)
                elif "strain" in self._layers or "stress" in self._layers:
                    surface.show_look()
        self._layers = set(layers)
        self._show_structures(still, "structure" in layers, solid=not self._layers & SURFACE_LAYERS)
        pins = [s.nodes[s.pinned] for s in still.structures.values() if "pins" in layers]
        self.show_points("pins", np.concatenate([np.zeros((0, 3)), *pins]), (0.85, 0.15, 0.2))
        self.show_points("contacts", still.contacts[: None if "contacts" in layers else 0], (1.0, 0.8, 0.1))

    def _show_structures(self, still: Still, shown: bool, solid: bool) -> None:
        """Solid cells when alone, so that the slice plane opens them; else a cage round the mesh."""
        for index, structure in enumerate(still.structures.values() if shown else ()):
            key = f"{'cells' if solid else 'cage'} {index}"
            if key not in self._structures and solid and len(structure.tets):
                self._structures[key] = ps.register_volume_mesh(
                    key, structure.nodes, structure.tets, color=PALETTE[index % len(PALETTE)], edge_width=1.0
                )
            elif key not in self._structures:
                self._structures[key] = ps.register_curve_network(
                    key, structure.nodes, structure.edges(), color=(0.2, 0.22, 0.3), radius=0.0007
                )
            drawn = self._structures[key]
            (getattr(drawn, "update_vertex_positions", None) or drawn.update_node_positions)(structure.nodes)
        for key, drawn in self._structures.items():
            drawn.set_enabled(shown and key.startswith("cells") == solid)

    def show_points(self, name: str, points: Floats, color: tuple[float, float, float], radius: float = 0.004) -> None:
        ps.remove_point_cloud(name, error_if_absent=False)
        if len(points):
            ps.register_point_cloud(name, points, color=color, radius=radius)


def outline(still: Still, actors: list[Actor]) -> Floats:
    """A few hundred of a frame's drawn points, the outermost among them."""
    points = np.concatenate([points[actor.mesh.corners] for points, actor in zip(still.points, actors, strict=True)])
    extremes = (points @ (np.argwhere(np.ones((3, 3, 3))) - 1.0).T).argmax(axis=0)
    return np.concatenate([points[extremes], points[:: max(len(points) // 300, 1)]])
