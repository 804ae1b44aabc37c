"""Draw docs/gallery.md and the README's pictures from the bundled scenes: python tools/gallery.py [SCENE]..."""

import sys
from pathlib import Path

from PIL import Image

import warpsim
from warpsim.scenes import bundled_scenes, summary
from warpsim.viewer import pictures
from warpsim.viewer.live import Live

DOCS = Path(__file__).resolve().parent.parent / "docs"
SIZE = (270, 230)
# The frames worth seeing, and the camera, where the defaults miss them
FRAMES = {"pile": (28, 38, 55, 150), "pup": (0, 8, 15, 23), "stairs": (10, 35, 55, 75), "frog": (0, 3, 8, 22)}
FRAMES |= {"piglet": (0, 18, 24, 45), "octopus": (0, 18, 26, 120), "doughnuts": (0, 18, 26, 120)}
FRAMES |= {"cantilever": (0, 6, 13, 26), "jelly": (14, 27, 38, 92)}
FRAMES |= {"tumbler": (0, 45, 95, 140), "ragdoll": (10, 70, 95, 130), "snail": (0, 15, 25, 70)}
FRAMES |= {"elbow": (0, 12, 25, 120), "bracelet": (0, 15, 25, 40), "nunchuck": (0, 15, 40, 70)}
FRAMES |= {"catch": (22, 30, 40, 90), "crowd": (26, 32, 40, 90), "fish": (20, 30, 60, 120), "medley": (20, 32, 65, 130)}
FRAMES |= {"pachinko": (40, 65, 100, 240), "pelted": (6, 16, 38, 62), "tumble": (0, 25, 42, 70)}
FRAMES |= {"finger": (0, 45, 80, 150), "trunk": (0, 60, 120, 180)}
FRAMES |= {"cape": (0, 8, 15, 23), "flag": (20, 70, 120, 180), "drape": (12, 30, 70, 125)}
FRAMES |= {"dragon": (30, 56, 84, 104), "pulled": (0, 36, 60, 100)}
FRAMES |= {"pillow": (0, 10, 18, 120), "finish": (18, 26, 34, 110), "can": (0, 18, 60, 90)}
FRAMES |= {"shirt": (0, 15, 30, 45), "locks": (0, 10, 20, 30)}
CAMERAS = {
    "pillow": (60.0, 15.0),
    "finish": (50.0, 15.0),
    "can": (20.0, 35.0),
    "shirt": (25.0, 10.0),
    "locks": (70.0, 10.0),
    "pulled": (65.0, 15.0),
    "cape": (-20.0, 20.0),
    "pile": (30.0, 35.0),
    "tumbler": (15.0, 10.0),
    "pup": (35.0, 12.0),
    "stairs": (25.0, 15.0),
}
BANNER = ("pile", "octopus", "jelly", "frog")  # the third frame of each


def draw(name: str, frames=None, size=SIZE) -> list[Image.Image]:
    live = Live(warpsim.load_scene(name), history_bytes=0)
    frames = frames or FRAMES.get(name) or [round(live.planned[-1] * share) for share in (0, 0.25, 0.5, 1)]
    shot = pictures.Shot(size, CAMERAS.get(name, pictures.Shot().camera))
    return list(pictures.draw_stills(live, pictures.take_stills(live, frames, shot), shot))


def save_strip(images: list[Image.Image], name: str) -> None:
    pictures.contact_sheet(images, [""] * len(images), len(images)).save(DOCS / "images" / f"{name}.jpg", quality=82)


def main(names: list[str]) -> None:
    for name in names or bundled_scenes():
        save_strip(draw(name), name)
        print(name, flush=True)
    if not names:
        save_strip([draw(name, FRAMES[name][2:3])[0] for name in BANNER], "banner")
        pictures.save_gif(draw("pup", range(0, 30, 2), (320, 240)), 30.0, DOCS / "images" / "pup.gif", colors=96)
    lines = ["# Gallery", "", "Run one with `warpsim view NAME`. `python tools/gallery.py` draws this page."]
    for name, path in bundled_scenes().items():
        lines += ["", f"## {name}", "", summary(path), "", f"![{name}](images/{name}.jpg)"]
    (DOCS / "gallery.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
