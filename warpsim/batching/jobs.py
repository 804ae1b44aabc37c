"""From inputs and sweeps to a list of jobs with distinct names."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from warpsim.assets import READERS, WITH_CLIPS, load_asset
from warpsim.documents import Json
from warpsim.errors import InputError, about, suggestion
from warpsim.runtime.limits import check_count
from warpsim.scene.overrides import parse_assignment
from warpsim.scenes import bundled_scenes

MOST_JOBS = 100_000
LONGEST_NAME = 150  # bytes; file systems allow 255, with the endings


@dataclass(frozen=True)
class Job:
    source: str  # an absolute path, or a bundled scene's name
    varied: Json  # the keys that set it apart from other jobs of that source
    overrides: Json  # all that are set
    output: Path  # absolute


def parse_sweep(text: str) -> tuple[str, list[Any]]:
    """KEY=A,B,C, where each is a TOML value or else plain text."""
    key, equals, listed = text.partition("=")
    if not (equals and key.strip() and listed.strip(", ")):
        raise InputError(f"--sweep {text}: write it as KEY=A,B,C, such as solver.substeps=2,4,8")
    values = parse_assignment(f"values=[{listed}]")[1]
    if not isinstance(values, list):
        values = [parse_assignment(f"{key}={word}")[1] for word in listed.split(",") if word.strip()]
    return key.strip(), values


def plan_jobs(inputs: list[str], overrides: Json, sweeps: list[str], folder: Path, suffix: str) -> list[Job]:
    """A job for each input, each clip of a rig and each combination of swept values."""
    swept: dict[str, list[Any]] = {}
    for key, values in map(parse_sweep, sweeps):
        if key in swept or key in overrides:
            raise InputError(f"--sweep {key}: that key is given twice; keep one")
        swept[key] = values
    sources = list(dict.fromkeys(source for given in inputs for source in _sources(given, folder)))
    stems, jobs, taken = [Path(source).stem.casefold() for source in sources], list[Job](), set[str]()
    chosen = any(key.endswith(".clip") for key in (*overrides, *swept))
    for source in sources:
        path, clips = Path(source), {} if chosen else _clips(Path(source))
        axes = ({"body.*.clip": list(clips)} if clips else {}) | swept
        with about("the batch"):
            check_count(len(jobs) + math.prod(map(len, axes.values())), MOST_JOBS, "jobs", "sweep fewer values")
        stem = path.stem if stems.count(path.stem.casefold()) == 1 else f"{path.stem}_{path.suffix[1:]}"
        for choice in itertools.product(*axes.values()):
            varied = dict(zip(axes, choice, strict=True))
            words = [
                f"{key.rpartition('.')[2]}={_short(value)}" if key in swept else clips[value]
                for key, value in varied.items()
            ]
            name = _claim("_".join([stem, *words]), taken)
            jobs.append(Job(source, varied, overrides | varied, folder.resolve() / f"{name}{suffix}"))
    return jobs


def _sources(given: str, output: Path) -> Iterator[str]:
    path = Path(given)
    if path.is_file():
        yield str(path.absolute())
    elif path.is_dir():
        if output.exists() and path.samefile(output):
            raise InputError(f"{path}: is both an input and the output folder; choose another with -o")
        known = READERS.keys() - {".node", ".bvh"} | {".toml"}
        found = [file for file in sorted(path.iterdir()) if file.suffix.lower() in known and file.name[0] != "."]
        if not found:
            raise InputError(f"{path}: holds no scene or mesh; name the folder that does")
        yield from (str(file.absolute()) for file in found if file.is_file())
    elif given.lower() in bundled_scenes():
        yield given.lower()
    else:
        hint = "check the path" if path.suffix or len(path.parts) > 1 else suggestion(given, bundled_scenes())
        raise InputError(f"{given}: no such file, folder or bundled scene; {hint}")


def _clips(path: Path) -> dict[str | int, str]:
    """The names of a skinned rig's clips, by what selects each. A file that cannot be read fails later, as a job."""
    if path.suffix.lower() not in WITH_CLIPS:
        return {}
    try:
        rig = load_asset(path).rig
    except InputError:
        return {}
    names = [clip.name for clip in rig.clips] if rig and rig.is_joint.any() else []
    plain = [names.count(name) == 1 and not name.isdecimal() for name in names]
    return {name if plain[index] else index: name for index, name in enumerate(names)} if len(names) > 1 else {}


def _short(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_short, value))
    return f"{value:g}".replace("e+0", "e").replace("e+", "e") if isinstance(value, float) else str(value)


def _claim(wanted: str, taken: set[str]) -> str:
    """A file name that is its own even where case does not count."""
    base = re.sub(r"[^\w=,.+-]+", "_", wanted).strip("._").encode()[:LONGEST_NAME].decode(errors="ignore") or "job"
    names = (f"{base}_{number}" if number > 1 else base for number in itertools.count(1))
    name = next(name for name in names if name.casefold() not in taken)
    taken.add(name.casefold())
    return name
