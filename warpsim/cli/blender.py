"""`warpsim blender`, and the hidden command that its add-on calls."""

from pathlib import Path
from typing import Annotated

import typer

from warpsim.blender import PROTOCOL
from warpsim.blender.archive import MODULE, write_addon
from warpsim.blender.results import write_results
from warpsim.cli.options import Draft, Input
from warpsim.cli.terminal import say
from warpsim.errors import InputError
from warpsim.progress import progress_heard
from warpsim.scene.loading import load_scene


def blender(
    output: Annotated[Path, typer.Option("--output", "-o", help="The ZIP file.")] = Path(f"{MODULE}.zip"),
) -> None:
    """Write the add-on for Blender, set to call this installation."""
    write_addon(output)
    say(f"wrote {output}; in Blender's Preferences, choose Add-ons, then Install from Disk")


def blender_bake(
    source: Input,
    protocol: Annotated[int, typer.Option()],
    output: Annotated[Path, typer.Option("--output", "-o")],
    bones: Annotated[bool, typer.Option("--bones")] = False,
    draft: Draft = False,
) -> None:
    """Simulate for the add-on, which reads the progress, the notes and an error from the lines of standard error."""
    if protocol != PROTOCOL:
        raise InputError("the add-on is of another version of warpsim; run `warpsim blender`, and install it again")
    with progress_heard(lambda stage, done, total: say(f"progress: {done} {total} {stage}")):
        write_results(load_scene(source, {"solver.quality": "draft"} if draft else {}), output, bones)
