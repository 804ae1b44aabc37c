"""STL, text or binary. The format shares no vertices, so every facet has three of its own."""

import re
from pathlib import Path

import numpy as np

from warpsim.assets.files import decode, numbers, read_bytes, truncated
from warpsim.assets.model import Asset

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84


def read_stl(path: Path) -> Asset:
    data = read_bytes(path)
    count = int.from_bytes(data[80:_HEADER], "little")
    if count and len(data) >= _HEADER + count * _FACET.itemsize and not _starts_as_text(data):
        points = np.frombuffer(data, _FACET, count, _HEADER)["corners"].reshape(-1, 3).astype(float)
    elif _starts_as_text(data):
        text = decode(data).lower()
        rows = re.findall(r"^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", text, re.MULTILINE)
        if len(rows) % 3 or not re.search(r"end\s*solid", text[text.rfind("endfacet") + 1 :]):
            raise truncated("it has no 'endsolid'")
        points = numbers([word for row in rows for word in row]).reshape(-1, 3)
    else:
        raise truncated(f"it announces {count} facets in {len(data)} bytes")
    return Asset.from_surface(points, np.arange(len(points)).reshape(-1, 3), path.stem)


def _starts_as_text(data: bytes) -> bool:
    """Binary files often begin with "solid" too, so look for a facet."""
    return re.search(r"(?i)facet\s+normal.*\s+outer\s+loop", decode(data[:2048])) is not None
