"""Changing a scene's raw keys by dotted paths, such as `body.beam.material.young`."""

import tomllib

from warpsim.documents import Json
from warpsim.errors import InputError, about, suggestion
from warpsim.runtime.limits import check_nesting

# Setting one of these replaces the other.
_RIVALS = {"young": "frequency", "frequency": "young"}
_LISTS = ("body", "collider", "pin", "region", "keyframes", "skeleton", "flesh", "bone", "joint")


def parse_assignment(text: str) -> tuple[str, object]:
    """KEY=VALUE, where VALUE is a TOML value or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as KEY=VALUE, such as solver.substeps=4")
    if key.strip().rpartition(".")[2] == "name" and not value.startswith(('"', "'")):
        return key.strip(), value
    with about(f"--set {key}"):
        check_nesting(value)
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except ValueError:
        return key.strip(), value.strip()


def override(keys: Json, path: str, value: object) -> None:
    """An item of a list is chosen by its name, by its number from 0, or all at once by `*`."""
    with about(path):
        _assign(keys, path.replace("[", ".").replace("]", ""), value)


def _assign(holder: object, path: str, value: object) -> None:
    if isinstance(holder, list):
        indices, rest = _choose(holder, path)
        for index in indices:
            if rest:
                _assign(holder[index], rest, value)
            else:
                holder[index] = value
        return
    if not isinstance(holder, dict):
        raise InputError(f"'{path}' is inside a plain value; set that value as a whole")
    key, _, rest = path.partition(".")
    if rest:
        if key not in holder and rest.isdigit():
            raise InputError(f"'{key}' is not in the scene; set it as a whole")
        _assign(holder.setdefault(key, [] if key in _LISTS else {}), rest, value)
    else:
        holder.pop(_RIVALS.get(key), None)
        holder[key] = value


def _choose(items: list[object], path: str) -> tuple[list[int], str]:
    """The items that the start of `path` names, and the rest of the path. A name may itself hold dots."""
    names = [str(item.get("name") or item.get("shape", "")) if isinstance(item, dict) else "" for item in items]
    spelt = [name.replace("[", ".").replace("]", "") for name in names]
    matches = [name for name in spelt if name and f"{path}.".startswith(f"{name}.")]
    if matches:
        name = max(matches, key=len)
        return [index for index, other in enumerate(spelt) if other == name], path[len(name) + 1 :]
    first, _, rest = path.partition(".")
    if first == "*" and items:
        return list(range(len(items))), rest
    if first.isdecimal() and int(first) < len(items):
        return [int(first)], rest
    if not items:
        raise InputError("the scene has no such list; set the list as a whole")
    raise InputError(f"there is no '{first}'; {suggestion(first, [n or str(i) for i, n in enumerate(names)])}")
