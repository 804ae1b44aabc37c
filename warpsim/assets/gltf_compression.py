"""Draco and meshopt."""

from collections.abc import Callable

import numpy as np

from warpsim.assets.native import read_in_child
from warpsim.documents import Json
from warpsim.runtime.limits import MOST_FILE_BYTES, check_count

DRACO, MESHOPT = "KHR_draco_mesh_compression", ("EXT_meshopt_compression", "KHR_meshopt_compression")


def meshopt_views(json: Json, stored: Callable[[Json], memoryview]) -> dict[int, bytes]:
    given = {}
    for index, view in enumerate(json.get("bufferViews", [])):
        for packed in filter(None, map(view.get("extensions", {}).get, MESHOPT)):
            check_count(packed["count"] * packed["byteStride"], MOST_FILE_BYTES, f"bytes in buffer view {index}")
            if "uri" not in json["buffers"][view["buffer"]]:  # else it has a plain copy
                name = (
                    f"{index} {packed['count']} {packed['byteStride']} {packed['mode']} {packed.get('filter', 'NONE')}"
                )
                given[name] = np.frombuffer(stored(packed), np.uint8)
    read = read_in_child("meshopt_views", "meshopt", "meshopt compression", given) if given else {}
    return {int(index): data.tobytes() for index, data in read.items()}


def draco_accessors(json: Json, view: Callable[[int], memoryview]) -> dict[int, np.ndarray]:
    """It gives each compressed primitive accessors of its own, with the counts that were decoded."""
    primitives = [primitive for mesh in json.get("meshes", []) for primitive in mesh["primitives"]]
    packed = [
        (primitive, primitive["extensions"][DRACO])
        for primitive in primitives
        if DRACO in primitive.get("extensions", {})
    ]
    packed = [pair for pair in packed if "bufferView" not in json["accessors"][pair[0]["attributes"]["POSITION"]]]
    given = {str(draco["bufferView"]): np.frombuffer(view(draco["bufferView"]), np.uint8) for _, draco in packed}
    read, decoded = read_in_child("draco", "DracoPy", "Draco compression", given) if given else {}, {}

    def add(like: Json, values: np.ndarray) -> int:
        decoded[len(json["accessors"])] = values.reshape(len(values), -1)
        json["accessors"].append(like | {"count": len(values)})
        return len(json["accessors"]) - 1

    for primitive, draco in packed:
        attributes, name = primitive["attributes"], draco["bufferView"]
        for key, number in draco["attributes"].items():
            attributes[key] = add(json["accessors"][attributes[key]], read[f"{name}.{number}"])
        primitive.update(mode=4, indices=add({"componentType": 5125, "type": "SCALAR"}, read[f"{name}.faces"]))
    return decoded
