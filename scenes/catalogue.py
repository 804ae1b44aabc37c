"""What `mesh = "builtin:NAME"` can name."""

from collections.abc import Callable
from functools import partial

from warpsim.assets.model import Asset
from warpsim.scenes import creatures, plants, props, pup, sets

GENERATORS: dict[str, Callable[[], Asset]] = {
    "acrobat": creatures.acrobat,
    "bar": props.bar,
    "beam": props.beam,
    "bowl": sets.bowl,
    "bracelet": props.bracelet,
    "crate": sets.crate,
    "cube": props.cube,
    "doughnut": props.doughnut,
    "duck": creatures.duck,
    "fish": creatures.fish,
    "flower": plants.flower,
    "frog": creatures.frog,
    "jelly": props.jelly,
    "links": props.links,
    "nunchuck": props.nunchuck,
    "oak": plants.oak,
    "octopus": creatures.octopus,
    "pegs": sets.pegs,
    "piglet": creatures.piglet,
    "pup": pup.pup,
    "sheet": props.sheet,
    "snail": creatures.snail,
    "stairs": sets.stairs,
    "station": sets.station,
}
GENERATORS |= {
    f"coarse_{make.__name__}": partial(make, 1.39)
    for make in (creatures.duck, creatures.frog, creatures.piglet, props.doughnut)
}
