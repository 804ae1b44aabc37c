"""The nodes, skins, morph targets and animations of a glTF file."""

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.assets.gltf_document import Document
from warpsim.assets.model import check_indices
from warpsim.assets.rig import (
    CUBIC,
    LINEAR,
    MORPH,
    ROTATION,
    SCALE,
    STEP,
    TRANSLATION,
    Channel,
    Clip,
    Morph,
    Rig,
    RigBuilder,
)
from warpsim.documents import Json
from warpsim.errors import InputError, notice

_PATHS = {"translation": TRANSLATION, "rotation": ROTATION, "scale": SCALE, "weights": MORPH}
_INTERPOLATIONS = {"STEP": STEP, "LINEAR": LINEAR, "CUBICSPLINE": CUBIC}


class GltfRig:
    def __init__(self, document: Document) -> None:
        self._document, self._builder = document, RigBuilder()
        self.nodes = {-1: -1}
        self._skins: dict[int, int] = {}
        self._morphs: dict[int, list[range]] = {}  # of each instance
        for index, parent in document.parents.items():
            node = document.json["nodes"][index]
            fixed = np.array(node["matrix"], float).reshape(4, 4).T if "matrix" in node else None
            rotation = node.get("rotation", [0, 0, 0, 1])
            parts = np.array(
                [[*node.get("translation", [0] * 3), 0], rotation, [*node.get("scale", [1] * 3), 0]], float
            )
            name = node.get("name") or f"node{index}"
            self.nodes[index] = self._builder.add_node(name, self.nodes[parent], fixed, parts)

    def add_mesh(
        self, index: int, offset: Floats, points: Floats, joints: Ints, weights: Floats, morphs: list[Floats]
    ) -> None:
        """`joints` and `weights` have no columns if the mesh has none. A skinned mesh ignores its own node."""
        node = self._document.json["nodes"][index]
        if "skin" in node and joints.size:
            count = len(self._document.json["skins"][node["skin"]]["joints"])
            check_indices(joints[weights > 0], count, "a vertex", "joint")
            bindings = self._first_binding(node["skin"]) + joints.clip(0, count - 1)
        else:
            weights = np.ones((len(points), 1))
            bindings = np.full(weights.shape, self._builder.add_rigid_binding(self.nodes[index], offset))
        mesh = self._document.json["meshes"][node["mesh"]]
        defaults = node.get("weights", mesh.get("weights", [])) + [0.0] * len(morphs)
        names = mesh["extras"].get("targetNames", []) if isinstance(mesh.get("extras"), dict) else []
        names = [*map(str, names), *(f"target{number}" for number in range(len(names), len(morphs)))]
        first = self._builder.add_mesh(points, bindings, weights, list(map(Morph, names, morphs, defaults)))
        self._morphs.setdefault(index, []).append(range(first, first + len(morphs)))

    def _first_binding(self, index: int) -> int:
        if index not in self._skins:
            skin = self._document.json["skins"][index]
            inverse_bind = np.tile(np.eye(4), (len(skin["joints"]), 1, 1))
            if "inverseBindMatrices" in skin:
                inverse_bind = (
                    self._document.accessor(skin["inverseBindMatrices"]).reshape(-1, 4, 4).mT[: len(inverse_bind)]
                )
            self._skins[index] = self._builder.add_skin([self.nodes[joint] for joint in skin["joints"]], inverse_bind)
        return self._skins[index]

    def build(self) -> Rig:
        clips = []
        for index, animation in enumerate(self._document.json.get("animations", [])):
            channels = [c for channel in animation["channels"] for c in self._channels(channel, animation["samplers"])]
            start = min((float(channel.times[0]) for channel in channels if len(channel.times) > 1), default=0.0)
            clips.append(Clip(animation.get("name") or str(index), tuple(channels), max(start, 0.0)))
        return self._builder.build(clips)

    def _channels(self, channel: Json, samplers: list[Json]) -> list[Channel]:
        target, sampler = channel["target"], samplers[channel["sampler"]]
        if "node" not in target or target["path"] not in _PATHS:
            notice(f"{self._document.path}: animation of anything but nodes and morph targets is left out")
            return []
        path, interpolation = _PATHS[target["path"]], _INTERPOLATIONS[sampler.get("interpolation", "LINEAR")]
        times, values = self._document.accessor(sampler["input"])[:, 0], self._document.accessor(sampler["output"])
        rows = len(times) * (3 if interpolation == CUBIC else 1)
        if not rows or len(values) % rows or (path != MORPH and len(values) != rows):
            raise InputError(f"an animation has {len(times)} times for {len(values)} values; export it again")
        if path == MORPH:
            columns = values.reshape(rows, -1, 1).transpose(1, 0, 2)
            tracks = [
                pair for morphs in self._morphs.get(target["node"], []) for pair in zip(morphs, columns, strict=False)
            ]
        else:
            tracks = [(self.nodes[target["node"]], values)]
        return [
            Channel(number, path, interpolation, times, np.pad(keys, [(0, 0), (0, 4 - keys.shape[1])]))
            for number, keys in tracks
        ]
