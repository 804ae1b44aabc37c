"""The bundled scenes, and the meshes that they generate."""

from functools import cache
from pathlib import Path

from warpsim.assets.model import Asset
from warpsim.cache import cached
from warpsim.errors import InputError, suggestion


def bundled_scenes() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def summary(scene: Path) -> str:
    """The comment on a bundled scene's first line."""
    return scene.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


@cache
@cached
def builtin_asset(name: str) -> Asset:
    from warpsim.scenes.catalogue import GENERATORS

    if name.lower() not in GENERATORS:
        raise InputError(f"there is no builtin mesh '{name}'; {suggestion(name, GENERATORS)}")
    return GENERATORS[name.lower()]()
