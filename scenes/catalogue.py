"""What `mesh = "builtin:NAME"` can name."""

from collections.abc import Callable

from warpsim.assets.model import Asset
from warpsim.scenes import creatures, props, pup, sets

GENERATORS: dict[str, Callable[[], Asset]] = {
    "beam": props.beam,
    "bowl": sets.bowl,
    "crate": sets.crate,
    "cube": props.cube,
    "doughnut": props.doughnut,
    "duck": creatures.duck,
    "frog": creatures.frog,
    "jelly": props.jelly,
    "octopus": creatures.octopus,
    "piglet": creatures.piglet,
    "pup": pup.pup,
    "stairs": sets.stairs,
}
