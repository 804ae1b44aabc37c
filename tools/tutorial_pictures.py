"""Draw the pictures of the two tutorials, from the scenes and the program that their pages hold."""

import os
import re
import runpy
import tempfile
from pathlib import Path

from gallery import DOCS, save_strip

import warpsim
from warpsim.assets.primitives import tet_block
from warpsim.viewer import pictures
from warpsim.viewer.live import Live

FRAMES = (4, 11, 19, 26)


def draw(live: Live, frames, shot: pictures.Shot, name: str) -> None:
    save_strip(list(pictures.draw_stills(live, pictures.take_stills(live, frames, shot), shot)), name)


def main() -> None:
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for scene, name in re.findall(r"```toml\n(.*?)```.*?\(images/(\w+)\.jpg\)", page, re.DOTALL):
        Path("dog.toml").write_text(scene, encoding="utf-8")
        draw(
            Live(warpsim.load_scene("dog.toml"), history_bytes=0), FRAMES, pictures.Shot((270, 230), (35.0, 12.0)), name
        )

    page = (DOCS / "tutorial-engineering.md").read_text(encoding="utf-8")
    Path("beam.py").write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], encoding="utf-8")
    program = runpy.run_path("beam.py")
    scene, side = program["experiment"](30), program["SIDE"]
    surface = tet_block((program["LENGTH"], side, side), (40, 6, 6))
    beam = scene.body[0].model_copy(update={"mesh": warpsim.Asset.from_surface(surface.points, surface.triangles)})
    live = Live(scene.model_copy(update={"body": (beam,)}), history_bytes=0)
    live.world.move("tip", (0, -program["PUSH"], 0))
    live.world.settle()
    draw(live, [0], pictures.Shot((720, 240), (10.0, 20.0), ("mesh", "stress")), "tutorial_beam")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
