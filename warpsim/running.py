"""A whole run: prepare, step, export and report."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from warpsim.errors import InputError, SimulationError
from warpsim.output.files import check_destination, write_file
from warpsim.output.report import frame_entry, start_report
from warpsim.output.usd import SUFFIXES, UsdWriter
from warpsim.scene.model import Scene
from warpsim.world import World


def run(
    scene: Scene,
    output: str | Path | None = None,
    *,
    report: str | Path | None = None,
    device: str | None = None,
    on_frame: Callable[[World], None] | None = None,
) -> dict[str, Any]:
    """Simulate all of a scene's frames, write them to the USD file `output`, and return the report.

    The report's `frames` are measured only if it is to be written to the JSON file `report`. `on_frame` sees the
    start state and every frame after it. If a body stops being finite, the frames before that go to
    `NAME.partial.EXT`, `output` is left as it was, and SimulationError is raised.
    """
    _check_destinations(scene, output, report)
    seconds = {"setup": 0.0, "simulate": 0.0, "write": 0.0}

    @contextmanager
    def timed(stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds[stage] += time.perf_counter() - start

    with timed("setup"):
        world = World(scene, device=device)
        writer = UsdWriter(world) if output else None
    result = start_report(world, seconds)
    for frame in range(scene.frames + 1):
        try:
            with timed("simulate"):
                world.step(min(frame, 1))
        except SimulationError as error:
            if writer and output:
                error.kept = Path(output).with_suffix(f".partial{Path(output).suffix}")
                writer.save(error.kept)
            raise
        with timed("write"):
            if writer:
                writer.add_frame()
            if report:
                result["frames"].append(frame_entry(world))
        if on_frame:
            on_frame(world)
    if writer and output:
        with timed("write"):
            writer.save(output)
    if report:
        write_file(Path(report), json.dumps(result, indent=1) + "\n")
    return result


def _check_destinations(scene: Scene, output: str | Path | None, report: str | Path | None) -> None:
    if output:
        check_destination(Path(output), SUFFIXES, scene.files)
    if report:
        check_destination(Path(report), inputs=scene.files)
    if output and report and Path(output).resolve() == Path(report).resolve():
        raise InputError(f"{report}: is both the output and the report; give each its own name")
