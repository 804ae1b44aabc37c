"""What `mesh = "builtin:NAME"` can name."""

from collections.abc import Callable
from functools import partial

from warpsim.assets.model import Asset
from warpsim.scenes import creatures, plants, props, pup, robots, runner, sets, shells

GENERATORS: dict[str, Callable[[], Asset]] = {
    "acrobat": creatures.acrobat,
    "banner": shells.banner,
    "bar": props.bar,
    "beam": props.beam,
    "bowl": sets.bowl,
    "bracelet": props.bracelet,
    "can": shells.can,
    "caped_pup": partial(pup.pup, caped=True),
    "crate": sets.crate,
    "cube": props.cube,
    "doughnut": props.doughnut,
    "dragon": creatures.dragon,
    "duck": creatures.duck,
    "finger": robots.finger,
    "fish": creatures.fish,
    "flag": props.flag,
    "flower": plants.flower,
    "frog": creatures.frog,
    "full_oak": partial(plants.oak, detailed=True),
    "groom": runner.groom,
    "jelly": props.jelly,
    "links": props.links,
    "nunchuck": props.nunchuck,
    "oak": plants.oak,
    "octopus": creatures.octopus,
    "pegs": sets.pegs,
    "piglet": creatures.piglet,
    "pillow": shells.pillow,
    "pup": pup.pup,
    "runner": runner.runner,
    "sheet": props.sheet,
    "snail": creatures.snail,
    "stairs": sets.stairs,
    "station": sets.station,
    "t_shirt": runner.t_shirt,
    "trunk": robots.trunk,
}
GENERATORS |= {
    f"coarse_{make.__name__}": partial(make, 1.39)
    for make in (creatures.duck, creatures.frog, creatures.piglet, props.doughnut)
}
