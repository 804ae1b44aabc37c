"""Writing small glTF files."""

import base64
import json
import struct

import numpy as np

COMPONENTS = {"int8": 5120, "uint8": 5121, "int16": 5122, "uint16": 5123, "uint32": 5125, "float32": 5126}
TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


class Gltf:
    def __init__(self):
        self.json, self.data = {"asset": {"version": "2.0"}}, b""

    def add(self, kind, item):
        self.json.setdefault(kind, []).append(item)
        return len(self.json[kind]) - 1

    def view(self, values):
        self.data += b"\0" * (-len(self.data) % 4)
        view = self.add("bufferViews", {"buffer": 0, "byteOffset": len(self.data), "byteLength": values.nbytes})
        self.data += values.tobytes()
        return view

    def accessor(self, values, dtype="float32", **keys):
        values = np.array(values, dtype).reshape(len(values), -1)
        shape = {"componentType": COMPONENTS[dtype], "count": len(values), "type": TYPES[values.shape[1]]}
        return self.add("accessors", {"bufferView": self.view(values)} | shape | keys)

    def mesh(self, points, triangles, targets=(), **attributes):
        bounds = {"min": np.min(points, axis=0).tolist(), "max": np.max(points, axis=0).tolist()}
        attributes["POSITION"] = self.accessor(points, **bounds)
        primitive = {"attributes": attributes, "indices": self.accessor(np.ravel(triangles), "uint32")}
        return self.add("meshes", {"primitives": [primitive | ({"targets": list(targets)} if targets else {})]})

    def node(self, **keys):
        return self.add("nodes", keys)

    def text(self):
        uri = "data:application/octet-stream;base64," + base64.b64encode(self.data).decode()
        return json.dumps(self.json | {"buffers": [{"byteLength": len(self.data), "uri": uri}]}, indent=1)

    def binary(self):
        text = json.dumps(self.json | {"buffers": [{"byteLength": len(self.data)}]}).encode()
        text += b" " * (-len(text) % 4)
        chunks = (
            struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(self.data), b"BIN") + self.data
        )
        return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks
