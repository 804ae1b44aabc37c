"""An FBX scene as a JSON tree, in metres with Y up. {"array": NAME} stands for an array beside it."""

import json
import os
from typing import Any

import numpy as np
import ufbx

MOST_SAMPLES = 200_000
MAPS = (
    "base_color", "roughness", "metalness", "emission_color", "emission_factor", "opacity", "transmission_color",
    "transmission_factor", "normal_map", "ambient_occlusion",
)  # fmt: skip
UNREAD = ("cameras", "lights", "nurbs_surfaces", "nurbs_curves", "line_curves", "cache_deformers", "constraints")
arrays: dict[str, np.ndarray] = {}
alive: list[object] = []


class Kept:
    """ufbx 0.0.5 crashes once any of its objects is freed, so all that are reached through this are kept."""

    def __init__(self, wrapped: Any) -> None:
        self.wrapped = wrapped

    def __getattr__(self, name: str) -> Any:
        return kept(getattr(self.wrapped, name))

    def __len__(self) -> int:
        return len(self.wrapped)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: int) -> Any:
        if index >= len(self.wrapped):
            raise IndexError(index)
        return kept(self.wrapped[index])


def kept(value: Any) -> Any:
    alive.append(value)
    return value if value is None or isinstance(value, int | float | str | bytes | tuple) else Kept(value)


def array(values: Any, dtype: type = float) -> dict[str, str]:
    arrays[name := str(len(arrays))] = np.array(list(values.wrapped) if isinstance(values, Kept) else values, dtype)
    return {"array": name}


def corner_values(attribute: Kept) -> list[dict] | None:
    return [array(attribute.values), array(attribute.indices, int)] if attribute.exists else None


def node(source: Kept) -> dict:
    place = source.local_transform
    return {
        "name": source.name,
        "parent": source.parent.typed_id if source.parent else -1,
        "parts": [[*place.translation, 0.0], place.rotation, [*place.scale, 0.0]],
        "mesh": source.mesh.typed_id if source.mesh else -1,
        "visible": source.visible,
        "geometry": source.geometry_to_node,
        "materials": [material.typed_id for material in source.materials],
    }


def mesh(source: Kept) -> dict:
    skin = source.skin_deformers[0] if len(source.skin_deformers) else None
    return {
        "points": array(source.vertices),
        "faces": array([(face.index_begin, face.num_indices) for face in source.faces], int),
        "corners": array(source.vertex_indices, int),
        "normals": corner_values(source.vertex_normal),
        "colors": corner_values(source.vertex_color),
        "uv_sets": [[uvs.name, corner_values(uvs.vertex_uv)] for uvs in source.uv_sets],
        "face_material": array(source.face_material, int),
        "dual": array([vertex.dq_weight for vertex in skin.vertices] if skin else []),
        "clusters": [
            [cluster.bone_node.typed_id, cluster.geometry_to_bone, array(cluster.vertices, int), array(cluster.weights)]
            for cluster in (skin.clusters if skin else ())
            if cluster.bone_node
        ],
        "channels": [channel.typed_id for deformer in source.blend_deformers for channel in deformer.channels],
    }


def blend_channel(source: Kept) -> dict:
    shapes = [
        {
            "stop": key.target_weight,
            "vertices": array(key.shape.offset_vertices, int),
            "offsets": array(key.shape.position_offsets),
            "mask": array(key.shape.offset_weights),
        }
        for key in source.keyframes
    ]
    return {"name": source.name, "weight": source.weight, "shapes": shapes}


def material(source: Kept) -> dict:
    def texture(layered: Kept) -> dict:
        file = layered.file_textures[0] if len(layered.file_textures) else layered
        place, content = layered.uv_transform, np.frombuffer(file.content, np.uint8)
        return {
            "file": file.relative_filename or file.filename,
            "content": array(content, np.uint8),
            "uv_set": layered.uv_set,
            "clamped": [int(layered.wrap_u), int(layered.wrap_v)],
            "tiling": place.scale[:2],
            "shift": place.translation[:2],
        }

    maps = {name: getattr(source.pbr, name) for name in MAPS}
    return {
        "name": source.name,
        "values": {name: found.value_vec4 for name, found in maps.items() if found.has_value},
        "textures": {name: texture(found.texture) for name, found in maps.items() if found.texture},
        "stated_opacity": next((prop.value_vec4[0] for prop in source.props.props if prop.name == "Opacity"), None),
    }


def curves_of(stack: Kept) -> list[Kept]:
    values = (value for layer in stack.layers for value in layer.anim_values)
    return [curve for value in values for curve in map(kept, value.curves) if curve and len(curve.keyframes)]


def sampled_keys(stack: Kept, node: Kept, start: float, times: np.ndarray) -> list[dict]:
    places = [kept(ufbx.evaluate_transform(stack.anim.wrapped, node.wrapped, start + time)) for time in times]
    paths = zip(*((place.translation, place.rotation, place.scale) for place in places), strict=True)
    return [array(np.c_[times, values]) for values in paths]


def baked_keys(node: Kept, start: float) -> list[dict]:
    paths = node.translation_keys, node.rotation_keys, node.scale_keys
    return [array([(key.time - start, *key.value) for key in keys]) for keys in paths]


def clip(scene: Kept, stack: Kept) -> dict:
    """Times are from the take's start. A take that states no range lasts as long as its keys."""
    rate, curves = 2.0 * (scene.settings.frames_per_second or 30.0), curves_of(stack)
    start, end = stack.time_begin, stack.time_end
    if end <= start:
        start = min([start, *(curve.min_time for curve in curves)])
        end = max([start, *(curve.max_time for curve in curves)])
    if not (end - start) * rate <= MOST_SAMPLES:
        return {"name": stack.name, "samples": (end - start) * rate}
    times = np.linspace(0.0, end - start, round((end - start) * rate) + 1)
    weights = [
        [ufbx.evaluate_blend_weight(stack.anim.wrapped, channel.wrapped, start + time) for time in times]
        for channel in scene.blend_channels
    ]
    # ufbx bakes no keys for a cycle's repeats. Its `trim_start_time` misplaces the children of a node that is scaled.
    baked = kept(ufbx.bake_anim(scene.wrapped, stack.anim.wrapped, resample_rate=rate))
    cycles = any(
        extrapolation.mode for curve in curves for extrapolation in (curve.pre_extrapolation, curve.post_extrapolation)
    )
    nodes = {
        node.typed_id: sampled_keys(stack, scene.nodes[node.typed_id], start, times)
        if cycles
        else baked_keys(node, start)
        for node in baked.nodes
    }
    return {"name": stack.name, "samples": len(times), "times": array(times), "weights": array(weights), "nodes": nodes}


def main() -> None:
    scene = kept(
        ufbx.load_memory(
            np.load("given.npz")["fbx"].tobytes(),
            target_axes=ufbx.axes_right_handed_y_up,
            target_unit_meters=1.0,
            inherit_mode_handling=ufbx.InheritModeHandling.HELPER_NODES,
            use_blender_pbr_material=True,
            file_format=ufbx.FileFormat.FBX,
        )
    )
    tree = {
        "nodes": [node(source) for source in scene.nodes],
        "meshes": [mesh(source) for source in scene.meshes],
        "channels": [blend_channel(source) for source in scene.blend_channels],
        "materials": [material(source) for source in scene.materials],
        "clips": [clip(scene, stack) for stack in scene.anim_stacks],
        "unread": [name.replace("_", " ") for name in UNREAD if len(getattr(scene, name))],
    }
    np.savez("read.npz", allow_pickle=False, tree=np.frombuffer(json.dumps(tree).encode(), np.uint8), **arrays)
    os._exit(0)


if __name__ == "__main__":
    main()
