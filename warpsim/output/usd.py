"""A world's frames as a USD file."""

import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from os import PathLike
from pathlib import Path

import numpy as np
import warp as wp
from pxr import Gf, Kind, Sdf, Usd, UsdGeom

from warpsim.arrays import Floats, offsets
from warpsim.assets.model import Z_UP_TO_Y_UP, Mesh
from warpsim.assets.patterns import matching_meshes
from warpsim.baking.bake import bake_bodies
from warpsim.baking.recording import Recording
from warpsim.documents import Json
from warpsim.errors import InputError, check_type, notice
from warpsim.output.collider_meshes import collider_meshes
from warpsim.output.files import check_destination, replacing, write_file, writing
from warpsim.output.usd_curves import CurvesPrim
from warpsim.output.usd_instances import InstancerPrim
from warpsim.output.usd_materials import MaterialWriter
from warpsim.output.usd_meshes import DEFAULT, MeshPrim, TetMeshPrim
from warpsim.output.usd_names import Names, identifier, keep_display_name
from warpsim.output.usd_skeletons import NAME as SKELETON
from warpsim.output.usd_skeletons import SkeletonPrim
from warpsim.output.usd_skins import write_skin
from warpsim.output.usd_spool import Spool, remove_clips, usd_errors_as_os_errors
from warpsim.protocol import Binding
from warpsim.scene.resolved import PlacedBody, PlacedCollider
from warpsim.world import World
from warpsim.world.inspector import Inspector
from warpsim.world.view import WorldView

# Bytes of samples, past which they stay value clips. Text and packages are written whole, from memory.
LARGEST_FILE = {".usdc": 512 * 2**20, ".usda": 48 * 2**20, ".usd": 512 * 2**20, ".usdz": 48 * 2**20}
SUFFIXES = tuple(LARGEST_FILE)
SAMPLE_OVERHEAD = 600  # bytes in memory, for a prim at one time
METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}
SKIN_KEYS = {"joints", "error", "morphs"}
ROOT = Sdf.Path("/World")
COLLIDERS = ROOT.AppendChild("Colliders")

Sample = Callable[..., None]  # writes what was read of a prim, at the keyword argument `time`


class UsdWriter:
    """Gathers frames of a world, as its scene's `export` table asks, and saves them.

    Frames are encoded on a second thread. All but the newest wait on disk, in `scratch` or the temporary folder.
    Of a batch, it exports the world with this `index`.
    """

    def __init__(self, world: World, *, scratch: str | Path | None = None, index: int | None = None) -> None:
        check_type("world", world, World, "a World")
        check_type("scratch", scratch or "", str | PathLike, "the path of a folder")
        self._world = WorldView(world, index)
        self._sent: dict[PlacedCollider, dict[int, tuple[Floats, Floats]]] = {}  # by a program, at each time code
        self._options = world.scene.export
        turn = Z_UP_TO_Y_UP.T if self._options.up_axis == "z" else np.eye(3)
        self._to_stage = turn / METRES_PER_UNIT[self._options.units]
        self._bounds = np.array([[np.inf] * 3, [-np.inf] * 3])
        self._frames: list[int] = []
        self._stage = self._new_stage()
        self._scratch = Path(scratch) if scratch else None
        self._spool = Spool(self._stage.GetSessionLayer(), self._scratch)
        self._encoder, self._encoding = ThreadPoolExecutor(1), list[Future[None]]()

        bodies = self._inspector.bodies
        names = Names(reserved=[COLLIDERS.name], expected=[body.name for body in bodies])
        paths = {body.name: ROOT.AppendChild(names.claim(body.name)) for body in bodies}
        self._materials = MaterialWriter(self._stage, ROOT.AppendChild(names.claim("Looks")))
        self._bound: tuple[Inspector, dict[str, Binding]] | None = None
        self._skins: dict[str, SkeletonPrim] = {}
        baked = [body.name for body in bodies if self._is_baked(body.name)]
        self._paths, self._recording = paths, self._record(baked) if baked else None
        self._skin_figures: dict[str, Json] = {}
        if self._options.skinned and self._options.velocities:
            notice("export.velocities has no effect on a body that is exported as a skin")
        for key in () if baked else sorted(SKIN_KEYS & self._options.model_dump(exclude_defaults=True).keys()):
            notice(f"export.{key} has no effect on USD, unless export.skinned bakes a body that is not of particles")
        self._instanced, self._instancers = self._chosen_meshes(bodies), dict[str, list[tuple[InstancerPrim, slice]]]()
        self._guides: dict[str, CurvesPrim] = {}
        self._meshes = {
            body.name: self._define_body(paths[body.name], body) for body in bodies if body.name not in baked
        }
        self._stressed = {name for name in self._meshes if self._options.stress and self._inspector.has_stress(name)}
        if self._options.stress and len(self._stressed) < len(bodies):
            notice("export.stress has an effect only on a body that has a stress, and is not exported as a skin")
        self._skeletons = self._define_skeletons(paths, names.claim("Skeletons"))
        self._tet_meshes: dict[str, TetMeshPrim] = {}
        if self._options.tets:
            scope = UsdGeom.Scope.Define(self._stage, ROOT.AppendChild(names.claim("Simulation"))).GetPath()
            for name, path in paths.items():
                if not len(tets := self._inspector.structure(name).tets):
                    notice(f"export.tets: body '{name}' has no tetrahedra")
                    continue
                self._tet_meshes[name] = TetMeshPrim(self._stage, scope.AppendChild(path.name), tets)

    @property
    def _inspector(self) -> Inspector:
        return self._world.inspector

    @property
    def _bindings(self) -> dict[str, Binding]:
        """They read the world's present model, so they are made again if it has a new one."""
        if not self._bound or self._bound[0].commands is not self._inspector.commands:
            found = {body.name: self._inspector.binding(body.name) for body in self._inspector.bodies}
            self._bound = self._inspector, {name: binding for name, binding in found.items() if binding}
        return self._bound[1]

    def _chosen_meshes(self, bodies: list[PlacedBody]) -> set[str]:
        """The names of those that `export.instanced` matches."""
        names = sorted(mesh.name for body in bodies for mesh in body.asset.meshes)
        chosen = matching_meshes("export.instanced", self._options.instanced, names)
        if chosen and self._options.skinned:
            raise InputError("export: has 'instanced' and 'skinned'; keep one")
        for key in ("velocities", "stress") if chosen else ():
            if getattr(self._options, key):
                notice(f"export.{key} has no effect on a mesh that is exported as instances")
        return chosen

    def _is_baked(self, body: str) -> bool:
        return self._options.skinned and body not in self._bindings

    def _record(self, bodies: list[str]) -> Recording:
        with writing(self._scratch or Path(tempfile.gettempdir())):
            return Recording(self._world, bodies, self._scratch)

    def _new_stage(self) -> Usd.Stage:
        stage = Usd.Stage.CreateInMemory()
        UsdGeom.SetStageUpAxis(stage, self._options.up_axis.upper())
        UsdGeom.SetStageMetersPerUnit(stage, METRES_PER_UNIT[self._options.units])
        stage.SetTimeCodesPerSecond(self._world.scene.fps)
        stage.SetFramesPerSecond(self._world.scene.fps)
        root = UsdGeom.Xform.Define(stage, ROOT).GetPrim()
        Usd.ModelAPI(root).SetKind(Kind.Tokens.component)
        stage.SetDefaultPrim(root)
        return stage

    def _define_skeletons(self, paths: dict[str, Sdf.Path], scope: str) -> dict[str, SkeletonPrim]:
        skeletons = {}
        for name, path in paths.items():
            if pose := self._inspector.pose(name):
                parent = UsdGeom.Scope.Define(self._stage, ROOT.AppendChild(scope)).GetPath()
                skeletons[name] = SkeletonPrim(self._stage, parent.AppendChild(path.name), pose, self._to_stage)
        return skeletons

    def _define_body(self, path: Sdf.Path, body: PlacedBody) -> list[tuple[MeshPrim, slice]]:
        if body.declaration.takes_guides:
            guides = CurvesPrim(self._stage, path, body, 1.0 / METRES_PER_UNIT[self._options.units])
            keep_display_name(guides.schema.GetPrim(), body.name)
            self._guides[body.name] = guides
            return []
        binding = self._bindings.get(body.name) if self._options.skinned else None
        spans = [slice(*bounds) for bounds in pairwise(offsets([len(mesh.points) for mesh in body.meshes]).tolist())]
        plain = [index for index, mesh in enumerate(body.meshes) if mesh.name not in self._instanced]
        grouped = bool(binding) or len(plain) < len(body.meshes)
        prims = self._define_object(path, tuple(body.meshes[index] for index in plain), body.name, grouped)
        meshes = [(prim, spans[index]) for prim, index in zip(prims, plain, strict=True)]
        names = Names(reserved=[prim.schema.GetPath().name for prim in prims])
        self._instancers[body.name] = [
            (self._define_instancer(path.AppendChild(names.claim(mesh.name)), mesh), span)
            for mesh, span in zip(body.meshes, spans, strict=True)
            if mesh.name in self._instanced
        ]
        if binding:
            self._skins[body.name] = skin = SkeletonPrim(self._stage, path, binding.rest, self._to_stage)
            for prim, vertices in meshes:
                prim.set_points(self._converted(body.points[vertices]))
                skin.bind(prim.schema.GetPrim(), binding.joints[np.arange(vertices.start, vertices.stop)])
        return meshes

    def _define_object(
        self, path: Sdf.Path, meshes: tuple[Mesh, ...], name: str, grouped: bool = False
    ) -> list[MeshPrim]:
        if len(meshes) == 1 and not grouped:
            return [self._define_mesh(path, meshes[0], name)]
        keep_display_name(UsdGeom.Xform.Define(self._stage, path).GetPrim(), name)
        names = Names(reserved=[SKELETON] * grouped, expected=[mesh.name for mesh in meshes])
        return [self._define_mesh(path.AppendChild(names.claim(mesh.name)), mesh, mesh.name) for mesh in meshes]

    def _define_instancer(self, path: Sdf.Path, mesh: Mesh) -> InstancerPrim:
        prim = InstancerPrim(self._stage, path, mesh.transformed(self._to_stage), self._materials.bind)
        keep_display_name(prim.schema.GetPrim(), mesh.name)
        return prim

    def _define_mesh(self, path: Sdf.Path, mesh: Mesh, name: str) -> MeshPrim:
        prim = MeshPrim(self._stage, path, mesh.transformed(self._to_stage))
        keep_display_name(prim.schema.GetPrim(), name)
        self._materials.bind(prim.schema.GetPrim(), mesh)
        return prim

    def add_frame(self) -> None:
        """Record the world as it is now, at the time code of its frame."""
        samples, size = self._read_world()
        self._wait()
        if self._recording:
            with writing(self._scratch or Path(tempfile.gettempdir())):
                self._recording.add_frame()
        frame = self._options.start_frame + self._world.frame
        for collider in self._inspector.colliders:
            if sent := self._inspector.commands.transform(collider, self._inspector.index, self._world.frame):
                self._sent.setdefault(collider, {})[frame] = sent
        self._encoding.append(self._encoder.submit(self._encode, samples, size, frame))

    def _wait(self) -> None:
        """Until the stage is this thread's again. Raises what the other thread met."""
        self._encoder.submit(int).result()
        while self._encoding:
            self._encoding.pop().result()

    def _encode(self, samples: list[Sample], size: int, frame: int) -> None:
        for sample in () if self._frames else samples:
            sample(time=DEFAULT)
        with Usd.EditContext(self._stage, self._spool.layer):
            for sample in samples:
                sample(time=Usd.TimeCode(frame))
        self._frames.append(frame)
        self._spool.added(size)

    def _read_world(self) -> tuple[list[Sample], int]:
        """With about the bytes that they will take."""
        samples, vectors = list[Sample](), 0
        for name, prims in self._meshes.items():
            points = self._world.positions(name)
            self._widen(points)
            points = self._converted(points)
            if skin := self._skins.get(name):
                pose = self._bindings[name].pose()
                samples += [partial(skin.set_posture, pose), partial(skin.set_bounds, points)]
                vectors += 3 * len(pose.names)
                continue
            velocities = self._converted(self._world.velocities(name)) if self._options.velocities else None
            if guides := self._guides.get(name):
                samples.append(partial(guides.set_points, points, velocities))
                vectors += guides.count * (1 + self._options.velocities)
                continue
            stress = self._world.stress(name) if name in self._stressed else None
            for instancer, vertices in self._instancers[name]:
                samples.append(partial(instancer.set_points, points[vertices]))
                vectors += 3 * instancer.count
            for prim, vertices in prims:
                samples += [] if stress is None else [partial(prim.set_stress, stress[vertices])]
                moving = None if velocities is None else velocities[vertices]
                samples.append(
                    partial(prim.set_points, points[vertices], moving, normals=self._normals(name, prim, vertices))
                )
                vectors += len(points[vertices]) * (1 + self._options.velocities) + len(prim.normals.rest)
        for name, skeleton in self._skeletons.items():
            if bones := self._inspector.pose(name):
                samples.append(partial(skeleton.set_posture, bones))
                vectors += 3 * len(bones.names)
        for name, tet_mesh in self._tet_meshes.items():
            nodes = self._converted(self._inspector.structure(name).nodes)
            samples.append(partial(tet_mesh.set_points, nodes))
            vectors += len(nodes)
        return samples, 12 * vectors + SAMPLE_OVERHEAD * len(samples)

    def _normals(self, body: str, prim: MeshPrim, vertices: slice) -> Floats | None:
        if not (binding := self._bindings.get(body)):
            return None
        turn = self._to_stage * METRES_PER_UNIT[self._options.units]
        with wp.ScopedDevice(self._world.device):
            return binding.normals(vertices.start + prim.normals.vertex, prim.normals.rest @ turn) @ turn.T

    def _converted(self, vectors: Floats) -> Floats:
        return vectors @ self._to_stage.T

    def _write_skins(self) -> None:
        if not self._recording:
            return
        frames = self._recording.takes[0].frames
        times = {self._options.start_frame + frame: frame / self._world.scene.fps for frame in frames}
        for bake in bake_bodies(self._recording, self._options):
            self._skin_figures |= bake.figures
            self._widen(bake.bounds)
            self._stage.RemovePrim(path := self._paths[bake.name])
            prims = self._define_object(path, bake.meshes, bake.name, grouped=True)
            write_skin(self._stage, path, prims, bake, self._to_stage, times)

    def _widen(self, points: Floats) -> None:
        self._bounds = np.array(
            [np.minimum(self._bounds[0], points.min(0)), np.maximum(self._bounds[1], points.max(0))]
        )

    def _write_colliders(self) -> None:
        """Last, since a plane is drawn as large as the motion."""
        self._stage.RemovePrim(COLLIDERS)
        names = Names(expected=[collider.name for collider in self._inspector.colliders])
        for collider in self._inspector.colliders:
            UsdGeom.Xform.Define(self._stage, COLLIDERS)
            path, meshes = COLLIDERS.AppendChild(names.claim(collider.name)), collider_meshes(collider, self._bounds)
            first = offsets([len(mesh.points) for mesh in meshes])
            for prim, mesh, start in zip(self._define_object(path, meshes, collider.name), meshes, first, strict=False):
                prim.set_points(self._converted(mesh.points))
                for frame in self._frames if collider.cache else ():
                    assert collider.cache
                    points = collider.cache.at((frame - self._options.start_frame) / self._world.scene.fps)
                    prim.set_points(self._converted(points[start:][: len(mesh.points)]), time=Usd.TimeCode(frame))
            if collider.settings.keyframes or collider in self._sent:
                self._animate(UsdGeom.Xformable.Get(self._stage, path).AddTransformOp(), collider)

    def _animate(self, transform: UsdGeom.XformOp, collider: PlacedCollider) -> None:
        for frame in self._frames:
            time = (frame - self._options.start_frame) / self._world.scene.fps
            turn, shift = self._sent.get(collider, {}).get(frame) or collider.settings.transform(time, collider.pivot)
            rows = np.eye(4)
            rows[:3, :3] = (self._to_stage @ turn @ np.linalg.inv(self._to_stage)).T
            rows[3, :3] = self._converted(shift)
            transform.Set(Gf.Matrix4d(rows.tolist()), frame)

    def save(self, path: str | Path) -> None:
        """As .usdc, .usda, .usd or .usdz. Outside a .usdz, textures go to the folder NAME_textures beside it, and the
        frames of a long export to the folder NAME.EXT.clips.
        """
        check_type("path", path, str | PathLike, "the path of a USD file")
        path = Path(path)
        check_destination(path, SUFFIXES, self._world.scene.files)
        self._wait()
        if not self._frames:
            raise InputError(f"{path}: there is nothing to save; call add_frame first")
        self._stage.SetStartTimeCode(min(self._frames))
        self._stage.SetEndTimeCode(max(self._frames))
        self._write_skins()
        self._write_colliders()
        folder, clips = path.with_name(f"{path.name}.clips"), list[str]()
        with replacing(path) as scratch, usd_errors_as_os_errors():
            if scratch.suffix == ".usdz":
                self._package(scratch)
            else:
                images = self._materials.images_in(f"{identifier(path.stem)}_textures")
                clips = self._write_layer(scratch, scratch.suffix, folder.name)
                for name in clips:
                    self._spool.deliver(name, folder)
                for name, data in images.items():
                    write_file(path.parent / name, data)
        with writing(folder):
            remove_clips(folder, keep=clips)

    def _write_layer(self, path: Path, suffix: str, folder: str) -> list[str]:
        """Returns the clips that it refers to. Value clips need their frames in order."""
        if self._spool.size > LARGEST_FILE[suffix] and (np.diff(self._frames) > 0).all():
            return self._spool.refer(self._stage.GetRootLayer(), path, folder)
        self._spool.merge(self._stage.GetRootLayer(), path)
        return []

    def _package(self, path: Path) -> None:
        images = self._materials.images_in("textures", packaged=True)
        layer = path.with_name("scene.usdc")
        clips = self._write_layer(layer, ".usdz", "clips")
        zip_writer = getattr(Sdf, "ZipFileWriter", None) or Usd.ZipFileWriter  # it moved in USD 25.08
        with zip_writer.CreateNew(str(path)) as package:
            package.AddFile(str(layer), layer.name)
            for name in clips:
                package.AddFile(str(self._spool.folder / name), f"clips/{name}")
            for name, data in images.items():
                write_file(path.parent / name, data)
                package.AddFile(str(path.parent / name), name)
