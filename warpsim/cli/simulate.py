"""`warpsim run`."""

from pathlib import Path
from typing import Annotated

import typer

from warpsim import running
from warpsim.cli.options import Assignments, Clip, Device, Fps, Frames, Input, Method, default_output, scene_from
from warpsim.cli.terminal import progress, say

LISTED_BODIES = 8


def run(
    source: Input,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .usdc, .usda, .usd or .usdz file. By default INPUT.usdc.")
    ] = None,
    frames: Frames = None,
    fps: Fps = None,
    method: Method = None,
    clip: Clip = None,
    device: Device = None,
    assignments: Assignments = None,
    report: Annotated[Path | None, typer.Option(help="A JSON file of timings, energy, momenta and volume.")] = None,
) -> None:
    """Simulate, and export USD."""
    scene = scene_from(source, frames, fps, method, clip, assignments)
    output = output or default_output(source, ".usdc")
    with progress(scene.frames, "simulating") as show:
        result = running.run(scene, output, report=report, device=device, on_frame=lambda world: show(world.frame))

    bodies = list(result["bodies"].items())
    for name, body in bodies[:LISTED_BODIES]:
        lowest = "".join(f", lowest mode {hertz:.3g} Hz" for hertz in body.get("frequencies_hz", [])[:1])
        material = f"{body['mass']:.4g} kg, E = {body['young']:.3g} Pa{lowest}"
        say(f"{name}: {body['method']}" + f", {body['elements']:,} elements, {material}" * (body["mass"] > 0))
    if len(bodies) > LISTED_BODIES:
        say(f"and {len(bodies) - LISTED_BODIES} more bodies")
    spent = ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in result["seconds"].items())
    say(f"wrote {output}: {scene.frames} frames at {scene.fps:g} fps on {result['device']} ({spent})")
