"""Files to assets. Units, axes and dialects end here."""

import importlib
import struct
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from warpsim.assets.files import truncated
from warpsim.assets.model import Asset, without_nans
from warpsim.errors import InputError, about, check_type
from warpsim.runtime.limits import MOST_FILE_BYTES, check_count

# The module and function for each extension; a module is imported when first needed, since some are slow to load.
READERS = {
    ".obj": ("obj", "read_obj"),
    ".ply": ("ply", "read_ply"),
    ".stl": ("stl", "read_stl"),
    ".off": ("off", "read_off"),
    ".fbx": ("fbx", "read_fbx"),
    ".bvh": ("bvh", "read_bvh"),
    ".veg": ("vega", "read_vega"),
    **dict.fromkeys((".gltf", ".glb", ".vrm"), ("gltf", "read_gltf")),
    **dict.fromkeys((".usd", ".usda", ".usdc", ".usdz"), ("usd", "read_usd")),
    **dict.fromkeys((".ele", ".node"), ("tetgen", "read_tetgen")),
    **dict.fromkeys((".msh", ".mesh", ".meshb", ".vtk", ".vtu"), ("cell_meshes", "read_cells")),
}
WITH_CLIPS = tuple(suffix for suffix, (module, _) in READERS.items() if module in ("gltf", "usd", "fbx", "bvh"))


def check_file(path: Path) -> None:
    if not path.is_file():
        raise InputError("is a folder; name a file in it" if path.is_dir() else "no such file; check the path")
    if path.stat().st_size == 0:
        raise InputError("is empty; export or copy it again")
    check_count(path.stat().st_size, MOST_FILE_BYTES, "bytes")


def load_asset(path: str | Path) -> Asset:
    """Read a surface or a tetrahedral mesh, in metres with Y up."""
    check_type("path", path, str | PathLike, "the path of a mesh file")
    asset = read_file(Path(path))
    if not asset.meshes:
        raise InputError(f"{path}: holds a clip and no mesh; play it on a rig with: warpsim run RIG --clip {path}")
    return asset


def read_file(path: Path) -> Asset:
    """It has no meshes if the file holds only clips."""
    with about(path):
        check_file(path)
        if path.suffix.lower() not in READERS:
            raise InputError(f"'{path.suffix}' is not a mesh format that is read; convert it to {', '.join(READERS)}")
        module, function = READERS[path.suffix.lower()]
        read = getattr(importlib.import_module(f"{__name__}.{module}"), function)
        try:
            with np.errstate(all="ignore"):  # what is not finite is refused by name
                return without_nans(replace(read(path), source=path))
        except InputError:
            raise
        except MemoryError:
            raise InputError("does not fit in memory; simplify it, or export it again if it is damaged") from None
        except (
            LookupError,
            ValueError,
            TypeError,
            AttributeError,
            ArithmeticError,
            RecursionError,
            struct.error,
        ) as error:
            # A file that breaks its format's rules in a way that no reader checks for by name.
            raise truncated(f"{type(error).__name__}: {error}") from None
