"""The arguments that several commands share, and the scene that they describe."""

from pathlib import Path
from typing import Annotated

import typer

from warpsim.documents import Json
from warpsim.errors import InputError
from warpsim.scene.loading import load_scene
from warpsim.scene.model import Scene
from warpsim.scene.overrides import parse_assignment

Input = Annotated[str, typer.Argument(metavar="INPUT", help="A scene file, a bundled scene's name, or a bare mesh.")]
Frames = Annotated[int | None, typer.Option(help="Frames after the start state.")]
Fps = Annotated[float | None, typer.Option(help="Frames per second.")]
Method = Annotated[str | None, typer.Option(help="The method of every body.")]
Clip = Annotated[
    list[str] | None,
    typer.Option(help="A rig's clip: its name, its number from 0, or another file. For a GLB also several, or all."),
]
Device = Annotated[str | None, typer.Option(help="cpu, cuda or cuda:N. By default a GPU, for a large enough scene.")]
Threads = Annotated[int | None, typer.Option(min=1, help="Run on so many of the CPU's. By default up to 8.")]
Draft = Annotated[bool, typer.Option("--draft", help="A quick look, on coarser meshes.")]
CheckpointEvery = Annotated[int | None, typer.Option(metavar="N", min=1, help="Keep a checkpoint every N frames.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scene key, such as body.beam.material.young=1e6."),
]


def scene_from(
    source: str,
    frames: int | None,
    fps: float | None,
    method: str | None,
    clip: list[str] | None,
    assignments: list[str] | None,
    draft: bool | None = None,
) -> Scene:
    return load_scene(source, overrides_from(frames, fps, method, clip, assignments, draft))


def overrides_from(
    frames: int | None,
    fps: float | None,
    method: str | None,
    clip: list[str] | None,
    assignments: list[str] | None,
    draft: bool | None,
) -> Json:
    overrides: Json = dict(map(parse_assignment, assignments or []))
    clips = clip[0] if clip and len(clip) == 1 else clip or None
    flags = {"frames": frames, "fps": fps, "body.*.method": method, "body.*.clip": clips}
    for key, value in flags.items():
        flag = key.rpartition(".")[2]
        if value is not None and overrides.setdefault(key, value) != value:
            raise InputError(f"--{flag} {value} and --set {key}={overrides[key]} disagree; keep one")
    if draft and str(overrides.setdefault("solver.quality", "draft")).lower() != "draft":
        raise InputError(f"--draft and --set solver.quality={overrides['solver.quality']} disagree; keep one")
    return overrides


def default_output(source: str, suffix: str) -> Path:
    """In the current folder, under the input's name unless that is the input itself."""
    path = Path(Path(source).stem + suffix)
    is_source = path.exists() and Path(source).exists() and path.samefile(source)
    return path.with_stem(f"{path.stem}_sim") if is_source else path
