"""Biovision's motion capture: a skeleton and one clip, in no stated unit."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats
from warpsim.assets.files import data_lines, left_out, numbers, plain_nans, read_text, truncated
from warpsim.assets.model import Asset, check_points
from warpsim.assets.rig import LINEAR, ROTATION, TRANSLATION, UNMOVED, Channel, Clip, RigBuilder
from warpsim.errors import InputError

# Only a name ends with its line, since it may hold spaces.
_STATEMENT = re.compile(
    r"""(?ix) \b (?: root | joint | end \s+ site ) \b (?P<node> [^{}\n]* )
    | \b offset (?P<offset> (?: \s+ [^\s{}]+ ){3} )
    | \b channels \s+ (?P<count> \d+ ) (?P<channels> (?: \s+ (?! (?: joint | end | offset ) \b ) [^\s{}]+ )* )
    | }"""
)
_MOTION = re.compile(r"(?i)\bmotion\s+frames\s*:\s*(\d+)\s+frame\s+time\s*:\s*(\S+)")

MovingJoint = tuple[int, Floats, list[str]]  # its node, its offset and the names of its channels


def read_bvh(path: Path) -> Asset:
    text, builder = plain_nans(read_text(path)), RigBuilder()
    if not (motion := _MOTION.search(text)):
        raise truncated("it has no MOTION with Frames and Frame Time")
    moving = _hierarchy(text[: motion.start()], builder)
    frames, interval = int(motion[1]), numbers([motion[2]])[0]
    if not (0.0 < interval < np.inf or (frames, interval) == (1, 0.0)):
        raise InputError(f"its Frame Time is {motion[2]}; write the seconds between frames there, such as 0.0333")
    columns = iter(_rows(path, text[motion.end() :], frames, sum(len(names) for *_, names in moving)).T)
    times, channels = np.arange(frames) * interval, []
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


def _hierarchy(text: str, builder: RigBuilder) -> list[MovingJoint]:
    open_nodes, moving = [(-1, UNMOVED.copy())], []
    for statement in _STATEMENT.finditer(text):
        node, defaults = open_nodes[-1]
        if statement["node"] is not None:
            defaults = UNMOVED.copy()
            open_nodes.append((builder.add_node(statement["node"].strip(), node, defaults=defaults), defaults))
        elif statement["offset"]:
            defaults[TRANSLATION, :3] = offset = numbers(statement["offset"].split())
            check_points(offset[None])
        elif statement["count"]:
            if len(names := statement["channels"].lower().split()) != int(statement["count"]):
                raise truncated(f"a joint announces {statement['count']} channels but names {len(names)}")
            moving.append((node, defaults[TRANSLATION], names))
        else:
            open_nodes.pop()
    return moving


def _rows(path: Path, text: str, frames: int, width: int) -> Floats:
    lines = data_lines(text)
    values = numbers(" ".join(lines).split())
    if not 0 < frames * width <= len(values) or (len(lines) == frames and frames * width < len(values)):
        raise truncated(f"it announces {frames} frames of {width} channels but holds {len(values)} numbers")
    if more := -(-len(values) // width) - frames:
        left_out(path, [f"{more} rows after the {frames} that 'Frames:' announces; raise that to play them"])
    return values[: frames * width].reshape(frames, -1)
