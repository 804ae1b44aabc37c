"""Bad input gets one line that names the file and the cure, exit status 2, and the old output stays."""

import pytest
import warp as wp
from pxr import Usd

from helpers import obj_text

BODY = '[[body]]\nmesh = "builtin:cube"\n'
CASES = {
    "missing": ("a.obj", None, [], "no such file"),
    "empty": ("a.obj", "", [], "is empty"),
    "truncated": ("a.obj", obj_text()[:30], [], "export"),
    "cut in a face": ("a.obj", obj_text()[:-5], [], "truncated"),
    "nan": ("a.obj", obj_text().replace("0.5", "nan", 1), [], "NaN"),
    "index": ("a.obj", obj_text() + "f 1 2 99\n", [], "out of range"),
    "format": ("a.max", "x", [], "convert it"),
    "toml": ("a.toml", "[[body]\n", [], "not valid TOML"),
    "no body": ("a.toml", "fps = 30\n", [], "body: is missing"),
    "poisson": ("a.toml", BODY + "material = { poisson = 0.5 }\n", [], "body.cube.material.poisson: is 0.5"),
    "misspelt": ("a.toml", BODY + "material = { yuong = 1e5 }\n", [], "did you mean 'young'"),
    "both stiffnesses": ("a.toml", BODY + "material = { young = 1e5, frequency = 2 }\n", [], "keep one"),
    "shape": ("a.toml", BODY + '[[collider]]\nshape = "spere"\n', [], "did you mean 'sphere'"),
    "collider key": ("a.toml", BODY + '[[collider]]\nshape = "sphere"\nradus = 1\n', [], "did you mean 'radius'"),
    "empty pin": ("a.toml", BODY + "pin = [{ box = [[5, 5, 5], [6, 6, 6]] }]\n", [], "pin[0] selects nothing"),
    "empty region": ("a.toml", BODY + "region = [{ id = 4, material = {} }]\n", [], "region[0] selects no"),
    "unused key": ("a.toml", BODY + "resolution = 8\n", [], "'resolution' is for surfaces"),
    "missing mesh": ("a.toml", '[[body]]\nmesh = "gone.obj"\n', [], "gone.obj: no such file"),
    "set": ("a.toml", BODY, ["--set", "body.cub.scale=2"], "did you mean 'cube'"),
    "method": ("a.toml", BODY, ["--method", "projectiv"], "did you mean 'projective'"),
    "frames": ("a.toml", BODY, ["--frames", "-1"], "frames: is -1"),
}


@pytest.mark.parametrize(("name", "text", "options", "expected"), CASES.values(), ids=CASES)
def test_bad_input(cli, folder, name, text, options, expected):
    if text is not None:
        (folder / name).write_text(text)
    (folder / "out.usdc").write_text("old")
    status, output, messages = cli("run", name, "-o", "out.usdc", *options)
    assert (status, output, messages.count("\n")) == (2, "", 1)
    assert name in messages and expected in messages
    assert (folder / "out.usdc").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "piglit"], "did you mean 'piglet'"),
        (["run", "cantilever", "-o", "a.abc"], ".usdc"),
        (["run", "cantilever", "--frame", "3"], "--frames"),
        (["run", "cantilever", "--set", "fps"], "KEY=VALUE"),
        (["render", "cantilever", "--at", "900"], "no frame 900"),
        (["render", "cantilever", "--size", "big"], "800x600"),
        (["render", "cantilever", "--show", "stain"], "did you mean 'strain'"),
        (["render", "cantilever", "-o", "a.gif", "--sheet", "4"], ".png"),
    ],
)
def test_bad_options(cli, folder, arguments, expected):
    status, _, messages = cli(*arguments)
    assert (status, messages.count("\n")) == (2, 1)
    assert expected in messages
    assert not list(folder.iterdir())


def test_cuda_without_a_gpu(cli, monkeypatch):
    monkeypatch.setattr(wp, "is_cuda_available", lambda: False)
    status, _, messages = cli("run", "cantilever", "--device", "cuda")
    assert (status, messages.count("\n")) == (2, 1)
    assert "--device cpu" in messages


def test_a_run_that_goes_non_finite_keeps_its_good_frames(cli, folder):
    keys = "keyframes = [{ time = 0.09 }, { time = 0.1, translation = [1e30, 0, 0] }]"
    (folder / "a.toml").write_text(
        f'{BODY}{BODY}name = "torn"\nposition = [5, 0, 0]\npin = [{{ vertices = [0], {keys} }}]\n'
    )
    (folder / "out.usdc").write_text("old")
    status, _, messages = cli("run", "a.toml", "-o", "out.usdc")
    assert (status, messages.count("\n")) == (1, 1)
    assert "body 'torn'" in messages and "frame 6" in messages and "out.partial.usdc" in messages
    assert Usd.Stage.Open(str(folder / "out.partial.usdc")).GetEndTimeCode() == 5
    assert (folder / "out.usdc").read_text() == "old"
