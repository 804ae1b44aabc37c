"""`warpsim view` and `warpsim render`. Polyscope is imported only when one of them runs."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from warpsim.cli.options import (
    Assignments,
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
from warpsim.cli.terminal import progress, say
from warpsim.errors import InputError, suggestion
from warpsim.output.files import check_destination
from warpsim.viewer import graphics
from warpsim.viewer.footage import LAYERS, Footage

LARGEST_SIDE = 4096
ZOOMS = (0.1, 100.0)


def view(
    source: Input,
    frames: Frames = None,
    fps: Fps = None,
    method: Method = None,
    clip: Clip = None,
    device: Device = None,
    threads: Threads = None,
    assignments: Assignments = None,
    draft: Draft = False,
    paused: Annotated[bool, typer.Option("--paused", help="Wait at the first frame.")] = False,
) -> None:
    """Simulate in a window, or play back an exported USD file. Drag a body to pull it."""
    graphics.require_display()
    graphics.require_extra()
    from warpsim.viewer.live import HISTORY_BYTES
    from warpsim.viewer.window import Window

    options = {"frames": frames, "fps": fps, "method": method, "clip": clip, "set": assignments, "draft": draft or None}
    opening = partial(_footage, source, device, threads, HISTORY_BYTES, **options)
    Window(opening(), Path(source).stem, playing=not paused, reopen=opening).show()


def render(
    source: Input,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .png, .gif or .mp4 file. By default INPUT.png.")
    ] = None,
    frames: Frames = None,
    fps: Fps = None,
    method: Method = None,
    clip: Clip = None,
    device: Device = None,
    threads: Threads = None,
    assignments: Assignments = None,
    draft: Draft = False,
    at: Annotated[str | None, typer.Option(help="The frames in a .png, such as 0,20,40. By default the last.")] = None,
    sheet: Annotated[int | None, typer.Option(min=1, help="Put this many evenly spaced frames in a .png.")] = None,
    size: Annotated[str, typer.Option(help="Of one frame, in pixels.")] = "800x600",
    camera: Annotated[str, typer.Option(help="Degrees round the up axis, and above the horizon.")] = "30,18",
    show: Annotated[str, typer.Option(help=f"Any of {','.join(LAYERS)}.")] = "mesh",
    target: Annotated[str | None, typer.Option(help="A body to frame, or a point X,Y,Z to look at.")] = None,
    zoom: Annotated[float, typer.Option(help="How many times nearer the camera comes.")] = 1.0,
) -> None:
    """Draw a picture, a contact sheet or a film of a simulation or an exported USD file. It needs no display."""
    output = output or default_output(source, ".png")
    check_destination(output, (".png", ".gif", ".mp4"))
    suffix = output.suffix.lower()
    if (at or sheet) and (suffix != ".png" or (at and sheet)):
        raise InputError("--at and --sheet each choose the frames of a .png; give one of them, and a .png to write")
    width, height = _numbers("--size", size, "800x600", int, 2)
    if not 16 <= min(width, height) <= max(width, height) <= LARGEST_SIDE:
        raise InputError(f"--size {size}: keep each side between 16 and {LARGEST_SIDE}")
    azimuth, elevation = _numbers("--camera", camera, "30,18", float, 2)
    if not ZOOMS[0] <= zoom <= ZOOMS[1]:
        raise InputError(f"--zoom {zoom:g}: keep it between {ZOOMS[0]:g} and {ZOOMS[1]:g}")
    layers = tuple(layer.strip().lower() for layer in show.split(","))
    for layer in set(layers) - set(LAYERS):
        raise InputError(f"--show: '{layer}' is not known; {suggestion(layer, LAYERS)}")
    graphics.require_extra()
    from warpsim.viewer import pictures
    from warpsim.viewer.playback import Playback

    footage = _footage(
        source,
        device,
        threads,
        0,
        frames=frames,
        fps=fps,
        method=method,
        clip=clip,
        set=assignments,
        draft=draft or None,
    )
    if isinstance(footage, Playback) and layers != ("mesh",):
        raise InputError(f"{source}: holds only meshes; leave --show out, or render the scene that made it")
    film = pictures.film_frames(footage, suffix)
    chosen = _chosen_frames(footage.planned, at, sheet) if suffix == ".png" else film
    shot = pictures.Shot(
        (width, height), (azimuth, elevation), layers, _target(target, pictures.targets(footage)), zoom
    )
    with progress(max(chosen) - footage.planned.start, "simulating") as report:
        stills = pictures.take_stills(footage, chosen, shot, report)
    pictures.save_images(pictures.draw_stills(footage, stills, shot), chosen, footage.fps / film.step, output)
    say(f"wrote {output}: {len(chosen)} frame{'s' * (len(chosen) > 1)} of {width} x {height}")


def _footage(source: str, device: str | None, threads: int | None, history_bytes: int, **options: Any) -> Footage:
    from warpsim.viewer.live import Live
    from warpsim.viewer.playback import Playback, holds_frames

    if not holds_frames(Path(source)):
        return Live(scene_from(source, *options.values()), device, history_bytes, threads)
    for name, value in (options | {"device": device, "threads": threads}).items():
        if value not in (None, []):
            raise InputError(f"{source}: is played back as it is; leave --{name} out, or simulate it from a scene")
    return Playback(Path(source))


def _target(text: str | None, names: list[str]) -> str | tuple[float, ...] | None:
    if text is None or text in names:
        return text
    if re.fullmatch(r"[-+.,\deE\s]+", text):
        return tuple(_numbers("--target", text, "a body's name, or as 0,1.5,0", float, 3))
    raise InputError(f"--target: there is no body '{text}'; {suggestion(text, dict.fromkeys(names))}")


def _chosen_frames(planned: range, at: str | None, sheet: int | None) -> Sequence[int]:
    if not at:
        return sorted(set(np.rint(np.linspace(planned[-1], planned[0], sheet or 1)).astype(int).tolist()))
    chosen = _numbers("--at", at, "0,20,40", int)
    for frame in set(chosen) - set(planned):
        raise InputError(f"--at: there is no frame {frame}; choose from {planned[0]} to {planned[-1]}")
    return chosen


def _numbers(option: str, text: str, example: str, kind: type, count: int | None = None) -> list[Any]:
    try:
        numbers = [kind(word) for word in re.split(r"[,xX\s]+", text.strip())]
    except ValueError:
        numbers = []
    if not numbers or len(numbers) != (count or len(numbers)) or not np.isfinite(np.array(numbers, float)).all():
        raise InputError(f"{option} {text}: write it as {example}")
    return numbers
