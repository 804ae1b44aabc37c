"""FBX, through ufbx, which resolves its pivots, axes and units."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, Ints, ranks
from warpsim.assets.fbx_looks import read_look
from warpsim.assets.files import left_out, read_bytes
from warpsim.assets.gltf_looks import uv_set_name
from warpsim.assets.model import Asset, CornerValues, Look, Mesh, check_indices, posed_asset, surface_asset
from warpsim.assets.native import read_in_child
from warpsim.assets.posing import sample
from warpsim.assets.rig import LINEAR, MORPH, Channel, Clip, Morph, RigBuilder
from warpsim.documents import Json
from warpsim.runtime.limits import MOST_SAMPLES, check_count

ROUNDING = 1e-6  # s


def read_fbx(path: Path) -> Asset:
    read = read_in_child("fbx_scene", "ufbx", "FBX", {"fbx": np.frombuffer(read_bytes(path), np.uint8)})
    scene = json.loads(
        read["tree"].tobytes(), object_hook=lambda table: read[table["array"]] if "array" in table else table
    )
    left_out(path, (f"its {things}" for things in scene["unread"]))
    uv_names = {name: uv_set_name(i) for mesh in scene["meshes"] for i, (name, _) in enumerate(mesh["uv_sets"])}
    looks = [read_look(path, material, uv_names) for material in scene["materials"]]
    builder, meshes, first_morphs = RigBuilder(), list[Mesh](), list[tuple[int, int]]()
    for node in scene["nodes"]:
        builder.add_node(node["name"] or "scene", node["parent"], defaults=np.array(node["parts"]))
    for index, node in enumerate(scene["nodes"]):
        source = scene["meshes"][node["mesh"]] if node["mesh"] >= 0 else None
        if source and not node["visible"]:
            left_out(path, [f"the hidden mesh '{node['name']}'"])
        elif source and len(
            (mesh := _mesh(node["name"], source, [looks[number] for number in node["materials"]])).counts
        ):
            meshes += surface_asset([mesh]).meshes
            morphs = [_morphs(scene["channels"][number], len(mesh.points)) for number in source["channels"]]
            influences = _influences(builder, source, builder.add_rigid_binding(index, _matrix(node["geometry"])))
            dual = source["dual"] if len(source["dual"]) == len(mesh.points) else 0.0
            first = builder.add_mesh(
                mesh.points, *influences, [morph for of_channel in morphs for morph in of_channel], dual
            )
            for channel, shapes in zip(source["channels"], morphs, strict=True):
                first_morphs.append((channel, first))
                first += len(shapes)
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
    mesh = Mesh(
        name,
        source["points"].reshape(-1, 3),
        counts,
        source["corners"][at],
        {uv_set_name(i): uvs for i, (_, layer) in enumerate(source["uv_sets"]) if (uvs := spread(layer, 2))},
        spread(source["normals"], 3),
        spread(source["colors"], 3),
        tuple(looks),
        np.where(chosen < len(looks), chosen, -1),
    )
    rgba = spread(source["colors"], 4)
    return mesh.with_opacities(CornerValues(rgba.values[:, 3:], rgba.index)) if rgba else mesh


def _influences(builder: RigBuilder, source: Json, own_node: int) -> tuple[Ints, Floats]:
    """A vertex that no joint moves stays on the binding `own_node`."""
    count, clusters = len(source["points"]), source["clusters"]
    if not clusters:
        return np.full((count, 1), own_node), np.ones((count, 1))
    first = builder.add_skin(
        [cluster[0] for cluster in clusters], np.array([_matrix(cluster[1]) for cluster in clusters])
    )
    vertex, weight = (np.concatenate([cluster[column] for cluster in clusters]) for column in (2, 3))
    check_indices(vertex, count, "a skin", "point")
    order, used = np.argsort(vertex, kind="stable"), np.bincount(vertex, minlength=count)
    bindings, weights = np.full((count, used.max() + 1), own_node), np.zeros((count, used.max() + 1))
    slots = vertex[order], 1 + ranks(used)
    bindings[slots] = first + np.repeat(np.arange(len(clusters)), [len(cluster[2]) for cluster in clusters])[order]
    weights[slots] = weight[order]
    return bindings, weights


def _shares(channel: Json, weight: Floats) -> list[Floats]:
    """Of a channel's shapes, each of which is whole at its stop. Beyond the outermost stops they go on straight."""
    shapes = channel["shapes"]
    shape_at = {0.0: -1} | {shape["stop"] or float(len(shapes) == 1): index for index, shape in enumerate(shapes)}
    stops, shape = map(np.array, zip(*sorted(shape_at.items()), strict=True))
    span = (np.searchsorted(stops, weight) - 1).clip(0, len(stops) - 2)
    along = (weight - stops[span]) / np.maximum(stops[span + 1] - stops[span], 1e-9)
    return [
        along * (shape[span + 1] == number) + (1.0 - along) * (shape[span] == number) for number in range(len(shapes))
    ]


def _morphs(channel: Json, count: int) -> list[Morph]:
    morphs, shapes = [], channel["shapes"]
    for shape, share in zip(shapes, _shares(channel, np.array(channel["weight"])) if shapes else [], strict=True):
        offsets, moved, values = np.zeros((count, 3)), shape["vertices"], shape["offsets"].reshape(-1, 3)
        if len(shape["mask"]) == len(values):  # Blender's vertex group
            values = values * shape["mask"][:, None]
        offsets[moved[moved < count]] = values[moved < count]
        name = channel["name"] + f" {shape['stop']:g}" * (shape is not shapes[-1])
        morphs.append(Morph(name, offsets, float(share)))
    return morphs


def _clip(clip: Json, blend_channels: list[Json], first_morphs: list[tuple[int, int]]) -> Clip:
    check_count(clip["samples"], MOST_SAMPLES, f"samples in clip '{clip['name']}'", "shorten its range")
    channels = [
        Channel(int(node), path, LINEAR, keys[:, 0], np.pad(keys[:, 1:], [(0, 0), (0, 5 - keys.shape[1])]))
        for node, paths in clip["nodes"].items()
        for path, keys in enumerate(paths)
        if len(keys)
    ]
    for index, first in first_morphs:
        if blend_channels[index]["shapes"] and (clip["weights"][index] != blend_channels[index]["weight"]).any():
            for target, share in enumerate(_shares(blend_channels[index], clip["weights"][index]), first):
                channels.append(Channel(target, MORPH, LINEAR, clip["times"], np.outer(share, [1, 0, 0, 0])))
    length = clip["times"][-1]
    ends_early = all(channel.times[-1] < length - ROUNDING for channel in channels)
    outside = [channel.times[0] < -ROUNDING or channel.times[-1] > length + ROUNDING for channel in channels]
    return Clip(
        clip["name"],
        tuple(
            _cut(channel, length) if cut or ends_early else channel
            for channel, cut in zip(channels, outside, strict=True)
        ),
    )


def _cut(channel: Channel, length: float) -> Channel:
    """With a key at 0, one at `length`, and none beyond."""
    inside, ends = (channel.times > ROUNDING) & (channel.times < length - ROUNDING), np.array([0.0, length])
    first, last = sample(channel, ends)
    times, values = np.r_[0.0, channel.times[inside], length], np.vstack([first, channel.values[inside], last])
    return replace(channel, times=times, values=values)
