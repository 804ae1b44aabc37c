"""A mesh as Polyscope structures, with its hard edges, colours and textures."""

import io

import numpy as np
import polyscope as ps
from PIL import Image

from warpsim.arrays import Floats, Ints
from warpsim.assets.model import Look, Mesh, Texture, linear_color
from warpsim.errors import notice
from warpsim.geometry.normals import MovingNormals

LARGEST_TEXTURE = 1024
MATERIAL = "wax"


class DrawnSurface:
    """The faces of a mesh that share a look. A vertex on a hard edge is drawn once for each side."""

    def __init__(self, name: str, mesh: Mesh, corners: Ints, side: Ints, look: Look | None, color: Floats) -> None:
        _, first, faces = np.unique(side[corners], return_index=True, return_inverse=True)
        self._corners, self._first = corners, corners.ravel()[first]
        self.vertices = mesh.corners[self._first]
        self._faces = faces.reshape(-1, 3)
        self._mesh, self._look, self._default = mesh, look, color
        self.structure = ps.register_surface_mesh(
            name, mesh.points[self.vertices], self._faces, smooth_shade=True, material=MATERIAL
        )
        self.structure.set_back_face_policy("identical")
        self.show_look()

    def move(self, points: Floats) -> None:
        self.structure.update_vertex_positions(points[self.vertices])

    def show_values(self, values: Floats, highest: float) -> None:
        self.structure.add_scalar_quantity("strain", values[self.vertices], vminmax=(0.0, highest), enabled=True)

    def show_look(self) -> None:
        self.structure.remove_all_quantities()
        diffuse = self._look.inputs.get("diffuseColor") if self._look else None
        colors, uv_sets = self._mesh.colors, self._mesh.uv_sets
        plain = diffuse is None or isinstance(diffuse, Texture)
        self.structure.set_color(self._default if plain else np.resize(np.array(diffuse), 3))
        if isinstance(diffuse, Texture) and uv_sets and (image := _image(diffuse)) is not None:
            uvs = uv_sets.get(diffuse.uv_set, next(iter(uv_sets.values())))
            corners = uvs.values[uvs.index[self._corners]]
            corners -= np.floor(corners.mean(axis=1, keepdims=True))  # Polyscope does not repeat a texture
            self.structure.add_parameterization_quantity("uv", corners.reshape(-1, 2), defined_on="corners")
            self.structure.add_color_quantity("texture", image, defined_on="texture", param_name="uv", enabled=True)
        elif colors is not None and (plain or np.min(np.array(diffuse)) == 1.0):
            at_vertices, at_corners = colors.index[self._first], colors.index[self._corners]
            if (at_corners == at_corners[:, :1]).all():
                values, where = colors.values[at_corners[:, 0]], "faces"
            else:
                values, where = colors.values[at_vertices], "vertices"
            self.structure.add_color_quantity("color", values[:, :3], defined_on=where, enabled=True)


def draw_mesh(name: str, mesh: Mesh, color: Floats) -> list[DrawnSurface]:
    """`color` is for faces that have none of their own."""
    corners, side = mesh.triangle_corners(), MovingNormals(mesh).index
    face_looks = np.full(len(mesh.counts), -1) if mesh.face_looks is None or not mesh.looks else mesh.face_looks
    looks = np.repeat(face_looks, np.maximum(mesh.counts - 2, 0))
    return [
        DrawnSurface(
            f"{name} {index}", mesh, corners[looks == index], side, mesh.looks[index] if index >= 0 else None, color
        )
        for index in np.unique(looks)
    ]


def _image(texture: Texture) -> Floats | None:
    """Polyscope cuts nothing out, so what is transparent takes the mean colour of the rest."""
    try:
        image = Image.open(io.BytesIO(texture.data)).convert("RGBA")
    except OSError:
        notice(f"texture '{texture.name}' is in a format that cannot be drawn, and is left out of the picture")
        return None
    image.thumbnail((LARGEST_TEXTURE, LARGEST_TEXTURE))
    pixels = np.asarray(image) / 255.0
    color, solid = pixels[..., :3], pixels[..., 3] > 0.5
    if solid.any():
        color[~solid] = color[solid].mean(axis=0)
    return linear_color(color) * texture.scale[:3] + texture.bias[:3]
