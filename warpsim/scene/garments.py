"""What a character wears: garments that are parted from the rest of its file, those from other files, and hair."""

from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from warpsim.arrays import Flags, euler_matrix
from warpsim.assets.curves import as_guides
from warpsim.assets.model import Asset
from warpsim.assets.rig import Rig
from warpsim.errors import InputError, about, suggestion
from warpsim.scene.body import Body
from warpsim.scene.cloth import Garment
from warpsim.scene.fitting import lifted_out, posed_into, rooted_in, skinned_like
from warpsim.scene.hair import Hair
from warpsim.scene.hiding import only_meshes
from warpsim.scene.method_keys import note_material, note_unused_maps
from warpsim.scene.methods import METHODS
from warpsim.scene.painted import check_maps

_SHARED = ("scale", "rotation", "position", "clip", "loop", "skinning", "friction", "group", "ignore")


@dataclass(frozen=True)
class Outfit:
    wearer: Asset
    garments: list[tuple[Body, Asset, Garment | Hair]]
    fitting_rig: Rig | None = None  # in the pose that those from other files were modelled on


def undress(body: Body, asset: Asset, load: Callable[[str | Path | Asset], Asset]) -> Outfit:
    if not body.worn:
        return Outfit(asset, [])
    if not asset.rig or body.skeleton or (asset.rig.caches and not asset.rig.is_joint.any()):
        if not body.garment:
            raise InputError(
                "hair: needs a rigged file; make it a body of method 'hair', and move its roots by a 'pin'"
            )
        raise InputError("garment: needs a rigged file; make the cloth a body of its own, and use an [[attachment]]")
    worn, cloths = np.zeros(len(asset.meshes), bool), []
    for index, garment in enumerate(body.garment):
        if garment.mesh:
            with about(f"garment[{index}].mesh"):
                loaded = load(garment.mesh)
            linear, chosen = euler_matrix(garment.rotation) * garment.scale, _named(loaded, garment.part or "*", index)
            meshes = (
                mesh.transformed(linear, garment.position)
                for mesh, kept in zip(loaded.meshes, chosen, strict=True)
                if kept
            )
            cloths.append(Asset(tuple(meshes)))
        else:
            chosen = _named(asset, garment.part, index, ~worn)
            worn |= chosen
            cloths.append(only_meshes(asset, chosen))
    if worn.all():
        raise InputError("garment: takes every mesh, and leaves no body; name fewer")
    wearer, rig = only_meshes(asset, ~worn), None
    if separate := [index for index, garment in enumerate(body.garment) if garment.mesh]:
        rig = wearer.rig
        assert rig
        for index in separate:
            if not body.garment[index].seam:  # flat panels have no openings to pose a limb by
                rig = posed_into(rig, cloths[index], body.garment[index].body_name)
        for index in separate:
            with about(f"garment[{index}].mesh"):
                cloths[index] = skinned_like(
                    lifted_out(cloths[index], wearer, rig, body.garment[index].body_name), wearer, rig
                )
    garments = [(_as_body(garment, body), cloth, garment) for garment, cloth in zip(body.garment, cloths, strict=True)]
    for index, (settings, cloth, _) in enumerate(garments):
        with about(f"garment[{index}]"):
            check_maps(settings, cloth)
        note_unused_maps(settings, METHODS["cloth"], is_garment=True)
    grooms = []
    for index, hair in enumerate(body.hair):
        with about(f"hair[{index}]"):
            grooms.append(_groom(hair, body, load, wearer))
    return Outfit(wearer, [*garments, *grooms], rig)


def _groom(
    hair: Hair, body: Body, load: Callable[[str | Path | Asset], Asset], wearer: Asset
) -> tuple[Body, Asset, Hair]:
    with about("mesh"):
        linear, thickness = euler_matrix(hair.rotation) * hair.scale, hair.thickness
        guides = as_guides(
            load(hair.mesh), thickness and thickness / np.cbrt(np.prod(body.scale)), linear, hair.position
        )
        guides = rooted_in(guides, wearer)
    keys = {key: getattr(body, key) for key in _SHARED}
    keys |= {key: getattr(hair, key) for key in ("color", "material", "resolution", "sag_free", "maps")}
    settings = Body(mesh=hair.mesh, name=hair.body_name, method="hair", **keys)
    check_maps(settings, guides)
    note_unused_maps(settings, METHODS["hair"], is_garment=True)
    note_material(settings, METHODS["hair"])
    return settings, guides, hair


def _as_body(garment: Garment, wearer: Body) -> Body:
    keys = {key: getattr(wearer, key) for key in _SHARED}
    keys |= {key: getattr(garment, key) for key in ("fabric", "thickness", "resolution", "seam", "maps")}
    return Body(mesh=garment.mesh or wearer.mesh, name=garment.body_name, method="cloth", **keys)


def _named(asset: Asset, part: str, index: int, among: Flags | bool = True) -> Flags:
    names = [mesh.name for mesh in asset.meshes]
    chosen: Flags = np.array([name == part or fnmatchcase(name.lower(), part.lower()) for name in names]) & among
    if not chosen.any():
        raise InputError(f"garment[{index}].part: no mesh is called '{part}'; {suggestion(part, names)}")
    return chosen
