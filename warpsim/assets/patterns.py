"""Choosing joints, meshes and clips by their names."""

from fnmatch import fnmatchcase


def fits_pattern(name: str, pattern: str) -> bool:
    """In any case, with * for anything. Brackets are plain text, since names have them."""
    return fnmatchcase(name.casefold(), pattern.casefold().replace("[", "[[]"))
