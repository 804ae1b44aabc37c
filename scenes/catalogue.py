"""What `mesh = "builtin:NAME"` can name."""

from collections.abc import Callable

from warpsim.assets.model import Asset
from warpsim.scenes import creatures, props, pup, sets

GENERATORS: dict[str, Callable[[], Asset]] = {
    "acrobat": creatures.acrobat,
    "beam": props.beam,
    "bowl": sets.bowl,
    "bracelet": props.bracelet,
    "crate": sets.crate,
    "cube": props.cube,
    "doughnut": props.doughnut,
    "duck": creatures.duck,
    "frog": creatures.frog,
    "jelly": props.jelly,
    "nunchuck": props.nunchuck,
    "octopus": creatures.octopus,
    "piglet": creatures.piglet,
    "pup": pup.pup,
    "snail": creatures.snail,
    "stairs": sets.stairs,
}
