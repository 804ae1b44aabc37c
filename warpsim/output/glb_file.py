"""The GLB container."""

import json
import struct

import numpy as np

from warpsim.documents import Json

VERTICES, INDICES = 34962, 34963
_COMPONENTS = {"uint16": 5123, "uint32": 5125, "float32": 5126}
_TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


class GlbFile:
    def __init__(self) -> None:
        self.json: Json = {"asset": {"version": "2.0", "generator": "warpsim"}}
        self._data = bytearray()
        self._accessors: dict[tuple[object, ...], int] = {}
        self._keys_view: int | None = None
        self._keys = bytearray()

    def add(self, kind: str, item: Json) -> int:
        """Empty lists, which glTF forbids, are left out."""
        self.json.setdefault(kind, []).append(
            {key: value for key, value in item.items() if value not in (None, [], {})}
        )
        return len(self.json[kind]) - 1

    def use(self, extension: str, required: bool = False) -> None:
        for key in ("extensionsUsed", "extensionsRequired")[: 1 + required]:
            self.json[key] = sorted({*self.json.get(key, []), extension})

    def view(self, data: bytes, target: int | None = None) -> int:
        place = {"buffer": 0, "byteOffset": len(self._data), "byteLength": len(data), "target": target}
        self._data += data + bytes(-len(data) % 4)
        return self.add("bufferViews", place)

    def accessor(
        self, values: np.ndarray, dtype: str = "float32", target: int | None = None, bounds: bool = False
    ) -> int:
        """Equal ones are stored once, and those with no target share one view."""
        rows = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).reshape(len(values), -1)
        key = rows.tobytes(), rows.shape, dtype, target, bounds
        if key not in self._accessors:
            item: Json = {"componentType": _COMPONENTS[dtype], "count": len(rows), "type": _TYPES[rows.shape[1]]}
            item |= {"min": rows.min(axis=0).tolist(), "max": rows.max(axis=0).tolist()} if bounds else {}
            if target:
                item["bufferView"] = self.view(key[0], target)
            else:
                self._keys_view = self.add("bufferViews", {}) if self._keys_view is None else self._keys_view
                item |= {"bufferView": self._keys_view, "byteOffset": len(self._keys)}
                self._keys += key[0]
            self._accessors[key] = self.add("accessors", item)
        return self._accessors[key]

    def content(self) -> bytes:
        if self._keys_view is not None:
            self.json["bufferViews"][self._keys_view] = {
                "buffer": 0,
                "byteOffset": len(self._data),
                "byteLength": len(self._keys),
            }
        data = self._data + self._keys
        whole = self.json | {"buffers": [{"byteLength": len(data)}]}
        text = json.dumps(whole, separators=(",", ":"), ensure_ascii=False, allow_nan=False).encode(errors="replace")
        text += b" " * (-len(text) % 4)
        chunks = struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(data), b"BIN") + data
        return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks
