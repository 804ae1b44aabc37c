"""Biovision's motion capture: a skeleton and one clip, in no stated unit."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats
from warpsim.assets.files import numbers, plain_nans, read_text, truncated
from warpsim.assets.model import Asset, check_points
from warpsim.assets.rig import LINEAR, ROTATION, TRANSLATION, UNMOVED, Channel, Clip, RigBuilder

_STATEMENT = re.compile(r"(?i)\b(root|joint|end\s+site|offset|channels)\b[ \t]*([^{}\n]*)|(})")
_MOTION = re.compile(r"(?i)\bmotion\s+frames\s*:\s*(\d+)\s+frame\s+time\s*:\s*(\S+)")


def read_bvh(path: Path) -> Asset:
    text = plain_nans(read_text(path))
    if not (motion := _MOTION.search(text)):
        raise truncated("it has no MOTION with Frames and Frame Time")
    builder, open_nodes, moving = RigBuilder(), [(-1, UNMOVED.copy())], list[tuple[int, Floats, list[str]]]()
    for word, rest, closes in _STATEMENT.findall(text[: motion.start()]):
        if closes:
            open_nodes.pop()
        elif word.lower() == "offset":
            open_nodes[-1][1][TRANSLATION, :3] = offset = numbers(rest.replace(",", ".").split()[:3])
            check_points(offset[None])
        elif word.lower() == "channels":
            moving.append((open_nodes[-1][0], open_nodes[-1][1][TRANSLATION], rest.lower().split()[1:]))
        else:
            defaults = UNMOVED.copy()
            open_nodes.append((builder.add_node(rest.strip(), open_nodes[-1][0], defaults=defaults), defaults))
    frames, width = int(motion[1]), sum(len(names) for *_, names in moving)
    values = numbers(text[motion.end() :].replace(",", ".").split())
    if not 0 < frames * width <= len(values):
        raise truncated(f"it announces {frames} frames of {width} channels but holds {len(values)} numbers")
    times, columns = (
        np.arange(frames) * float(motion[2].replace(",", ".")),
        iter(values[: frames * width].reshape(frames, -1).T),
    )
    channels = []
    for node, offset, names in moving:
        place, turn = np.tile(offset, (frames, 1)), Rotation.identity(frames)
        for name, column in zip(names, columns, strict=False):
            if name[1:] == "position":
                place[:, "xyz".index(name[0])] = column
            elif name[1:] == "rotation":
                turn = turn * Rotation.from_euler(name[0], column[:, None], degrees=True)
            else:
                raise truncated(f"'{name}' is no channel")
        channels += [
            Channel(node, TRANSLATION, LINEAR, times, place),
            Channel(node, ROTATION, LINEAR, times, turn.as_quat()),
        ]
    return Asset((), rig=builder.build([Clip(path.stem, tuple(channels))]))
