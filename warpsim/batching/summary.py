"""What a batch leaves beside its exports: a table, and a picture of every job."""

import csv
import io
import json
from pathlib import Path

from warpsim.batching.jobs import Job
from warpsim.batching.work import Outcome
from warpsim.errors import InputError, notice
from warpsim.output.files import replacing, write_file
from warpsim.viewer import graphics

FIGURES = ("frames", "device", "setup_s", "simulate_s", "write_s")
TILE, MOST_TILES = (320, 240), 256


def write_table(path: Path, results: list[tuple[Job, Outcome]]) -> None:
    keys = list(dict.fromkeys(key for job, _ in results for key in job.varied))
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(map(_cell, ["output", "status", "input", *keys, *FIGURES, "message"]))
    for job, outcome in results:
        values = [*(job.varied.get(key, "") for key in keys), *(outcome.figures.get(key, "") for key in FIGURES)]
        table.writerow(map(_cell, [job.output.name, outcome.status, job.source, *values, outcome.message]))
    write_file(path, text.getvalue().encode("utf-8-sig", errors="replace"))  # the mark tells spreadsheets it is UTF-8


def _cell(value: object) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""
    if not isinstance(value, str):
        return json.dumps(value, default=str)
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def write_sheet(path: Path, results: list[tuple[Job, Outcome]]) -> bool:
    """The middle frame of each. Says why, if it cannot be drawn here."""
    try:
        graphics.require_extra()
        graphics.start(TILE, window=False)
    except InputError as error:
        notice(f"there is no contact sheet: {error}")
        return False
    from PIL import Image

    from warpsim.viewer import pictures
    from warpsim.viewer.playback import Playback, holds_frames

    if len(results) > MOST_TILES:
        notice(f"the contact sheet shows the first {MOST_TILES} jobs")
    images, captions = [], []
    for job, outcome in results[:MOST_TILES]:
        lack = "failed" if outcome.status == "failed" else "" if holds_frames(job.output) else "no baked frames"
        captions.append(f"{job.output.stem}\n{lack}")
        if lack:
            images.append(Image.new("RGB", TILE, "white"))
            continue
        footage = Playback(job.output)
        footage.go_to(footage.planned[len(footage.planned) // 2])
        images += pictures.draw_stills(footage, [footage.still()], pictures.Shot(TILE))
    with replacing(path) as scratch:
        pictures.contact_sheet(images, captions).save(scratch)
    return True
