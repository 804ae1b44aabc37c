"""The keys of anything that collides."""

from warpsim.scene.values import Names, NonNegative, Share, Table


class Touching(Table):
    friction: NonNegative | None = None
    """Coulomb's coefficient. Two given values combine as their geometric mean; if neither side gives one it is 0.5."""
    restitution: Share = 0.0
    """A bounce beyond the flesh's own, for things too stiff to show it in a step. The greater of two counts."""
    group: str | None = None
    """A name that several bodies and colliders can share."""
    ignore: Names = ()
    """Bodies, colliders and groups that it passes through."""
