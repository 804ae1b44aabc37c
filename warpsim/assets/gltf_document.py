"""The glTF 2.0 container: JSON, buffers, accessors and the node tree."""

import base64
import json
import struct
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from warpsim.assets.files import decode, left_out, locate, read_bytes, truncated
from warpsim.assets.gltf_compression import DRACO, MESHOPT, draco_accessors, meshopt_views
from warpsim.documents import Json
from warpsim.errors import InputError, about
from warpsim.runtime.limits import MOST_VERTICES, check_count, check_nesting

_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_READ = (
    *MESHOPT, DRACO, "KHR_mesh_quantization", "KHR_texture_transform", "EXT_texture_", "KHR_texture_basisu",
    "KHR_materials_pbrSpecularGlossiness", "EXT_mesh_gpu_instancing", "KHR_node_visibility",
    "VRMC_vrm", "VRMC_springBone",
)  # fmt: skip
# Extensions that may be required and yet leave the geometry readable.
_HARMLESS = (*_READ, "KHR_materials_", "KHR_texture_", "KHR_lights_", "KHR_animation_", "VRM")


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        data, self._binary = read_bytes(path), b""
        if data.startswith(b"glTF"):
            data, self._binary = _chunks(data)
        check_nesting(text := decode(data))
        try:
            self.json: Json = json.loads(text)
        except json.JSONDecodeError as error:
            raise truncated(f"its JSON fails at line {error.lineno}") from None
        if not str(self.json["asset"]["version"]).startswith("2"):
            raise InputError(f"is glTF {self.json['asset']['version']}; export it as glTF 2.0")
        for extension in self.json.get("extensionsRequired", []):
            if not extension.startswith(_HARMLESS):
                raise InputError(f"requires the extension {extension}, which is not supported; export it without")
        used = [name for name in self.json.get("extensionsUsed", []) if name != "VRM" and not name.startswith(_READ)]
        left_out(path, used + ["its cameras"] * bool(self.json.get("cameras")))
        self._unpacked = meshopt_views(self.json, self._stored)
        self._decoded = draco_accessors(self.json, self.view)

    def fetch(self, uri: str) -> bytes:
        if uri.startswith("data:"):
            return base64.b64decode(uri.partition(",")[2])
        with about(f"its companion '{uri}'"):
            return read_bytes(locate(self.path.parent, unquote(uri)))

    @cached_property
    def _buffers(self) -> list[bytes]:
        return [self.fetch(buffer["uri"]) if "uri" in buffer else self._binary for buffer in self.json["buffers"]]

    def view(self, index: int) -> memoryview:
        if index in self._unpacked:
            return memoryview(self._unpacked[index])
        return self._stored(self.json["bufferViews"][index])

    def _stored(self, view: Json) -> memoryview:
        start, length = view.get("byteOffset", 0), view["byteLength"]
        data = memoryview(self._buffers[view["buffer"]])[start : start + length]
        if len(data) < length:
            raise truncated(f"buffer {view['buffer']} is too short")
        return data

    def accessor(self, index: int) -> np.ndarray:
        """(count, width): float64 for floats and normalised integers, else int64."""
        accessor = self.json["accessors"][index]
        dtype, width = np.dtype(_COMPONENTS[accessor["componentType"]]), _WIDTHS[accessor["type"]]
        check_count(accessor["count"] * width, 4 * MOST_VERTICES, f"numbers in accessor {index}")
        if index in self._decoded:
            values = self._decoded[index]
        elif "bufferView" in accessor:
            values = self._rows(accessor, accessor["count"], dtype, width)
        else:
            values = np.zeros((accessor["count"], width), dtype)
        if sparse := accessor.get("sparse"):
            index_type = np.dtype(_COMPONENTS[sparse["indices"]["componentType"]])
            rows = self._rows(sparse["indices"], sparse["count"], index_type, 1)[:, 0]
            values[rows] = self._rows(sparse["values"], sparse["count"], dtype, width)
        if accessor.get("normalized") and values.dtype.kind != "f":
            return np.maximum(values / np.iinfo(dtype).max, -1.0)
        return values.astype(float if values.dtype.kind == "f" else np.int64)

    def _rows(self, source: Json, count: int, dtype: np.dtype, width: int) -> np.ndarray:
        stride = self.json["bufferViews"][source["bufferView"]].get("byteStride") or width * dtype.itemsize
        data = self.view(source["bufferView"])
        return np.ndarray((count, width), dtype, data, source.get("byteOffset", 0), (stride, dtype.itemsize)).copy()

    @cached_property
    def parents(self) -> dict[int, int]:
        """The parent of every node, -1 for a root, with parents listed before their children."""
        nodes = self.json.get("nodes", [])
        children = {child for node in nodes for child in node.get("children", [])}
        pending = [(index, -1) for index in reversed(range(len(nodes))) if index not in children]
        parents: dict[int, int] = {}
        while pending:
            index, parent = pending.pop()
            if index in parents:
                break
            parents[index] = parent
            pending += [(child, index) for child in reversed(nodes[index].get("children", []))]
        else:
            if len(parents) == len(nodes):
                return parents
        raise InputError("its node or joint graph has a cycle, or a node with two parents; make it a tree")

    def shown_nodes(self) -> list[int]:
        """The visible nodes of the default scene, or all if the file has no scenes."""
        scenes = self.json.get("scenes")
        shown = set(scenes[self.json.get("scene", 0)].get("nodes", [])) if scenes else {-1}
        hidden = set()
        for index, parent in self.parents.items():
            if parent in shown:
                shown.add(index)
            visibility = self.json["nodes"][index].get("extensions", {}).get("KHR_node_visibility", {})
            if parent in hidden or not visibility.get("visible", True):
                hidden.add(index)
        return [index for index in self.parents if index in shown and index not in hidden]


def _chunks(data: bytes) -> tuple[bytes, bytes]:
    """The JSON and the binary chunk of a GLB."""
    if len(data) < 20 or len(data) < struct.unpack_from("<I", data, 8)[0]:
        raise truncated("it is shorter than its header says")
    end = 20 + struct.unpack_from("<I", data, 12)[0]
    return data[20:end], data[end + 8 :]
