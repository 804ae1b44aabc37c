import ctypes.util
import sys

import numpy as np
import pytest

pytest.importorskip("polyscope", reason="the [view] extra is not installed")
from PIL import Image

needs_opengl = pytest.mark.skipif(
    sys.platform == "linux" and not ctypes.util.find_library("EGL"), reason="Mesa's EGL is not installed"
)
SCENE = """frames = 20
[[body]]
mesh = "builtin:cube"
position = [0, 2, 0]
color = [1, 0, 0]
pin = []
[[collider]]
shape = "plane"
"""


@pytest.fixture(autouse=True)
def no_display(folder, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    (folder / "a.toml").write_text(SCENE)


def red_pixels(image):
    pixels = np.asarray(image.convert("RGB")).astype(int)
    return np.argwhere(pixels[..., 0] > pixels[..., 1] + 80)


@needs_opengl
def test_a_sheet_shows_the_framed_body_falling_over_its_shadow(cli):
    assert cli("render", "a.toml", "--at", "0,20", "--size", "160x120")[0] == 0
    sheet = Image.open("a.png")
    assert sheet.size == (320, 120)
    first, last = red_pixels(sheet.crop((0, 0, 160, 120))), red_pixels(sheet.crop((160, 0, 320, 120)))
    assert len(first) > 800 and first.min() > 0 and last[:, 0].max() < 119
    assert last[:, 0].mean() > first[:, 0].mean() + 10
    assert np.asarray(sheet)[last[:, 0].max() + 2 :, 160:].min() < 235


@needs_opengl
def test_overlays_change_the_picture(cli):
    pin = ["--set", "body.0.pin=[{ vertices = [124] }]", "--size", "200x200", "--frames", 5]
    pictures = []
    for show in ("mesh", "strain", "structure", "mesh,structure", "mesh,pins"):
        assert cli("render", "a.toml", "--show", show, *pin)[0] == 0
        pictures.append(Image.open("a.png").tobytes())
    assert len(set(pictures)) == 5


@needs_opengl
def test_films_of_an_export_last_as_long_as_it(cli):
    imageio_ffmpeg = pytest.importorskip("imageio_ffmpeg")
    assert cli("run", "a.toml")[0] == 0
    for name in ("a.gif", "a.mp4"):
        assert cli("render", "a.usdc", "-o", name, "--size", "96x64")[0] == 0
    assert Image.open("a.gif").n_frames in (10, 11) and len(red_pixels(Image.open("a.gif"))) > 200
    assert imageio_ffmpeg.count_frames_and_secs("a.mp4") == (21, pytest.approx(0.35, abs=0.04))
    assert "leave --fps out" in cli("render", "a.usdc", "--fps", 30)[2]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_view_without_a_display_points_to_render(cli):
    status, _, messages = cli("view", "a.toml")
    assert (status, messages.count("\n")) == (2, 1)
    assert "no display" in messages and "warpsim render" in messages


@needs_opengl
def test_the_camera_frames_a_target_and_zooms(cli, folder):
    far = '[[body]]\nname = "far"\nmesh = "builtin:cube"\nposition = [8, 2, 0]\ncolor = [0, 0, 1]\n'
    (folder / "a.toml").write_text(SCENE + far)

    def seen(*options):
        assert cli("render", "a.toml", "--at", 0, "--size", "200x200", "--camera", "0,0", *options)[0] == 0
        return red_pixels(Image.open("a.png"))

    whole, framed, centred = seen(), seen("--target", "cube"), seen("--target", "0,2,0")
    assert len(framed) > 20 * len(whole) and framed.min() > 0 and framed.max() < 199
    assert centred.mean(axis=0) == pytest.approx([99.5, 99.5], abs=1) and whole[:, 1].mean() < 40
    assert len(seen("--target", "0,2,0", "--zoom", 2)) == pytest.approx(4 * len(centred), rel=0.15)
    for options, words in ((["--target", "cub"], "cube"), (["--target", "1,2"], "0,1.5,0"), (["--zoom", 0], "between")):
        status, _, message = cli("render", "a.toml", *options)
        assert status == 2 and words in message
