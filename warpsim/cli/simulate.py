"""`warpsim run`."""

from pathlib import Path
from typing import Annotated

import typer

from warpsim import running
from warpsim.cli.options import (
    Assignments,
    CheckpointEvery,
    Clip,
    Device,
    Draft,
    Fps,
    Frames,
    Input,
    Method,
    Threads,
    default_output,
    scene_from,
)
from warpsim.cli.terminal import progress, say, termination_as_interrupt
from warpsim.errors import Interrupted

LISTED_BODIES = 8


def run(
    source: Input,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .usdc, .usda, .usd, .usdz or .glb. By default INPUT.usdc.")
    ] = None,
    frames: Frames = None,
    fps: Fps = None,
    method: Method = None,
    clip: Clip = None,
    device: Device = None,
    threads: Threads = None,
    assignments: Assignments = None,
    draft: Draft = False,
    report: Annotated[Path | None, typer.Option(help="A JSON file of timings, energy, momenta and volume.")] = None,
    checkpoint_every: CheckpointEvery = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the output's checkpoint.")] = False,
) -> None:
    """Simulate, and export USD or a GLB."""
    scene = scene_from(source, frames, fps, method, clip, assignments, draft)
    output = output or default_output(source, ".usdc")
    try:
        with progress(scene.frames, "simulating") as show, termination_as_interrupt():
            result = running.run(
                scene,
                output,
                report=report,
                device=device,
                threads=threads,
                checkpoint_every=checkpoint_every,
                resume=resume,
                on_frame=lambda world: show(world.frame),
            )
    except Interrupted as interrupt:
        say(f"interrupted; the frames so far are in {interrupt.kept}")
        raise

    bodies = list(result["bodies"].items())
    for name, body in bodies[:LISTED_BODIES]:
        lowest = "".join(f", lowest mode {hertz:.3g} Hz" for hertz in body.get("frequencies_hz", [])[:1])
        material = f"{body['mass']:.4g} kg" + f", E = {body['young']:.3g} Pa" * bool(body["young"]) + lowest
        say(f"{name}: {body['method']}" + f", {body['elements']:,} elements, {material}" * bool(body["mass"]))
        if skin := body.get("skin"):
            kept = f", {skin['secondary_carried']:.0%} of the secondary motion" if "secondary_carried" in skin else ""
            added = f"{skin['added_joints']} added joints and {skin['added_morphs']} morph targets"
            say(f"{name}: a skin with {added}, within {skin['error']:.2%} of its size{kept}")
    if len(bodies) > LISTED_BODIES:
        say(f"and {len(bodies) - LISTED_BODIES} more bodies")
    spent = ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in result["seconds"].items())
    length = f"{result['clips']} clips" if "clips" in result else f"{scene.frames} frames"
    where = result["device"] + f", since {result['device_reason']}" * bool(result["device_reason"])
    step = result["step"] + f", since {result['step_reason']}" * bool(result["step_reason"])
    say(f"wrote {output}: {length} at {scene.fps:g} fps on {where} ({spent}); {step}")
