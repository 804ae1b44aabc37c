"""A result as a PC2 file under a Mesh Cache modifier. Blender reads it afresh for each frame, without the add-on."""

import struct
import uuid
import zlib
from contextlib import suppress
from pathlib import Path

import bpy
import numpy as np

from .cast import identifiers
from .space import transformed
from .stack import NAME, add_modifier


def cache_folder() -> Path:
    """Beside the .blend file; or, until there is one, where it outlives this Blender."""
    if bpy.data.filepath:
        return Path(bpy.data.filepath).with_name(f"{Path(bpy.data.filepath).stem}_{NAME}")
    return _folder_of_unsaved()


def _folder_of_unsaved() -> Path:
    return Path(bpy.utils.user_resource("DATAFILES", path=NAME))


def cache_path(thing: bpy.types.Object) -> Path:
    """The same for each bake of a saved file, so that the copy on disk plays the newest too."""
    if not bpy.data.filepath:
        return cache_folder() / f"{uuid.uuid4().hex}.pc2"
    return cache_folder() / f"{identifiers([thing.name])[0]}_{zlib.crc32(thing.name.encode()):08x}.pc2"


def write_cache(path: Path, frames: np.ndarray, matrices: list[np.ndarray], order: np.ndarray) -> None:
    """`matrices` take the object's space to that of the `frames`, whose points it has in that `order`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        # the format's mark and version, the points, the first frame, frames between samples, and the samples
        file.write(struct.pack("<12siiffi", b"POINTCACHE2", 1, len(order), 0.0, 1.0, len(frames)))
        for points, matrix in zip(frames, matrices, strict=True):
            file.write(transformed(np.linalg.pinv(matrix), points[order]).astype("<f4").tobytes())


def play_cache(thing: bpy.types.Object, path: Path, index: int, first_frame: int, count: int) -> None:
    """At `index` among its modifiers. Curves take no Mesh Cache, so they copy the points of a mesh that has it."""
    if thing.type == "CURVES":
        mesh = bpy.data.meshes.new(NAME)
        mesh.vertices.add(count)
        carrier = bpy.data.objects.new(f"{NAME} {thing.name}", mesh)
        add_modifier(thing, "NODES", index).node_group = _copying_nodes(carrier)
        thing, index = carrier, 0
    modifier = add_modifier(thing, "MESH_CACHE", index)
    modifier.cache_format, modifier.frame_start = "PC2", first_frame
    modifier.filepath = f"//{path.parent.name}/{path.name}" if bpy.data.filepath else str(path)


def _copying_nodes(carrier: bpy.types.Object) -> bpy.types.NodeTree:
    tree = bpy.data.node_groups.new(NAME, "GeometryNodeTree")
    for side in ("INPUT", "OUTPUT"):
        tree.interface.new_socket("Geometry", in_out=side, socket_type="NodeSocketGeometry")
    kinds = ["NodeGroupInput", "GeometryNodeObjectInfo", "GeometryNodeInputPosition", "GeometryNodeInputIndex"]
    kinds += ["GeometryNodeSampleIndex", "GeometryNodeSetPosition", "NodeGroupOutput"]
    given, source, position, index, sample, place, result = nodes = list(map(tree.nodes.new, kinds))
    for column, node in enumerate(nodes):
        node.location = 200 * column, 0
    source.inputs["Object"].default_value, sample.data_type = carrier, "FLOAT_VECTOR"
    tree.links.new(source.outputs["Geometry"], sample.inputs["Geometry"])
    tree.links.new(position.outputs[0], sample.inputs["Value"])
    tree.links.new(index.outputs[0], sample.inputs["Index"])
    tree.links.new(given.outputs[0], place.inputs["Geometry"])
    tree.links.new(sample.outputs["Value"], place.inputs["Position"])
    tree.links.new(place.outputs[0], result.inputs[0])
    return tree


def _carrier(modifier: bpy.types.Modifier | None) -> bpy.types.Object | None:
    nodes = modifier.node_group.nodes if modifier and modifier.type == "NODES" and modifier.node_group else ()
    return next((node.inputs["Object"].default_value for node in nodes if node.type == "OBJECT_INFO"), None)


def file_of(thing: bpy.types.Object) -> Path | None:
    """The cache that it plays, unless that belongs to another .blend file, of which this is a copy."""
    modifier = (_carrier(thing.modifiers.get(NAME)) or thing).modifiers.get(NAME)
    path = Path(bpy.path.abspath(modifier.filepath)) if modifier and modifier.type == "MESH_CACHE" else None
    return (
        path if path and path.parent.resolve() in (cache_folder().resolve(), _folder_of_unsaved().resolve()) else None
    )


def remove_modifier(thing: bpy.types.Object) -> None:
    modifier, active = thing.modifiers[NAME], thing.modifiers.active
    carrier, active = _carrier(modifier), None if active == modifier else active
    tree = modifier.node_group if carrier else None
    thing.modifiers.remove(modifier)
    if active:
        thing.modifiers.active = active
    if carrier and tree and not tree.users:
        bpy.data.batch_remove([tree, carrier.data, carrier])


def delete_files(paths: set[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
            path.parent.rmdir()  # if that was its last
