"""`warpsim batch`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from warpsim.cli.options import Assignments, CheckpointEvery, Clip, Device, Draft, Fps, Frames, Method, overrides_from
from warpsim.cli.terminal import progress, say
from warpsim.errors import InputError, suggestion
from warpsim.output.files import check_destination
from warpsim.running import OUTPUTS


def batch(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Scenes, meshes, rigs (a job for each clip) or folders.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the exports.")] = Path("batch"),
    sweeps: Annotated[
        list[str] | None, typer.Option("--sweep", metavar="KEY=A,B,C", help="A job for each value of a scene key.")
    ] = None,
    frames: Frames = None,
    fps: Fps = None,
    method: Method = None,
    clip: Clip = None,
    device: Device = None,
    assignments: Assignments = None,
    draft: Draft = False,
    kind: Annotated[str, typer.Option("--format", help="usdc, usda, usd, usdz or glb.")] = "usdc",
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="By default one for each core.")] = None,
    threads: Annotated[int | None, typer.Option(min=1, help="Of the CPU, for each worker. By default 1.")] = None,
    checkpoint_every: CheckpointEvery = None,
    force: Annotated[bool, typer.Option("--force", help="Run finished jobs again.")] = False,
) -> None:
    """Run many simulations, on this machine or a cluster, and write a summary table and a contact sheet."""
    from warpsim.batching import cluster, summary
    from warpsim.batching.jobs import plan_jobs
    from warpsim.batching.work import Options

    if (suffix := f".{kind.lower().lstrip('.')}") not in OUTPUTS:
        raise InputError(f"--format: '{kind}' is not known; {suggestion(kind, [suffix[1:] for suffix in OUTPUTS])}")
    if scheduler and workers:
        raise InputError("--workers is for a local cluster; leave it out with --scheduler")
    table, sheet = output / "summary.csv", output / "summary.png"
    check_destination(table)
    jobs = plan_jobs(
        inputs, overrides_from(frames, fps, method, clip, assignments, draft), sweeps or [], output, suffix
    )

    found = {}
    with progress(len(jobs), "running jobs") as show:
        options = Options(device, checkpoint_every, force, threads)
        for job, outcome in cluster.outcomes(jobs, options, scheduler, workers):
            found[job.output] = outcome
            show(len(found))
            say(f"{outcome.status}: {job.output.name}" + f": {outcome.message}" * bool(outcome.message))
    results = [(job, found[job.output]) for job in jobs]
    summary.write_table(table, results)
    written = f"{table} and {sheet}" if summary.write_sheet(sheet, results) else table
    counts = Counter(outcome.status for outcome in found.values())
    say(f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed; wrote {written}")
    if counts["failed"]:
        raise typer.Exit(1)
