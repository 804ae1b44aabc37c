"""Reading text and companion files as people save them."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.assets.model import Texture
from warpsim.errors import InputError, notice
from warpsim.runtime.limits import MOST_FILE_BYTES, check_count

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def truncated(detail: str) -> InputError:
    return InputError(f"is truncated or damaged ({detail}); export or copy it again")


def read_bytes(path: Path) -> bytes:
    try:
        check_count(path.stat().st_size, MOST_FILE_BYTES, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path and its permissions") from None


def stated_encoding(data: bytes) -> str | None:
    """From a byte-order mark, or from the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if re.match(rb"(?:[\t-~]\x00){8}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\x00[\t-~]){8}", data) else None


def decode(data: bytes) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    try:
        text = data.decode(stated_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(stated_encoding(data) or "cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path) -> str:
    data = read_bytes(path)
    if not stated_encoding(data) and data.decode(errors="ignore").encode() != data:
        notice(f"{path}: is not UTF-8, so it is read as Windows-1252; if names look wrong, save it as UTF-8")
    return decode(data)


def plain_nans(text: str) -> str:
    """Windows prints them as -1.#IND00 or -nan(ind)."""
    return (
        re.sub(r"(?i)1[.,]#(?:IND|QNAN|SNAN|INF|Q|J)\w*|nan\(\w*\)", "nan", text)
        if "#" in text or "(" in text
        else text
    )


def left_out(path: Path, things: Iterable[str]) -> None:
    if listed := ", ".join(dict.fromkeys(things)):
        notice(f"{path}: left out: {listed}")


def data_lines(text: str) -> list[str]:
    """The lines that hold something, without `#` comments."""
    return [line for raw in plain_nans(text).split("\n") if (line := raw.partition("#")[0].strip())]


def numbers(words: list[str]) -> Floats:
    """Some locales write decimal commas."""
    with suppress(ValueError):
        return np.array(words, dtype=float)
    try:
        return np.array([word.replace(",", ".") for word in words], dtype=float)
    except ValueError as error:
        raise truncated(str(error)) from None


def whole(values: np.ndarray) -> Ints:
    """Counts or indices that were read as floats."""
    if len(bad := values[~(np.abs(values) < 2**53) | (values != np.rint(values))]):
        raise truncated(f"{bad[0]:g} stands in place of a count or an index")
    return values.astype(np.int64)


def table(lines: list[str], rows: int, columns: int, what: str) -> Floats:
    """The first `columns` numbers of the first `rows` lines."""
    words = [word for line in lines[:rows] for word in _words(line, columns)[:columns]]
    if rows < 0 or len(words) != rows * columns:
        raise truncated(f"it announces {rows} {what} but holds {len(words) // columns}")
    return numbers(words).reshape(rows, columns)


def _words(line: str, fewest: int) -> list[str]:
    """Commas part them, unless spaces alone part enough of them: then they are decimal commas."""
    words = line.split()
    if "," in line and (len(words) < fewest or any(word.strip(",") != word for word in words)):
        return line.replace(",", " ").split()
    return words


def locate(folder: Path, name: str) -> Path:
    """The file that `name` means, allowing for backslashes and letter case; else the literal path."""
    if max(map(len, re.split(rb"[\\/]", name.encode(errors="replace")))) > 255 or "\0" in name:
        raise InputError(f"'{name[:40]}...' cannot be the name of a file; correct it")
    literal = folder / Path(name).expanduser() if name.startswith("~/") else folder / name
    if literal.exists():
        return literal
    relative = Path(name.replace("\\", "/"))
    found = Path(relative.anchor) if relative.is_absolute() else folder
    for part in relative.parts[relative.is_absolute() :]:
        if not (found / part).exists() and found.is_dir():
            part = next((entry.name for entry in sorted(found.iterdir()) if entry.name.lower() == part.lower()), part)
        found /= part
    return found if found.exists() else literal


def as_normal_map(texture: Texture, strength: float = 1.0) -> Texture:
    """From 0 to 1 into -1 to 1, with the two components along the surface times `strength`."""
    scale, bias = (2.0 * strength, 2.0 * strength, 2.0, 1.0), (-strength, -strength, -1.0, 0.0)
    return replace(texture, channels="rgb", scale=scale, bias=bias)


def read_texture(owner: Path, name: str) -> Texture | None:
    """An image that `owner` names. Exporters often leave another machine's folders in the name, so look beside it."""
    for candidate in (name, re.split(r"[\\/]", name)[-1]):
        path = locate(owner.parent, candidate)
        if path.is_file():
            return Texture(path.name, read_bytes(path))
    notice(f"{owner}: texture '{name}' was not found and is left out")
    return None
