"""Choosing joints, meshes and clips by their names."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from warpsim.errors import InputError, suggestion


def fits_pattern(name: str, pattern: str) -> bool:
    """In any case, with * for anything. Brackets are plain text, since names have them."""
    return fnmatchcase(name.casefold(), pattern.casefold().replace("[", "[[]"))


def matching_meshes(key: str, patterns: Sequence[str], names: Sequence[str]) -> set[str]:
    """The `names` that fit a pattern. A pattern that fits none is refused, as a fault in the scene's `key`."""
    chosen = set[str]()
    for pattern in patterns:
        matched = {name for name in names if fits_pattern(name, pattern)}
        if not matched:
            raise InputError(f"{key}: no mesh is called '{pattern}'; {suggestion(pattern, dict.fromkeys(names))}")
        chosen |= matched
    return chosen
