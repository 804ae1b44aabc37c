"""The keys of a body that a skeleton moves."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, TypeAdapter, ValidationError, model_validator

from warpsim.assets.rig import ClipChoice
from warpsim.errors import suggestion
from warpsim.scene.material import RegionMaterial
from warpsim.scene.selections import Keyframed
from warpsim.scene.values import AnyCase, Names, NonNegative, NonNegativeWhole, Positive, Table, Vector, Whole

_CLIPS: TypeAdapter[tuple[str | int, ...]] = TypeAdapter(Annotated[tuple[str | Whole, ...], Field(min_length=1)])


class SkeletonJoint(Keyframed):
    """A joint of a skeleton written in the scene. Its keyframes turn it about its point, relative to its parent."""

    name: str
    """Distinct within the skeleton."""
    parent: str | None = None
    """The name of an earlier joint."""
    point: Vector
    """In world space at frame 0, m."""


class Flesh(Table):
    """How the flesh on some joints behaves. Where several match a joint, the later one wins."""

    joints: Annotated[Names, Field(min_length=1)]
    """Names in any case, in which * stands for anything."""
    softness: Positive | None = None
    """A factor on how far it gives; 1 by default."""
    amount: NonNegative | None = None
    """A factor on how much of its motion is shown; 0 leaves the plain skinning."""
    soft_bone: bool | None = None
    """Let the bones lag too. By default those whose names say tail, ear, hair, antenna and the like."""
    rigid: bool | None = None
    """Whether a separate part that hangs on one alone, such as a sword, keeps its shape. By default it does."""
    material: RegionMaterial = RegionMaterial()
    """The keys that differ from the body's material."""


class Lattice(Table):
    """Settings of the `lattice` method."""

    file: Path | None = None
    """A control lattice of tetrahedra, hexahedra and prisms, in the mesh's own space, in place of the automatic one."""
    raw: bool = False
    """Show the simulation itself, with gravity, and not its dynamics laid over the artist's skinning."""
    elasticity: Annotated[Literal["blended", "regional", "linear", "nonlinear"], AnyCase] = "blended"
    """Linearised about each bone, with the energies blended. `regional` blends each bone's own answer, as published."""
    levels: Annotated[NonNegativeWhole, Field(le=2)] = 0
    """Subdivisions of the lattice that the basis may refine into."""
    refine: NonNegative = 0.08
    """The strain above which finer functions come in; 0 keeps them all."""
    coarsen: NonNegative | None = None
    """The strain below which they go again; by default half of `refine`."""
    twist: NonNegative = 1.0
    """A factor on how firmly flesh near a bone is held from turning round it."""
    preroll: Annotated[NonNegative, Field(le=600)] | None = None
    """Seconds simulated before frame 0. By default enough for a loop to close, or a raw pose to settle."""

    @model_validator(mode="after")
    def _hysteresis(self) -> Self:
        if self.coarsen is not None and self.coarsen > self.refine:
            raise ValueError("has 'coarsen' above 'refine', so functions would flicker; lower it")
        return self


def _clips(value: object) -> ClipChoice:
    if value is None:
        return None
    try:
        clips = _CLIPS.validate_python(value if isinstance(value, list | tuple) else [value])
    except ValidationError:
        raise ValueError(f"is {value!r}; give a clip's name or number, or a list of them") from None
    return clips[0] if len(clips) == 1 else clips


class Rigged(Table):
    clip: Annotated[ClipChoice, PlainValidator(_clips, json_schema_input_type=str | int | list[str | int])] = None
    """By name or number from 0, or else the first; or a file, as `moves.glb#Run`. For a GLB also a list, or `all`."""
    skinning: Annotated[Literal["linear", "dual-quaternion"], AnyCase] | None = None
    """By default as the file asks, or else `linear`. `dual-quaternion` keeps a twisted limb from thinning."""
    loop: bool = False
    """Repeat the clip, closed and retimed to whole frames. Otherwise its last pose holds."""
    skeleton: tuple[SkeletonJoint, ...] = ()
    """For a mesh without a rig, with automatic weights: `[{ name = "hip", point = [0.0, 1.0, 0.0] }]`."""
    flesh: tuple[Flesh, ...] = ()
    """Settings by joint: `[{ joints = ["tail*"], softness = 2.0 }]`."""
    reach: Positive | None = None
    """The furthest that its flesh is shown from its skinned pose, m. By default any, or if painted 5% of its size."""
    lattice: Lattice = Lattice()
    """Settings of the `lattice` method."""

    @model_validator(mode="after")
    def _a_tree(self) -> Self:
        names: list[str] = []
        for joint in self.skeleton:
            if joint.name in names:
                raise ValueError(f"skeleton: two joints are called '{joint.name}'; rename one")
            if joint.parent is not None and joint.parent not in names:
                later = any(other.name == joint.parent for other in self.skeleton)
                unordered = "the joints form a cycle, or are not listed from the root"
                cure = unordered if later else suggestion(joint.parent, names)
                raise ValueError(f"skeleton.{joint.name}.parent: '{joint.parent}' is no earlier joint; {cure}")
            names.append(joint.name)
        if self.skeleton and self.clip is not None:
            raise ValueError("has a 'clip' and a 'skeleton', which replaces the file's rig; keep one")
        return self
