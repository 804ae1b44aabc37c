"""Footage as a picture, a contact sheet or a film, with no display."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polyscope as ps
from PIL import Image, ImageDraw, ImageFont

from warpsim.arrays import Floats
from warpsim.errors import InputError
from warpsim.output.files import replacing
from warpsim.viewer import graphics
from warpsim.viewer.drawing import Drawing, outline
from warpsim.viewer.footage import Footage, Still

OVERSAMPLING = 2
GIF_FPS = 30.0  # at most; players slow down a faster one


@dataclass(frozen=True)
class Shot:
    size: tuple[int, int] = (800, 600)
    camera: tuple[float, float] = (30.0, 18.0)  # azimuth and elevation, degrees
    layers: tuple[str, ...] = ("mesh",)
    target: str | tuple[float, ...] | None = None  # a body to frame, or a point to look at, in place of the whole
    zoom: float = 1.0


def film_frames(footage: Footage, suffix: str) -> range:
    return footage.planned[:: math.ceil(footage.fps / GIF_FPS) if suffix == ".gif" else 1]


def take_stills(
    footage: Footage, frames: Sequence[int], shot: Shot, progress: Callable[[int], None] = lambda frame: None
) -> list[Still]:
    stills = {}
    for frame in range(footage.planned.start, max(frames) + 1):
        footage.go_to(frame)
        if frame in frames:
            stills[frame] = footage.still(details=shot.layers != ("mesh",))
        progress(frame - footage.planned.start)
    return [stills[frame] for frame in frames]


def targets(footage: Footage) -> list[str]:
    """The name of what each actor is a mesh of."""
    return [actor.body or actor.mesh.name for actor in footage.actors]


def _subject(footage: Footage, stills: list[Still], target: str | tuple[float, ...] | None) -> Floats | None:
    """The points of the target in all stills."""
    if not isinstance(target, str):
        return None if target is None else np.array([target])
    chosen = [index for index, name in enumerate(targets(footage)) if name == target]
    return np.concatenate([still.points[i][footage.actors[i].mesh.corners] for still in stills for i in chosen])


def draw_stills(footage: Footage, stills: list[Still], shot: Shot) -> Iterator[Image.Image]:
    """All from one camera, which frames them all."""
    graphics.start((OVERSAMPLING * shot.size[0], OVERSAMPLING * shot.size[1]), window=False)
    drawing = Drawing(footage, np.concatenate([outline(still, footage.actors) for still in stills]))
    drawing.aim(*shot.camera, shot.size[0] / shot.size[1], _subject(footage, stills, shot.target), shot.zoom)
    for still in stills:
        drawing.show(still, shot.layers)
        image = Image.fromarray(ps.screenshot_to_buffer(transparent_bg=False)).convert("RGB")
        yield image.resize(shot.size, Image.Resampling.BOX)


def contact_sheet(images: list[Image.Image], captions: list[str], columns: int | None = None) -> Image.Image:
    columns = columns or (len(images) if len(images) <= 3 else math.ceil(math.sqrt(len(images))))
    width, height = images[0].size
    sheet = Image.new("RGB", (columns * width, math.ceil(len(images) / columns) * height), images[0].getpixel((0, 0)))
    font = ImageFont.load_default(max(height // 22, 11))
    for index, (image, caption) in enumerate(zip(images, captions, strict=True)):
        x, y = index % columns * width, index // columns * height
        sheet.paste(image, (x, y))
        ImageDraw.Draw(sheet).text((x + 8, y + 6), caption, fill=(90, 90, 100), font=font)
    return sheet


def save_images(images: Iterable[Image.Image], frames: Sequence[int], fps: float, path: Path) -> None:
    """`fps` is the rate of these images, for a film."""
    with replacing(path) as scratch:
        if scratch.suffix == ".mp4":
            _save_video(iter(images), fps, scratch)
        elif scratch.suffix == ".gif":
            save_gif(list(images), fps, scratch)
        elif len(frames) == 1:
            next(iter(images)).save(scratch)
        else:
            contact_sheet(list(images), [f"frame {frame}" for frame in frames]).save(scratch)


def save_gif(images: list[Image.Image], fps: float, path: Path, colors: int = 255) -> None:
    """One palette for all frames keeps still parts still. Delays are whole hundredths of a second, and so vary."""
    samples = images[:: max(len(images) // 6, 1)]
    palette = contact_sheet(samples, [""] * len(samples)).quantize(colors, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    delays = 10 * np.diff(np.rint(100.0 / fps * np.arange(len(images) + 1))).astype(int)
    first.save(path, save_all=True, append_images=rest, duration=delays.tolist() if rest else 0, loop=0, optimize=True)


def _save_video(images: Iterator[Image.Image], fps: float, path: Path) -> None:
    try:
        import imageio_ffmpeg
    except ImportError:
        raise InputError("an .mp4 needs imageio-ffmpeg; install warpsim with its [view] extra") from None
    image: Image.Image | None = next(images)
    assert image is not None
    encoder = imageio_ffmpeg.write_frames(
        str(path), image.size, fps=fps, quality=7, macro_block_size=2, ffmpeg_log_level="error"
    )
    encoder.send(None)
    while image is not None:
        encoder.send(image.tobytes())
        image = next(images, None)
    encoder.close()
