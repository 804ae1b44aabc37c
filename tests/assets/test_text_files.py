"""BVH and other text files, as editors and locales leave them."""

import re

import numpy as np
import pytest

from cube_files import TEXTS
from rigs import BVH
from warpsim import InputError
from warpsim.assets import read_file

MOVED = BVH.format(offset="0.5 0 0", last="1 2 3 10 20 30 40 50 60")


def keys(folder, text):
    (folder / "a.bvh").write_text(text)
    rig = read_file(folder / "a.bvh").rig
    return (
        rig.names,
        rig.parents.tolist(),
        rig.defaults.tolist(),
        [own.values.tolist() for own in rig.clips[0].channels],
    )


@pytest.mark.parametrize(
    "text",
    [
        re.sub(r"\s+CHANNELS", " CHANNELS", MOVED),
        " ".join(MOVED.split()),
        MOVED.replace(" Zrotation", "\nZrotation").replace("OFFSET ", "OFFSET\n"),
        MOVED.replace(".", ","),
    ],
    ids=["offset and channels on a line", "all on one line", "broken lines", "decimal commas"],
)
def test_a_bvh_is_read_however_its_lines_are_broken(folder, text):
    assert keys(folder, text) == keys(folder, MOVED)
    assert keys(folder, text)[3][0][1] == [1, 2, 3, 0]


def test_rows_past_a_bvhs_frames_are_noted(folder, caplog):
    assert keys(folder, MOVED) and not caplog.text
    assert keys(folder, MOVED + "0 0 0 0 0 0 0 0 0\n" * 3) == keys(folder, MOVED)
    assert "3 rows after the 2 that 'Frames:' announces" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        *(("Time: 1.0", f"Time: {time}", f"Frame Time is {time}") for time in ("0", "-0.1", "nan")),
        ("CHANNELS 3", "CHANNELS 6", "announces 6 channels but names 3"),
        ("CHANNELS 3 Zrotation", "CHANNELS 2", "2 frames of 8 channels but holds 18"),
    ],
)
def test_a_bvh_that_cannot_be_right_is_refused(folder, old, new, message):
    with pytest.raises(InputError, match=message):
        keys(folder, MOVED.replace(old, new))


@pytest.mark.parametrize("name", ["a.stl", "a.off", "a.ply", "a.obj"])
def test_decimal_commas_are_read_as_points(load, name):
    text = re.sub(r"0\.5", "0,5", TEXTS[name])
    assert "," in text and np.array_equal(load(name, text).points, load(name, TEXTS[name]).points)
