"""The files of textures: their kinds, and their conversion for an export that allows only some."""

import io
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePosixPath

from warpsim.assets.model import Texture
from warpsim.errors import notice

_SUFFIXES = {
    b"\x89PNG": ".png", b"\xff\xd8": ".jpg", b"RIFF": ".webp", b"\xabKTX": ".ktx2", b"DDS ": ".dds",
    b"v/1\x01": ".exr",
}  # fmt: skip


def image_suffix(data: bytes) -> str | None:
    """By its first bytes, since names lie."""
    if data[4:11] == b"ftypavi":
        return ".avif"
    return next((suffix for mark, suffix in _SUFFIXES.items() if data.startswith(mark)), None)


def lacks_alpha(texture: Texture) -> bool:
    """False if that cannot be told."""
    try:
        from PIL import Image

        return not Image.open(io.BytesIO(texture.data)).has_transparency_data
    except (ImportError, OSError, ValueError):
        return False


def as_one_of(suffixes: Collection[str], texture: Texture, export: str) -> Texture | None:
    """As it is, or else as a PNG, and named for what it is. None, with a note, if it cannot be converted."""
    stem = PurePosixPath(texture.name).stem
    if (suffix := image_suffix(texture.data)) in suffixes:
        return replace(texture, name=f"{stem}{suffix}")
    try:
        from PIL import Image

        Image.open(io.BytesIO(texture.data)).convert("RGBA").save(converted := io.BytesIO(), "PNG")
    except (ImportError, OSError, ValueError, NotImplementedError) as error:
        cure = "pip install 'warpsim[formats]'" if isinstance(error, ImportError) else "save it as PNG or JPEG"
        notice(f"texture '{texture.name}' is left out of the {export}; {cure}")
        return None
    return replace(texture, name=f"{stem}.png", data=converted.getvalue())
