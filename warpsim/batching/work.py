"""One job, as a worker runs it."""

import json
import threading
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from warpsim.batching.jobs import Job
from warpsim.documents import Json
from warpsim.errors import InputError, OutOfMemory, SimulationError, notices_heard
from warpsim.output.checkpoint import has_checkpoint
from warpsim.output.files import write_file, writing
from warpsim.running import run
from warpsim.runtime.hardware import choose_device, memory_explained, named_device, usable_gpus
from warpsim.scene.digest import export_digest
from warpsim.scene.loading import load_scene
from warpsim.scene.placement import resolve
from warpsim.scene.resolved import ResolvedScene
from warpsim.scene.sizes import rough_nodes

RECORDS = ".finished"
NEEDS_GPU = "needs a GPU"  # and came to a worker that has none of its own
_ONE_AT_A_TIME = threading.Lock()  # Warp's current device and graph capture belong to the process


@dataclass(frozen=True)
class Options:
    device: str | None = None
    checkpoint_every: int | None = None
    force: bool = False
    threads: int | None = None


@dataclass(frozen=True)
class Outcome:
    status: str  # done, skipped or failed; or NEEDS_GPU
    figures: Json = field(default_factory=dict)
    message: str = ""


def worker_device(resolved: ResolvedScene, options: Options, rank: int) -> str | None:
    """`rank` counts the workers of one machine. The first have a GPU each; the others get None for a large job.

    If `cuda` is asked for, they all take the GPUs in turn.
    """
    asked = named_device(options.device)
    device = choose_device(asked, sum(map(rough_nodes, resolved.bodies)), options.threads)[0]
    if not device.is_cuda or asked not in (None, "cuda"):
        return str(device)
    gpus = usable_gpus()
    return str(gpus[rank % len(gpus)]) if asked or rank < len(gpus) else None


def attempt(job: Job, options: Options, rank: int) -> Outcome:
    with _ONE_AT_A_TIME, notices_heard() as notices:
        try:
            with memory_explained():
                status, figures = _run(job, options, rank)
        except (InputError, SimulationError, OutOfMemory) as error:
            return Outcome("failed", message=str(error))
    return Outcome(status, figures, "; ".join(dict.fromkeys(notices)))


def _run(job: Job, options: Options, rank: int) -> tuple[str, Json]:
    resolved = resolve(load_scene(job.source, job.overrides))
    record = job.output.parent / RECORDS / f"{job.output.name}.json"
    made_from = {"warpsim": version("warpsim"), "scene": export_digest(resolved)}
    if not options.force and (figures := _finished(record, made_from, job.output)):
        return "skipped", figures
    if not (device := worker_device(resolved, options, rank)):
        return NEEDS_GPU, {}
    with writing(record):
        record.unlink(missing_ok=True)
    every = options.checkpoint_every
    resume = has_checkpoint(job.output)
    report = run(
        resolved,
        job.output,
        device=device,
        threads=options.threads or 1,
        checkpoint_every=every,
        resume=resume,
    )
    figures = {"frames": resolved.scene.frames, "device": report["device"]}
    figures |= {f"{stage}_s": round(seconds, 2) for stage, seconds in report["seconds"].items()}
    write_file(record, json.dumps({"made_from": made_from, "bytes": job.output.stat().st_size, "figures": figures}))
    return "done", figures


def _finished(record: Path, made_from: dict[str, str], output: Path) -> Json | None:
    try:
        found = json.loads(record.read_bytes())
        whole = found["made_from"] == made_from and found["bytes"] == output.stat().st_size
        return dict(found["figures"]) if whole else None
    except (OSError, ValueError, LookupError, TypeError):
        return None
