"""A whole run: prepare, step, export and report."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from os import PathLike
from pathlib import Path

from warpsim.documents import Json
from warpsim.errors import InputError, Interrupted, SimulationError, check_type, notice
from warpsim.output.checkpoint import Checkpoint, ResumableGlbWriter, ResumableWriter
from warpsim.output.files import check_destination, write_file
from warpsim.output.glb import SUFFIX as GLB
from warpsim.output.glb import GlbWriter
from warpsim.output.report import frame_entry, start_report
from warpsim.output.usd import SUFFIXES, UsdWriter
from warpsim.scene.model import Scene
from warpsim.scene.placement import resolve
from warpsim.scene.resolved import ResolvedScene
from warpsim.scene.takes import scene_takes
from warpsim.world import World

OUTPUTS = (*SUFFIXES, GLB)


def run(
    scene: Scene | ResolvedScene,
    output: str | Path | None = None,
    *,
    report: str | Path | None = None,
    device: str | None = None,
    threads: int | None = None,
    checkpoint_every: int | None = None,
    resume: bool = False,
    on_frame: Callable[[World], None] | None = None,
) -> Json:
    """Simulate all of a scene's frames, write them to the USD or GLB file `output`, and return the report.

    The report's `frames` are measured only if it is to be written to the JSON file `report`. `on_frame` sees the
    start state and every frame after it. If a body stops being finite, the frames before that go to
    `NAME.partial.EXT`, `output` is left as it was, and SimulationError is raised. On KeyboardInterrupt they go to
    `output`, or to that other name if `output` exists. With `checkpoint_every` frames, the folder `NAME.EXT.checkpoint`
    holds what `resume` needs to go on, until the run is done.
    """
    check_type("scene", scene, Scene | ResolvedScene, "a Scene, such as load_scene returns")
    given, scene = scene, scene.scene if isinstance(scene, ResolvedScene) else scene
    if on_frame and not callable(on_frame):
        raise InputError("on_frame: is no function; give one that takes the World")
    _check_destinations(scene, output, report)
    path, seconds = Path(output) if output else None, {"setup": 0.0, "simulate": 0.0, "write": 0.0}
    is_glb, warnings = bool(path and path.suffix.lower() == GLB), list[str]()

    @contextmanager
    def timed(stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds[stage] += time.perf_counter() - start

    with timed("setup"):
        resolved = resolve(given)
        takes = scene_takes(resolved)
        if len(takes) > 1 and (not is_glb or checkpoint_every or resume):
            raise InputError("clip: several clips go only into a .glb, without checkpoints; name one, or use a batch")
        checkpoint = _checkpoint(takes[0], path, checkpoint_every, resume, measured=bool(report))
        world = World(checkpoint.resolved if checkpoint else takes[0], device=device, threads=threads)
        result, first = start_report(world, seconds), 0
        resumable = checkpoint and (ResumableGlbWriter if is_glb else ResumableWriter)(world, checkpoint)
        writer = resumable or (path and (GlbWriter if is_glb else UsdWriter)(world, scratch=path.resolve().parent))
        if checkpoint and checkpoint.saved and resumable:
            resumable.resume(checkpoint.saved)
            result["frames"], first = checkpoint.saved.measures * bool(report), world.frame + 1
    try:
        for number, take in enumerate(takes):
            if number and isinstance(writer, GlbWriter):
                with timed("setup"):
                    writer.recording.begin(world := World(take, device=str(world.device), threads=threads))
            world.inspector.tells_of_misses = False
            for frame in range(first, take.scene.frames + 1):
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
            if (convergence := world.inspector.convergence) and (
                warning := convergence.warning(world.frame * scene.substeps)
            ):
                warnings.append(warning)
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
        for name, figures in writer._skin_figures.items():
            result["bodies"][name]["skin"] = figures
            if scene.export.error and figures["error"] > scene.export.error:
                over = f"its skin's error is {figures['error']:.2g}, over export.error"
                warnings.append(f"body.{name}: {over}; raise export.joints or export.morphs")
        result |= {"clips": len(takes)} if len(takes) > 1 else {}
    if report:
        write_file(Path(report), json.dumps(result, indent=1) + "\n")
    if checkpoint:
        checkpoint.remove()
    for warning in warnings:
        notice(warning)
    return result


def _partial(output: Path) -> Path:
    return output.with_suffix(f".partial{output.suffix}")


def _checkpoint(
    scene: ResolvedScene, output: Path | None, every: int | None, resume: bool, measured: bool
) -> Checkpoint | None:
    if every is None and not resume:
        return None
    if not output:
        raise InputError("a checkpoint is kept beside the output; name an output")
    if every is not None and (not isinstance(every, Real) or every < 1):
        raise InputError(f"--checkpoint-every {every}: give a number of frames, from 1 up")
    return Checkpoint(output, scene, resume, measured)


def _check_destinations(scene: Scene, output: str | Path | None, report: str | Path | None) -> None:
    for name, path in (("output", output), ("report", report)):
        check_type(name, path or "", str | PathLike, "the path of a file")
    if output:
        check_destination(Path(output), OUTPUTS, scene.files)
    if report:
        check_destination(Path(report), inputs=scene.files)
    if output and report and Path(output).resolve() == Path(report).resolve():
        raise InputError(f"{report}: is both the output and the report; give each its own name")
