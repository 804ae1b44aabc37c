"""A world's frames as a GLB of skins, with an animation for each take."""

from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, offsets
from warpsim.assets.model import OPACITY, Mesh
from warpsim.assets.posing import sample
from warpsim.assets.rig import MORPH, ROTATION, SCALE, TRANSLATION, UNMOVED, Channel, Rig, affine, decompose
from warpsim.baking.bake import bake, bake_bodies
from warpsim.baking.fitting import Piece
from warpsim.baking.keys import thinned
from warpsim.baking.recording import Recording, Take
from warpsim.baking.skeleton import single_joint
from warpsim.documents import Json
from warpsim.errors import notice
from warpsim.output.collider_meshes import collider_meshes
from warpsim.output.files import check_destination, write_file, writing
from warpsim.output.glb_file import GlbFile
from warpsim.output.glb_materials import GlbMaterials
from warpsim.output.glb_meshes import GlbMesh
from warpsim.scene.resolved import PlacedCollider
from warpsim.world import World

SUFFIX = ".glb"
_PATHS = {TRANSLATION: ("translation", 3), ROTATION: ("rotation", 4), SCALE: ("scale", 3)}
_USD_ONLY = {"instanced", "start_frame", "up_axis", "units", "velocities", "tets", "stress"}


class GlbWriter:
    """Frames wait in `scratch`, and if `lasting` stay there for a later process."""

    def __init__(self, world: World, scratch: Path, lasting: bool = False) -> None:
        self._world, self._scratch, self._options = world, scratch, world.scene.export
        with writing(scratch):
            self.recording = Recording(world, list(world.bodies), scratch, lasting)
        self._skin_figures: dict[str, Json] = {}
        for key in sorted(_USD_ONLY & self._options.model_dump(exclude_defaults=True).keys()):
            notice(f"export.{key} has no effect on a GLB")
        for body in dict.fromkeys(body.original for body in world.inspector.bodies):
            if any(mesh.subdivision or mesh.primvars.keys() - {OPACITY} for mesh in body.asset.meshes):
                notice(f"{body.key}: a GLB has no place for subdivision or primvars, so they are left out")

    def add_frame(self) -> None:
        with writing(self._scratch):
            self.recording.add_frame()

    def save(self, path: Path) -> None:
        check_destination(path, (SUFFIX,), self._world.scene.files)
        takes = self.recording.takes = [take for take in self.recording.takes if take.rows]
        scene, bakes = _GlbScene(takes), bake_bodies(self.recording, self._options)
        for rigged in bakes:
            self._skin_figures |= rigged.figures
            scene.add_rig(rigged.meshes, rigged.rig)
        corners = np.concatenate([bake.bounds for bake in bakes])
        for collider in self._world.inspector.colliders:
            meshes = collider_meshes(collider, np.array([corners.min(axis=0), corners.max(axis=0)]))
            if collider.asset and collider.cache:
                rest, times = collider.asset.points, [take.times for take in takes]
                points = np.array([collider.points_at(time) for time in np.concatenate(times)], np.float32)
                piece = Piece(collider.name, meshes, np.ptp(rest, axis=0).max())
                baked = bake(single_joint(collider.name, rest), [piece], points, times, self._options)
                scene.add_rig(baked.meshes, baked.rig)
            else:
                scene.add_collider(meshes, collider)
        write_file(path, scene.content())


class _GlbScene:
    def __init__(self, takes: list[Take]) -> None:
        self._file, self._takes, self._roots = GlbFile(), takes, list[int]()
        self._materials = GlbMaterials(self._file)
        self._animations: list[Json] = [{"name": _take_name(take), "channels": [], "samplers": []} for take in takes]

    def _add_node(self, name: str, parent: int, parts: Floats = UNMOVED, **more: object) -> int:
        placed = {
            key: parts[path, :width].tolist()
            for path, (key, width) in _PATHS.items()
            if (parts[path] != UNMOVED[path]).any()
        }
        node = self._file.add("nodes", {"name": name} | placed | more)
        (self._file.json["nodes"][parent].setdefault("children", []) if parent >= 0 else self._roots).append(node)
        return node

    def _animate(self, take: int, node: int, path: str, times: Floats, values: Floats) -> None:
        animation = self._animations[take]
        animation["channels"].append({"sampler": len(animation["samplers"]), "target": {"node": node, "path": path}})
        animation["samplers"].append(
            {"input": self._file.accessor(times, bounds=True), "output": self._file.accessor(values)}
        )

    def _add_channel(self, take: int, node: int, channel: Channel) -> None:
        path, width = _PATHS[channel.path]
        self._animate(take, node, path, channel.times, channel.values[:, :width])

    def add_rig(self, meshes: tuple[Mesh, ...], rig: Rig) -> None:
        """A mesh that hangs on a node which is no joint goes on that node. The others are skinned."""
        nodes = self._add_nodes(rig)
        for take, clip in enumerate(rig.clips):
            for channel in (channel for channel in clip.channels if channel.path != MORPH):
                self._add_channel(take, nodes[channel.target], channel)
        of_joint = rig.is_joint[rig.bound_node]
        skin, to_skin = self._add_skin(rig, nodes) if of_joint.any() else (None, np.eye(4))
        for mesh, first in zip(meshes, offsets([len(mesh.points) for mesh in meshes]), strict=False):
            binding = rig.weights[[first]].indices[0]
            space = to_skin if of_joint[binding] else rig.inverse_bind[binding]
            written = GlbMesh(self._file, mesh.transformed(space[:3, :3], space[:3, 3]))
            targets = written.add_morphs(rig, first, space[:3, :3])
            if of_joint[binding]:
                written.add_weights(rig, first)
                node = self._add_node(mesh.name, -1, skin=skin)
            else:
                node = nodes[rig.bound_node[binding]]
            self._file.json["nodes"][node]["mesh"] = written.write(self._materials)
            for take, clip in enumerate(rig.clips if len(targets) else ()):
                channels = [channel for channel in clip.channels if channel.path == MORPH and channel.target in targets]
                times = np.unique(np.concatenate([channel.times for channel in channels]))
                self._animate(
                    take,
                    node,
                    "weights",
                    times,
                    np.transpose([sample(channel, times)[:, 0] for channel in channels]).ravel(),
                )

    def _add_nodes(self, rig: Rig) -> dict[int, int]:
        """Blender misplaces whatever hangs on a bone if the armature has a scale, so it is given one without."""
        nodes, armature, under = {-1: -1}, _scaled_armature(rig), {-1: -1}
        for index, (name, parent) in enumerate(zip(rig.names, rig.parents, strict=True)):
            nodes[index] = under[index] = self._add_node(name, under[parent], rig.defaults[index])
            if index == armature:
                under[index] = self._add_node(f"{name}_joints", nodes[index])
        return nodes

    def _add_skin(self, rig: Rig, nodes: dict[int, int]) -> tuple[int, Floats]:
        """With the scaling of its bind pose, which is in the joints' own unit since Blender's bones have no scale."""
        joints = rig.bound_node[rig.is_joint[rig.bound_node]]
        scale = float(np.median(np.cbrt(np.abs(np.linalg.det(rig.inverse_bind[: len(joints)])))))
        inverse_bind = rig.inverse_bind[: len(joints)] @ np.diag([1 / scale] * 3 + [1.0])
        inverse_bind[:, 3] = [0.0, 0.0, 0.0, 1.0]
        skin = {
            "joints": [nodes[joint] for joint in joints],
            "inverseBindMatrices": self._file.accessor(inverse_bind.mT),
        }
        return self._file.add("skins", {"name": rig.names[0]} | skin), np.diag([scale] * 3 + [1.0])

    def add_collider(self, meshes: tuple[Mesh, ...], collider: PlacedCollider) -> None:
        node = self._add_node(collider.name, -1)
        for mesh in meshes:
            self._add_node(mesh.name, node, mesh=GlbMesh(self._file, mesh).write(self._materials))
        for index, take in enumerate(self._takes if collider.moves else ()):
            parts = decompose(
                np.array([affine(*collider.settings.transform(time, collider.pivot)) for time in take.times])
            )
            for path in (TRANSLATION, ROTATION):
                self._add_channel(index, node, thinned(node, path, take.times, parts[:, path], 1e-6))

    def content(self) -> bytes:
        for animation in self._animations:
            if animation["channels"]:
                self._file.add("animations", animation)
        self._file.json["scene"] = self._file.add("scenes", {"nodes": self._roots})
        return self._file.content()


def _scaled_armature(rig: Rig) -> int | None:
    """The lowest node above all joints, if it has a scale and anything but a joint hangs on one."""
    joints_below = rig.is_joint.astype(int)
    for node in reversed(np.flatnonzero(rig.parents >= 0)):
        joints_below[rig.parents[node]] += joints_below[node]
    above_all = np.flatnonzero((joints_below == rig.is_joint.sum()) & ~rig.is_joint)
    has_sockets = (rig.is_joint[rig.parents] & (rig.parents >= 0) & (joints_below == 0)).any()
    if has_sockets and len(above_all) and not np.allclose(rig.defaults[above_all[-1], SCALE], UNMOVED[SCALE]):
        return int(above_all[-1])
    return None


def _take_name(take: Take) -> str:
    playing = (body for body in take.bodies if body.declaration.plays_clips and not body.settings.skeleton)
    return (
        next((body.asset.rig.clip(body.settings.clip).name for body in playing if body.asset.rig), "") or "simulation"
    )
