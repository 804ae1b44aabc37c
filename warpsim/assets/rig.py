"""A tree of animated nodes, and how an asset's vertices hang on it."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial.transform import Rotation

from warpsim.arrays import Flags, Floats, Ints
from warpsim.assets.patterns import fits_pattern
from warpsim.errors import InputError, suggestion
from warpsim.runtime.limits import LONGEST_CLIP, check_count

TRANSLATION, ROTATION, SCALE, MORPH = range(4)
STEP, LINEAR, CUBIC = range(3)
UNMOVED = np.array([[0.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0], [1.0, 1.0, 1.0, 0.0]])

ClipChoice = str | int | tuple[str | int, ...] | None


@dataclass(frozen=True, eq=False)
class Channel:
    target: int  # a node, or a morph target
    path: int
    interpolation: int
    times: Floats  # s
    values: Floats  # (keys, 4), or for CUBIC (3 keys, 4): in-tangent, value, out-tangent. Rotations are x, y, z, w.


@dataclass(frozen=True, eq=False)
class Clip:
    name: str
    channels: tuple[Channel, ...] = ()
    start: float = 0.0  # s, where a loop's cycle begins: exporters put the first key at frame 1
    chosen_as: str = ""  # the text that brought it from another file

    @property
    def duration(self) -> float:
        return max((float(channel.times[-1]) for channel in self.channels), default=0.0)

    def length(self, loop: bool) -> float:
        return self.duration - self.start * loop


@dataclass(frozen=True, eq=False)
class PointCache:
    """A morph target that has no offsets of its own. Its weight is a fractional index into these."""

    target: int
    first_vertex: int
    offsets: Floats  # (samples, vertices, 3), float32


@dataclass(frozen=True, eq=False)
class Rig:
    """vertex = sum over bindings of weight * world(node) * inverse bind * (point + morphs).

    A node's place in its parent is fixed * translation * rotation * scale. Parents come before their children.
    """

    names: tuple[str, ...]
    parents: Ints
    fixed: Floats  # (n, 4, 4)
    defaults: Floats  # (n, 3, 4): translation, rotation and scale
    is_joint: Flags  # of a skin
    bound_node: Ints
    inverse_bind: Floats
    points: Floats
    weights: sparse.csr_array  # vertices by bindings; each row sums to 1
    morphs: sparse.csr_array  # 3 vertices by targets
    morph_defaults: Floats
    clips: tuple[Clip, ...]
    morph_names: tuple[str, ...] = ()
    caches: tuple[PointCache, ...] = ()
    dual: Floats | None = None  # each vertex's share of dual-quaternion skinning
    springs: tuple[int, ...] = ()  # nodes that the file marks as soft
    roles: dict[int, str] = field(default_factory=dict)  # other names by which a clip may know nodes

    def default_locals(self) -> Floats:
        return self.fixed @ compose(self.defaults)

    def default_matrices(self) -> Floats:
        """(n, 4, 4): each node in the asset's space when no clip plays."""
        world = self.default_locals()
        for node, parent in enumerate(self.parents):
            if parent >= 0:
                world[node] = world[parent] @ world[node]
        return world

    def node_weights(self) -> sparse.csr_array:
        """Vertices by nodes."""
        bindings = np.arange(len(self.bound_node))
        shape = len(bindings), len(self.names)
        return sparse.csr_array(
            self.weights @ sparse.csr_array((np.ones(shape[0]), (bindings, self.bound_node)), shape)
        )

    def weights_on(self, node: int) -> Floats:
        """Each vertex's."""
        return np.asarray(self.node_weights()[:, [node]].toarray()[:, 0])

    def moved(self, linear: Floats, shift: Floats) -> "Rig":
        matrix = affine(linear, shift)
        return replace(self, fixed=np.where(self.parents[:, None, None] < 0, matrix @ self.fixed, self.fixed))

    def clip(self, choice: ClipChoice) -> Clip:
        """The first that is chosen."""
        return self.chosen_clips(choice)[0]

    def chosen_clips(self, choice: ClipChoice) -> list[Clip]:
        """One, as by `find_clip`; or several, by a list, by commas, by a pattern with *, or as `all`."""
        if isinstance(choice, tuple):
            return list(dict.fromkeys(clip for pattern in choice for clip in self.chosen_clips(pattern)))
        names, text = [clip.name for clip in self.clips], str(choice)
        if clips := [clip] if (clip := self.find_clip(choice)) else self._matching(text):
            for clip in clips:
                check_count(clip.duration, LONGEST_CLIP, f"seconds in clip '{clip.name}'", "delete its far keys")
            return clips
        if not names:
            raise InputError(f"clip '{text}': the rig has no clips; export it with its animation")
        if "," in text.strip(","):
            return self.chosen_clips(tuple(word.strip() for word in text.split(",") if word.strip()) or "")
        hint = suggestion(text, names)
        raise InputError(f"there is no clip '{text}'; {hint}" + f" It has: {', '.join(names)}" * hint.endswith("?"))

    def _matching(self, text: str) -> list[Clip]:
        pattern = "*" if text.casefold() == "all" else text
        return self._borrowed(text) or [
            clip
            for clip in self.clips
            if fits_pattern(clip.name, pattern) or fits_pattern(_last_word(clip.name), pattern)
        ]

    def _borrowed(self, text: str) -> list[Clip]:
        return [clip for clip in self.clips if text and clip.chosen_as == text]

    def find_clip(self, choice: ClipChoice) -> Clip | None:
        """By name in any case, or by number from 0; by default the first. None for what chooses several."""
        if choice is None:
            return self.clips[0] if self.clips else Clip("")
        names, text = [clip.name for clip in self.clips], str(choice)
        if borrowed := self._borrowed(text):
            return borrowed[0] if len(borrowed) == 1 else None
        for spelling in (str, str.casefold, _last_word) if isinstance(choice, str) else ():
            if spelling(text) in map(spelling, names):
                return self.clips[list(map(spelling, names)).index(spelling(text))]
        return self.clips[int(text)] if text.isdecimal() and int(text) < len(names) else None


def _last_word(name: str) -> str:
    """Blender calls a clip Armature|Run."""
    return name.rpartition("|")[2].casefold()


@dataclass(frozen=True)
class Morph:
    name: str
    offsets: Floats
    default: float = 0.0


@dataclass
class RigBuilder:
    """Nodes, then meshes in the order that the asset has them."""

    _nodes: list[tuple[str, int, Floats, Floats]] = field(default_factory=list)
    _bindings: list[tuple[int, Floats]] = field(default_factory=list)
    _joints: set[int] = field(default_factory=set)
    _meshes: list[tuple[Floats, Ints, Floats, sparse.csr_array]] = field(default_factory=list)
    _morphs: list[tuple[str, float]] = field(default_factory=list)
    _dual: list[Floats] = field(default_factory=list)

    def add_node(self, name: str, parent: int, fixed: Floats | None = None, defaults: Floats = UNMOVED) -> int:
        self._nodes.append((name, parent, np.eye(4) if fixed is None else fixed, defaults))
        return len(self._nodes) - 1

    def add_skin(self, joints: list[int], inverse_bind: Floats) -> int:
        """Returns its first binding."""
        for joint, matrix in zip(joints, inverse_bind, strict=True):
            check_bind_matrix(matrix, self._nodes[joint][0])
        self._joints.update(joints)
        self._bindings += zip(joints, inverse_bind, strict=True)
        return len(self._bindings) - len(joints)

    def add_rigid_binding(self, node: int, offset: Floats | None = None) -> int:
        self._bindings.append((node, np.eye(4) if offset is None else offset))
        return len(self._bindings) - 1

    def add_mesh(
        self, points: Floats, bindings: Ints, weights: Floats, morphs: list[Morph], dual: ArrayLike = 0.0
    ) -> int:
        """`bindings` and `weights` are (points, k). Returns the number of its first morph target."""
        if not np.isfinite(weights).all():
            raise InputError("has a skin weight that is NaN or infinite; repair the weights")
        weights = np.maximum(weights, 0.0)
        weights[weights.sum(axis=1) == 0, 0] = 1.0
        offsets = sparse.csr_array(np.reshape([morph.offsets for morph in morphs], (len(morphs), points.size)).T)
        self._meshes.append((points, bindings, weights / weights.sum(axis=1, keepdims=True), offsets))
        self._morphs += [(morph.name, morph.default) for morph in morphs]
        self._dual.append(np.broadcast_to(np.asarray(dual, float), len(points)))
        return len(self._morphs) - len(morphs)

    @property
    def vertices(self) -> int:
        return sum(len(mesh[0]) for mesh in self._meshes)

    def build(self, clips: list[Clip]) -> Rig:
        if not self._meshes:  # clips alone
            self.add_mesh(
                np.zeros((1, 3)), np.full((1, 1), self.add_rigid_binding(self.add_node("", -1))), np.ones((1, 1)), []
            )
        names, parents, fixed, defaults = zip(*self._nodes, strict=True)
        dual = np.concatenate(self._dual)
        bound_node, inverse_bind = zip(*self._bindings, strict=True)
        rows = [
            sparse.csr_array((w.ravel(), (np.arange(w.size) // w.shape[1], b.ravel())), (len(w), len(bound_node)))
            for _, b, w, _ in self._meshes
        ]
        weights = sparse.csr_array(sparse.vstack(rows))
        weights.eliminate_zeros()
        for clip in clips:
            for channel in clip.channels:
                if not (np.isfinite(channel.values).all() and (np.diff(channel.times) >= 0).all()):
                    raise InputError(f"clip '{clip.name}' has a NaN key, or keys out of order; export it again")
        return Rig(
            names=names,
            parents=np.array(parents),
            fixed=np.array(fixed),
            defaults=np.array(defaults),
            is_joint=np.isin(np.arange(len(names)), list(self._joints)),
            bound_node=np.array(bound_node),
            inverse_bind=np.array(inverse_bind),
            points=np.concatenate([mesh[0] for mesh in self._meshes]),
            weights=weights,
            morphs=sparse.csr_array(sparse.block_diag([mesh[3] for mesh in self._meshes])),
            morph_defaults=np.array([default for _, default in self._morphs], float),
            clips=tuple(clips),
            morph_names=tuple(name for name, _ in self._morphs),
            dual=dual if dual.any() else None,
        )


def check_bind_matrix(matrix: Floats, joint: str) -> None:
    if not np.isfinite(matrix).all() or np.linalg.cond(matrix[:3, :3]) > 1e9:
        raise InputError(f"the bind matrix of joint '{joint}' is singular; bind the skin again with no scale of zero")


def affine(linear: Floats, shift: Floats) -> Floats:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = linear, shift
    return matrix


def compose(parts: Floats) -> Floats:
    """(n, 4, 4) from (n, 3, 4) translations, rotations and scales."""
    matrices = np.tile(np.eye(4), (len(parts), 1, 1))
    matrices[:, :3, :3] = Rotation.from_quat(parts[:, ROTATION]).as_matrix() * parts[:, SCALE, None, :3]
    matrices[:, :3, 3] = parts[:, TRANSLATION, :3]
    return matrices


def decompose(matrices: Floats) -> Floats:
    """The inverse of `compose`; shear is lost."""
    linear = matrices[:, :3, :3]
    u, _, vt = np.linalg.svd(linear)
    turn = u @ vt
    turn[:, :, 0] *= np.sign(np.linalg.det(turn))[:, None]
    parts = np.zeros((len(matrices), 3, 4))
    parts[:, TRANSLATION, :3], parts[:, SCALE, :3] = matrices[:, :3, 3], np.einsum("nij,nij->nj", turn, linear)
    parts[:, ROTATION] = Rotation.from_matrix(turn).as_quat()
    return parts


def sampled_channels(node: int, times: Floats, matrices: Floats) -> list[Channel]:
    parts = decompose(matrices)
    return [Channel(node, path, LINEAR, times, parts[:, path]) for path in (TRANSLATION, ROTATION, SCALE)]
