"""FBX, through ufbx, which resolves its pivots, axes and units."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, Ints, ranks
from warpsim.assets.files import as_normal_map, left_out, read_bytes, read_texture
from warpsim.assets.gltf_looks import uv_set_name
from warpsim.assets.model import Asset, CornerValues, Look, Mesh, Texture, check_indices, posed_asset, surface_asset
from warpsim.assets.native import read_in_child
from warpsim.assets.rig import LINEAR, MORPH, Channel, Clip, Morph, RigBuilder
from warpsim.documents import Json
from warpsim.limits import MOST_SAMPLES, check_count

_INPUTS = {  # with the channels of their textures
    "base_color": ("diffuseColor", "rgb"),
    "emission_color": ("emissiveColor", "rgb"),
    "roughness": ("roughness", "r"),
    "metalness": ("metallic", "r"),
    "opacity": ("opacity", "a"),
    "ambient_occlusion": ("occlusion", "r"),
    "normal_map": ("normal", "rgb"),
}


def read_fbx(path: Path) -> Asset:
    read = read_in_child("fbx_scene", "ufbx", "FBX", {"fbx": np.frombuffer(read_bytes(path), np.uint8)})
    scene = json.loads(read["tree"].tobytes(), object_hook=lambda own: read[own["array"]] if "array" in own else own)
    left_out(path, (f"its {things}" for things in scene["unread"]))
    uv_names = {name: uv_set_name(i) for mesh in scene["meshes"] for i, (name, _) in enumerate(mesh["uv_sets"])}
    looks = [_look(path, material, uv_names) for material in scene["materials"]]
    builder, meshes, first_morphs = RigBuilder(), list[Mesh](), list[tuple[int, int]]()
    for node in scene["nodes"]:
        builder.add_node(node["name"] or "scene", node["parent"], defaults=np.array(node["parts"]))
    for index, node in enumerate(scene["nodes"]):
        source = scene["meshes"][node["mesh"]] if node["mesh"] >= 0 else None
        if source and not node["visible"]:
            left_out(path, [f"the hidden mesh '{node['name']}'"])
        elif source and len((mesh := _mesh(node["name"], source, [looks[own] for own in node["materials"]])).counts):
            meshes += surface_asset([mesh]).meshes
            morphs = [_morphs(scene["channels"][own], len(mesh.points)) for own in source["channels"]]
            influences = _influences(builder, source, builder.add_rigid_binding(index, _matrix(node["geometry"])))
            dual = source["dual"] if len(source["dual"]) == len(mesh.points) else 0.0
            first = builder.add_mesh(mesh.points, *influences, [morph for own in morphs for morph in own], dual)
            for channel, own in zip(source["channels"], morphs, strict=True):
                first_morphs.append((channel, first))
                first += len(own)
    clips = [_clip(clip, scene["channels"], first_morphs) for clip in scene["clips"]]
    return posed_asset(meshes, builder.build([clip for clip in clips if clip.channels]))


def _matrix(columns: list[list[float]]) -> Floats:
    return np.vstack([np.transpose(columns), [0.0, 0.0, 0.0, 1.0]])


def _mesh(name: str, source: Json, looks: list[Look]) -> Mesh:
    faces = source["faces"].reshape(-1, 2)
    polygons = faces[:, 1] >= 3
    first, counts = faces[polygons].T
    at = np.repeat(first, counts) + ranks(counts)

    def spread(found: list[np.ndarray] | None, width: int) -> CornerValues | None:
        if not found or not len(found[0]):
            return None
        return CornerValues(found[0][:, :width], np.where(found[1][at] < len(found[0]), found[1][at], 0))

    chosen = source["face_material"][polygons] if len(source["face_material"]) else np.zeros_like(counts)
    return Mesh(
        name,
        source["points"].reshape(-1, 3),
        counts,
        source["corners"][at],
        {uv_set_name(i): uvs for i, (_, own) in enumerate(source["uv_sets"]) if (uvs := spread(own, 2))},
        spread(source["normals"], 3),
        spread(source["colors"], 3),
        tuple(looks),
        np.where(chosen < len(looks), chosen, -1),
    )


def _influences(builder: RigBuilder, source: Json, own_node: int) -> tuple[Ints, Floats]:
    """A vertex that no joint moves stays on the binding `own_node`."""
    count, clusters = len(source["points"]), source["clusters"]
    if not clusters:
        return np.full((count, 1), own_node), np.ones((count, 1))
    first = builder.add_skin([own[0] for own in clusters], np.array([_matrix(own[1]) for own in clusters]))
    vertex, weight = (np.concatenate([own[column] for own in clusters]) for column in (2, 3))
    check_indices(vertex, count, "a skin", "point")
    order, used = np.argsort(vertex, kind="stable"), np.bincount(vertex, minlength=count)
    bindings, weights = np.full((count, used.max() + 1), own_node), np.zeros((count, used.max() + 1))
    slots = vertex[order], 1 + ranks(used)
    bindings[slots] = first + np.repeat(np.arange(len(clusters)), [len(own[2]) for own in clusters])[order]
    weights[slots] = weight[order]
    return bindings, weights


def _shares(channel: Json, weight: Floats) -> list[Floats]:
    """Of a channel's shape and its in-betweens. Past the last, and short of none, they go on straight."""
    stops = np.array([0.0, *(shape[0] for shape in channel["shapes"])])
    span = (np.searchsorted(stops, weight) - 1).clip(0, len(stops) - 2)
    along = (weight - stops[span]) / np.maximum(stops[span + 1] - stops[span], 1e-9)
    return [along * (span == shape) + (1.0 - along) * (span == shape + 1) for shape in range(len(stops) - 1)]


def _morphs(channel: Json, count: int) -> list[Morph]:
    morphs = []
    for (stop, moved, values), share in zip(
        channel["shapes"], _shares(channel, np.array(channel["weight"])) if channel["shapes"] else [], strict=True
    ):
        offsets = np.zeros((count, 3))
        offsets[moved[moved < count]] = values.reshape(-1, 3)[moved < count]
        morphs.append(Morph(channel["name"] + f" {stop:g}" * (stop != channel["shapes"][-1][0]), offsets, float(share)))
    return morphs


def _clip(clip: Json, blend_channels: list[Json], first_morphs: list[tuple[int, int]]) -> Clip:
    check_count(clip["samples"], MOST_SAMPLES, f"samples in clip '{clip['name']}'", "shorten its range")
    channels = [
        Channel(node, path, LINEAR, keys[:, 0], np.pad(keys[:, 1:], [(0, 0), (0, 5 - keys.shape[1])]))
        for node, *paths in clip["nodes"]
        for path, keys in enumerate(paths)
        if len(keys)
    ]
    for index, first in first_morphs:
        if blend_channels[index]["shapes"] and (clip["weights"][index] != blend_channels[index]["weight"]).any():
            for target, share in enumerate(_shares(blend_channels[index], clip["weights"][index]), first):
                channels.append(Channel(target, MORPH, LINEAR, clip["times"], np.outer(share, [1, 0, 0, 0])))
    return Clip(clip["name"], tuple(channels))


def _look(path: Path, material: Json, uv_names: dict[str, str]) -> Look:
    look, glow = Look(material["name"], {}), material["values"].get("emission_factor", [1.0])[0]
    for key, (name, channels) in _INPUTS.items():
        if key in material["textures"] and (texture := _texture(path, material["textures"][key], uv_names)):
            look.inputs[name] = as_normal_map(texture) if name == "normal" else replace(texture, channels=channels)
        elif (value := material["values"].get(key)) and name not in ("normal", "occlusion"):
            factor = glow if name == "emissiveColor" else 1.0
            look.inputs[name] = tuple(factor * own for own in value[:3]) if channels == "rgb" else value[0]
    return look


def _texture(path: Path, found: Json, uv_names: dict[str, str]) -> Texture | None:
    name, content = re.split(r"[\\/]", found["file"])[-1], found["content"].tobytes()
    texture = Texture(name or "image.png", content) if content else read_texture(path, found["file"])
    across, down = ("clamp" if clamped else "repeat" for clamped in found["clamped"])
    placed: Json = {"tiling": tuple(found["tiling"]), "shift": tuple(found["shift"])}
    return texture and replace(texture, uv_set=uv_names.get(found["uv_set"], "st"), wrap=(across, down), **placed)
