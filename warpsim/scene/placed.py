"""The keys of anything that is a mesh put somewhere."""

from pathlib import Path
from typing import Annotated

from pydantic import InstanceOf, PlainValidator, model_validator

from warpsim.arrays import Floats, euler_matrix
from warpsim.assets.model import Asset
from warpsim.scene.values import ZERO, Color, Size, Table, Vector

BUILTIN = "builtin:"


def _mesh_source(value: object) -> str | Path | Asset:
    if not isinstance(value, str | Path | Asset) or value == "":
        raise ValueError("should be the path of a mesh file")
    return value


MeshSource = Annotated[str | Path | InstanceOf[Asset], PlainValidator(_mesh_source, json_schema_input_type=str)]


class Placed(Table):
    mesh: MeshSource
    """A mesh file, relative to the scene file; or `builtin:NAME`; in Python also an `Asset`."""
    name: str = ""
    """By default the mesh file's name."""
    scale: Size = (1.0, 1.0, 1.0)
    """One factor or three, applied first."""
    rotation: Vector = ZERO
    """XYZ Euler degrees about the file's origin, applied second."""
    position: Vector = ZERO
    """m, applied last."""
    color: Color | None = None
    """sRGB from 0 to 1, in place of the asset's colours and materials."""

    @model_validator(mode="before")
    @classmethod
    def _named(cls, keys: object) -> object:
        if isinstance(keys, dict) and not keys.get("name") and isinstance(keys.get("mesh"), str | Path | Asset):
            return {**keys, "name": default_name(keys["mesh"])}
        return keys

    @property
    def turn(self) -> Floats:
        return euler_matrix(self.rotation)


def default_name(mesh: str | Path | Asset) -> str:
    source = (mesh.source or "body") if isinstance(mesh, Asset) else mesh
    return Path(str(source).removeprefix(BUILTIN).replace("\\", "/")).stem
