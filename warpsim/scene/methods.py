"""What each method can do. The scene's checks, the world's refusals and the manual's tables are all made from this.

A declaration holds only values, so a scene is checked without importing a method or defining its kernels.
"""

from dataclasses import dataclass
from enum import Enum

from warpsim.errors import InputError


class Ability(Enum):
    """Something that only some methods can do. The value is how messages and the manual name it."""

    APPLY_FORCE = "apply_force"
    MOVE_PIN = "moving a pin"
    MOVE_BONE = "moving a bone"
    ACTUATE = "actuators"
    SET_STATE = "set_state"
    SET_VELOCITY = "set_velocity"
    TUNE = "tune"
    RESTIFFEN = "set_material with no new preparation"
    SETTLE = "settle"
    STRESS = "stress and strain"
    PIN_REACTION = "the reaction of a pin"
    JOINT_REACTION = "the reaction of a joint"
    SMALL_STEPS = "small steps"
    GRADIENTS = "rollout"


@dataclass(frozen=True)
class Declaration:
    """`package` has a function `prepare(bodies, stepping)` that returns a `protocol.Method`."""

    name: str
    package: str
    purpose: str
    limits: str  # what it cannot do
    keys: frozenset[str]  # those of a body that it uses, among the keys that not every method does
    abilities: frozenset[Ability]
    page: str = ""  # of the manual
    maps: tuple[str, ...] = ("stiffness", "damping", "pin")  # the painted settings that it uses
    simulated: bool = True  # whether forces move it at all
    plays_clips: bool = False  # whether its skeleton follows a clip exactly
    rooted: bool = False  # whether a bare mesh is planted in a breeze, and not dropped on a floor
    thin: bool = False  # whether it whips about as cloth and hair do, and so takes shorter steps
    takes_guides: bool = False  # whether its asset is curves, which are exported as curves again
    dents: bool = False  # whether its `yield_strain` is meant to give a blow's true dent
    damping: float = 0.05  # the ratio of its lowest mode, unless the material gives one
    integrator: str = "alpha"  # "bdf2" if its stiff modes must die at once
    # To judge the cost of a body before it is meshed:
    usual_nodes: int | None = None  # by default one for each vertex
    resolution_power: int = 0  # 3 if `resolution` counts the cells of its volume, 2 if those of its surface
    keeps_tets: bool = False  # whether the nodes of a tetrahedral mesh are its own

    @property
    def is_cloth(self) -> bool:
        return "fabric" in self.keys

    def can(self, ability: Ability) -> bool:
        return ability in self.abilities

    def require(self, ability: Ability, subject: str, otherwise: str = "") -> None:
        """Refuse, naming the methods that can. `otherwise` is a cure that keeps the method."""
        if not self.can(ability):
            *others, last = [f"'{method.name}'" for method in METHODS.values() if method.can(ability)]
            able = f"{', '.join(others)} or {last}" if others else last
            cure = f"{otherwise}, or use method {able}" if otherwise else f"use method {able}"
            raise InputError(f"{subject}: method '{self.name}' does not support {ability.value}; {cure}")


METHODS: dict[str, Declaration] = {}


def register(declaration: Declaration) -> None:
    METHODS[declaration.name] = declaration


def unused_keys(method: str) -> set[str]:
    """The keys of a body that some method uses, and this one does not."""
    return {key for other in METHODS.values() for key in other.keys} - METHODS[method].keys


_THROWN = {"velocity", "angular_velocity"}
_HELD = {"pin", "self_collision"}
_SOLID = {"material", "region", "glue"}
_MESHED = _THROWN | _HELD | _SOLID | {"meshing", "elements"}
_CLIP = {"clip", "loop", "skeleton"}
_PUSHED = {Ability.APPLY_FORCE, Ability.MOVE_PIN}
_FREE = _PUSHED | {Ability.SET_VELOCITY, Ability.SETTLE, Ability.PIN_REACTION}

register(
    Declaration(
        "projective",
        "warpsim.methods.projective",
        purpose="flesh that falls, bounces and is pulled about, with or without [bones](bones.md)",
        limits="fold like cloth, or stand for a needle of steel",
        keys=frozenset(
            _MESHED
            | _CLIP
            | {"squash", "ragdoll", "strength", "bone", "joint", "cable", "chamber", "muscle"}
            | {"material.model", "material.coefficients", "yield_strain", "sag_free"}
        ),
        abilities=frozenset(set(Ability) - {Ability.TUNE}),
        dents=True,
        usual_nodes=2000,
        resolution_power=3,
        keeps_tets=True,
    )
)
register(
    Declaration(
        "lattice",
        "warpsim.methods.lattice",
        purpose="secondary motion on an animated rig",
        limits="move the skeleton, or show large strains truly",
        page="rigs.md",
        keys=frozenset(_HELD | _SOLID | _CLIP | {"skinning", "flesh", "reach", "lattice", "material.model"}),
        abilities=frozenset(_PUSHED),
        maps=("stiffness", "damping", "pin", "amount", "softness", "reach"),
        plays_clips=True,
        damping=0.25,
        usual_nodes=500,
        resolution_power=3,
    )
)
register(
    Declaration(
        "particles",
        "warpsim.methods.particles",
        purpose="ropes, cheap sheets, and hundreds of props",
        limits="keep volume, or touch with fine detail",
        page="particles.md",
        keys=frozenset(
            _MESHED
            | {"squash", "particles", "sheet", "bonds", "fits", "yield_strain", "thickness", "pin.directions"}
            | {"sag_free"}
        ),
        abilities=frozenset(_FREE | {Ability.SET_STATE, Ability.SMALL_STEPS}),
        usual_nodes=150,
    )
)
register(
    Declaration(
        "modal",
        "warpsim.methods.modal",
        purpose="stiff or rigid bodies of any detail, and jointed creatures",
        limits="dent locally, or bend far without bones",
        page="modal.md",
        keys=frozenset(_MESHED | _CLIP | {"squash", "bone", "bone.modes", "modes", "actuator", "modal"}),
        abilities=frozenset(_FREE | {Ability.MOVE_BONE, Ability.SMALL_STEPS, Ability.STRESS}),
        usual_nodes=50,
    )
)
register(
    Declaration(
        "substructure",
        "warpsim.methods.substructure",
        purpose="plants and structures that branch and sway",
        limits="close loops, or squash",
        page="substructure.md",
        keys=frozenset(_MESHED | {"modes", "actuator", "domains", "domain", "subtree", "sag_free"}),
        abilities=frozenset(_FREE | {Ability.TUNE, Ability.STRESS}),
        rooted=True,
        integrator="bdf2",  # since its tree is linearised only once in a step
        usual_nodes=1000,
    )
)
register(
    Declaration(
        "cloth",
        "warpsim.methods.cloth",
        purpose="flags, drapes, garments, balloons and thin shells",
        limits="tear, but along a seam",
        page="cloth.md",
        keys=frozenset(_THROWN | _HELD | {"squash", "fabric", "thickness", "seam", "chamber", "yield_strain"}),
        abilities=frozenset(_FREE | {Ability.SET_STATE, Ability.SMALL_STEPS, Ability.ACTUATE, Ability.GRADIENTS}),
        maps=("stiffness", "bend", "pin"),
        thin=True,
        dents=True,
        integrator="bdf2",  # since its yarns turn far in a step
        resolution_power=2,
    )
)
register(
    Declaration(
        "hair",
        "warpsim.methods.hair",
        purpose="hundreds of guides, each rooted at its first point",
        limits="come loose, or touch itself",
        page="hair.md",
        keys=frozenset({"material", "pin", "thickness", "sag_free"}),
        abilities=frozenset(_PUSHED | {Ability.SET_VELOCITY, Ability.SMALL_STEPS}),
        thin=True,
        takes_guides=True,
        damping=0.25,
        integrator="bdf2",
    )
)
register(
    Declaration(
        "skin",
        "warpsim.methods.skin",
        purpose="the clip alone, or a moving collider",
        limits="give way",
        page="rigs.md",
        keys=frozenset(_CLIP | {"skinning"}),
        abilities=frozenset(),
        maps=(),
        simulated=False,
        plays_clips=True,
        usual_nodes=0,
    )
)
