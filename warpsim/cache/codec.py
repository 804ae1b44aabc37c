"""Prepared data as a JSON tree and a list of arrays. Reading it back runs no code but warpsim's own imports."""

import dataclasses
import hashlib
import importlib
import json
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel
from scipy import sparse

from warpsim.documents import Json

_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple)}
_SPARSE = {kind.__name__: kind for kind in (sparse.csr_array, sparse.csc_array)}
_ORIGINS = ("mesh", "source")  # where a thing came from is no part of its content


class Encoder:
    """An array or object that it has met before becomes a reference, so what was shared stays shared."""

    def __init__(self, content_only: bool, known: list[object] | None = None) -> None:
        self.met: list[object] = list(known or [])
        self.arrays: list[np.ndarray] = []
        self.paths: list[Path] = []
        self._number = {id(value): number for number, value in enumerate(self.met)}
        self._skipped = _ORIGINS if content_only else ()

    def encode(self, value: Any) -> object:
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if id(value) in self._number:
            return ["met", self._number[id(value)]]
        if kind in _COLLECTIONS.values():
            return [kind.__name__, [self.encode(item) for item in value]]
        if kind is dict:
            return ["dict", [[self.encode(key), self.encode(item)] for key, item in value.items()]]
        if kind is bytes:
            return ["bytes", self._keep(np.frombuffer(value, np.uint8))]
        if isinstance(value, np.generic):
            return ["scalar", self._keep(np.asarray(value))]
        if isinstance(value, Path):
            self.paths.append(value)
            return ["path", str(value)]
        tree = self._shareable(value)
        self._number[id(value)] = len(self.met)
        self.met.append(value)
        return tree

    def _shareable(self, value: Any) -> object:
        kind = type(value)
        if kind is np.ndarray:
            return ["array", self._keep(value)]
        if kind in _SPARSE.values():
            return [kind.__name__, self.encode((value.data, value.indices, value.indptr)), list(map(int, value.shape))]
        fields = {name: self.encode(getattr(value, name)) for name in _fields(kind) if name not in self._skipped}
        return ["object", kind.__module__, kind.__name__, fields]

    def _keep(self, array: np.ndarray) -> int:
        if array.dtype.kind not in "biufU":
            raise TypeError(f"cannot encode an array of {array.dtype}")
        self.arrays.append(array)
        return len(self.arrays) - 1

    def digest(self, value: object) -> str:
        digest = hashlib.sha256(json.dumps(self.encode(value)).encode())
        for array in self.arrays:
            digest.update(f"{array.dtype}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data if array.size else b"")
        return digest.hexdigest()


def decode(tree: object, arrays: list[np.ndarray], known: list[object]) -> Any:
    """`known` is what the encoder was given. The arrays are copied in C order."""
    met = list(known)

    def value_of(node: Any) -> Any:
        match node:
            case ["met", number]:
                return met[number]
            case ["list" | "tuple" as kind, items]:
                return _COLLECTIONS[kind](map(value_of, items))
            case ["dict", pairs]:
                return {value_of(key): value_of(item) for key, item in pairs}
            case ["bytes", number]:
                return arrays[number].tobytes()
            case ["scalar", number]:
                return arrays[number][()]
            case ["path", name]:
                return Path(name)
            case ["array", number]:
                met.append(arrays[number].copy(order="C"))
            case ["csr_array" | "csc_array" as kind, parts, shape]:
                matrix = _SPARSE[kind](value_of(parts), shape=tuple(shape))
                met.append(matrix)
            case ["object", module, name, fields]:
                values = {key: value_of(item) for key, item in fields.items()}
                met.append(_rebuilt(module, name, values))
            case _:
                return node
        return met[-1]

    return value_of(tree)


def _fields(kind: type) -> list[str]:
    if kind.__module__.startswith("warpsim."):
        if dataclasses.is_dataclass(kind):
            return [field.name for field in dataclasses.fields(kind)]
        if issubclass(kind, BaseModel):
            return list(kind.model_fields)
    raise TypeError(f"cannot encode a {kind.__name__}")


def _rebuilt(module: str, name: str, values: Json) -> object:
    if not module.startswith("warpsim.") or "__" in module:
        raise TypeError(f"cannot decode from {module}")
    kind = getattr(importlib.import_module(module), name)
    if _fields(kind) != list(values):
        raise TypeError(f"the fields of {name} differ")
    if issubclass(kind, BaseModel):
        return kind.model_construct(**values)
    made = object.__new__(kind)
    vars(made).update(values)
    return made
