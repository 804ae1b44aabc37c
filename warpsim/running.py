"""A whole run: prepare, step, export and report."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from warpsim.errors import InputError, Interrupted, SimulationError
from warpsim.output.checkpoint import Checkpoint, ResumableWriter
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
    checkpoint_every: int | None = None,
    resume: bool = False,
    on_frame: Callable[[World], None] | None = None,
) -> dict[str, Any]:
    """Simulate all of a scene's frames, write them to the USD file `output`, and return the report.

    The report's `frames` are measured only if it is to be written to the JSON file `report`. `on_frame` sees the
    start state and every frame after it. If a body stops being finite, the frames before that go to
    `NAME.partial.EXT`, `output` is left as it was, and SimulationError is raised. On KeyboardInterrupt they go to
    `output`, or to that other name if `output` exists. With `checkpoint_every` frames, the folder `NAME.EXT.checkpoint`
    holds what `resume` needs to go on, until the run is done.
    """
    _check_destinations(scene, output, report)
    path, seconds = Path(output) if output else None, {"setup": 0.0, "simulate": 0.0, "write": 0.0}

    @contextmanager
    def timed(stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds[stage] += time.perf_counter() - start

    with timed("setup"):
        checkpoint = _checkpoint(scene, path, checkpoint_every, resume, measured=bool(report))
        world = World(scene, device=device)
        result, first = start_report(world, seconds), 0
        resumable = checkpoint and ResumableWriter(world, checkpoint)
        writer = resumable or (path and UsdWriter(world, scratch=path.resolve().parent))
        if checkpoint and checkpoint.saved and resumable:
            resumable.resume(checkpoint.saved)
            result["frames"], first = checkpoint.saved.measures * bool(report), world.frame + 1
    try:
        for frame in range(first, scene.frames + 1):
            with timed("simulate"):
                world.step(min(frame, 1))
            with timed("write"):
                if writer:
                    writer.add_frame()
                if report:
                    result["frames"].append(frame_entry(world))
                if resumable and checkpoint_every and frame and frame % checkpoint_every == 0:
                    resumable.keep(result["frames"])
            if on_frame:
                on_frame(world)
    except SimulationError as error:
        if writer and path:
            error.kept = _partial(path)
            writer.save(error.kept)
        raise
    except KeyboardInterrupt:
        if not (writer and path and world.frame):
            raise
        kept = _partial(path) if path.exists() else path
        writer.save(kept)
        raise Interrupted(kept) from None
    if writer and path:
        with timed("write"):
            writer.save(path)
    if report:
        write_file(Path(report), json.dumps(result, indent=1) + "\n")
    if checkpoint:
        checkpoint.remove()
    return result


def _partial(output: Path) -> Path:
    return output.with_suffix(f".partial{output.suffix}")


def _checkpoint(
    scene: Scene, output: Path | None, every: int | None, resume: bool, measured: bool
) -> Checkpoint | None:
    if every is None and not resume:
        return None
    if not output:
        raise InputError("a checkpoint is kept beside the output; name an output")
    if every is not None and every < 1:
        raise InputError(f"--checkpoint-every {every}: give a number of frames, from 1 up")
    return Checkpoint(output, scene, resume, measured)


def _check_destinations(scene: Scene, output: str | Path | None, report: str | Path | None) -> None:
    if output:
        check_destination(Path(output), SUFFIXES, scene.files)
    if report:
        check_destination(Path(report), inputs=scene.files)
    if output and report and Path(output).resolve() == Path(report).resolve():
        raise InputError(f"{report}: is both the output and the report; give each its own name")
