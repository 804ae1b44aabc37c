"""One job, as a worker runs it."""

import json
import threading
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import warp as wp

from warpsim.batching.jobs import Job
from warpsim.device import find_device
from warpsim.documents import Json
from warpsim.errors import InputError, SimulationError, notices_heard
from warpsim.output.checkpoint import has_checkpoint
from warpsim.output.files import write_file, writing
from warpsim.running import run
from warpsim.scene.digest import export_digest
from warpsim.scene.loading import load_scene
from warpsim.scene.placement import resolve

RECORDS = ".finished"
_ONE_AT_A_TIME = threading.Lock()  # Warp's current device and graph capture belong to the process


@dataclass(frozen=True)
class Options:
    device: str | None = None
    checkpoint_every: int | None = None
    force: bool = False
    threads: int = 1


@dataclass(frozen=True)
class Outcome:
    status: str  # done, skipped or failed
    figures: Json = field(default_factory=dict)
    message: str = ""


def worker_device(asked: str | None, rank: int) -> str:
    """`rank` counts the workers of one machine, which take its GPUs in turn."""
    device = find_device(asked)
    if device.is_cuda and (asked or "cuda").lower() == "cuda":
        return f"cuda:{rank % wp.get_cuda_device_count()}"
    return str(device)


def attempt(job: Job, options: Options, rank: int) -> Outcome:
    with _ONE_AT_A_TIME, notices_heard() as notices:
        try:
            status, figures = _run(job, options, rank)
        except (InputError, SimulationError) as error:
            return Outcome("failed", message=str(error))
    return Outcome(status, figures, "; ".join(dict.fromkeys(notices)))


def _run(job: Job, options: Options, rank: int) -> tuple[str, Json]:
    resolved = resolve(load_scene(job.source, job.overrides))
    record = job.output.parent / RECORDS / f"{job.output.name}.json"
    made_from = {"warpsim": version("warpsim"), "scene": export_digest(resolved)}
    if not options.force and (figures := _finished(record, made_from, job.output)):
        return "skipped", figures
    with writing(record):
        record.unlink(missing_ok=True)
    every = options.checkpoint_every
    resume = has_checkpoint(job.output)
    report = run(
        resolved,
        job.output,
        device=worker_device(options.device, rank),
        threads=options.threads,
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
