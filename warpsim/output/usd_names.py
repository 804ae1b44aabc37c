"""Any text as a name that every USD reader accepts."""

import re
import unicodedata
from collections.abc import Iterable

from pxr import Usd


class Names:
    """Distinct ASCII identifiers within one scope. Texts in `expected` that need no change are never displaced."""

    def __init__(self, reserved: Iterable[str] = (), expected: Iterable[str] = ()) -> None:
        self._taken = set(reserved)
        self._awaited = {text for text in expected if identifier(text) == text} - self._taken
        self._taken |= self._awaited

    def claim(self, text: str) -> str:
        if text in self._awaited:
            self._awaited.remove(text)
            return text
        name = stem = identifier(text)
        copies = 1
        while name in self._taken:
            copies += 1
            name = f"{stem}_{copies}"
        self._taken.add(name)
        return name


def identifier(text: str) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = re.sub(r"[^A-Za-z0-9_]", "_", unaccented)
    return name if re.match(r"[A-Za-z_]", name) else f"_{name}"


def keep_display_name(prim: Usd.Prim, text: str) -> None:
    if prim.GetName() != text:
        prim.SetMetadata("displayName", text.encode(errors="replace").decode())
