"""Wavefront's material libraries."""

import re
from dataclasses import replace
from pathlib import Path

from warpsim.assets.files import as_normal_map, data_lines, left_out, locate, read_text, read_texture
from warpsim.assets.model import Look, Texture
from warpsim.errors import notice

_COLOURS = {"kd": "diffuseColor", "ke": "emissiveColor"}
_NUMBERS = {"d": "opacity", "pr": "roughness", "pm": "metallic", "pc": "clearcoat", "pcr": "clearcoatRoughness"}
_NORMAL_MAPS = ("norm", "map_bump", "bump", "map_kn")
_ROUTINE = ("ka", "ks", "ni", "tf", "illum", "sharpness", "ps", "aniso", "anisor")  # written whether they matter or not
_OPTION_SIZES = {"-o": 3, "-s": 3, "-t": 3, "-mm": 2}  # at most; the others take one word


def read_library(owner: Path, name: str) -> dict[str, Look]:
    path = locate(owner.parent, name.strip('"'))
    if not path.is_file():
        if " " in name and all(locate(owner.parent, part).is_file() for part in name.split()):
            return {key: look for part in name.split() for key, look in read_library(owner, part).items()}
        notice(f"{owner}: material library '{name}' was not found; its materials are left plain")
        return {}
    looks: dict[str, Look] = {}
    look = Look("", {})
    for line in data_lines(read_text(path)):
        key, *words = line.split()
        if key.lower() == "newmtl":
            look = looks[" ".join(words)] = Look(" ".join(words), {})
            continue
        try:
            _apply(look, key.lower(), words, path)
        except (ValueError, IndexError):
            notice(f"{path}: '{line}' is not understood and is left out")
    return looks


def _number(word: str) -> float:
    return float(word.replace(",", "."))


def _apply(look: Look, key: str, words: list[str], path: Path) -> None:
    mapped = key.removeprefix("map_")
    if key in _COLOURS:
        look.inputs.setdefault(_COLOURS[key], tuple(map(_number, (words * 3)[:3])))
    elif key == "ns":
        look.inputs.setdefault("roughness", 1.0 - min(max(_number(words[0]) / 1000.0, 0.0), 1.0) ** 0.5)
    elif key == "tr":
        look.inputs.setdefault("opacity", 1.0 - _number(words[0]))
    elif key in _NUMBERS:
        if not isinstance(look.inputs.get(_NUMBERS[key]), Texture):
            look.inputs[_NUMBERS[key]] = _number(words[-1])
    elif key in _NORMAL_MAPS or mapped in _COLOURS | _NUMBERS:
        texture = _texture(words, path)
        if texture and key in _NORMAL_MAPS:
            look.inputs["normal"] = as_normal_map(texture)
        elif texture and mapped in _COLOURS:
            look.inputs[_COLOURS[mapped]] = texture
        elif texture:
            look.inputs[_NUMBERS[mapped]] = replace(texture, channels="a" if mapped == "d" else "r")
    elif key not in _ROUTINE:
        left_out(path, [f"'{key}' of material '{look.name}'"])


def _texture(words: list[str], path: Path) -> Texture | None:
    options: dict[str, list[str]] = {}
    while words[0].startswith("-"):
        option, first, *words = words
        values = options[option.lower()] = [first]
        while len(values) < _OPTION_SIZES.get(option.lower(), 1) and re.fullmatch(r"[-+\d.,eE]+", words[0]):
            values.append(words.pop(0))
    texture = read_texture(path, " ".join(words).strip('"'))
    wrap = "clamp" if options.get("-clamp") == ["on"] else "repeat"
    return texture and replace(
        texture,
        wrap=(wrap, wrap),
        tiling=(*map(_number, options.get("-s", [])), 1.0, 1.0)[:2],
        shift=(*map(_number, options.get("-o", [])), 0.0, 0.0)[:2],
    )
