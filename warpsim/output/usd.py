"""A world's frames as a USD file."""

import errno
from pathlib import Path

import numpy as np
import warp as wp
from pxr import Gf, Kind, Sdf, Tf, Usd, UsdGeom

from warpsim.arrays import Floats, offsets
from warpsim.assets.model import Z_UP_TO_Y_UP, Mesh
from warpsim.errors import InputError, notice
from warpsim.output.collider_meshes import collider_meshes
from warpsim.output.files import check_destination, replacing, write_file
from warpsim.output.usd_materials import MaterialWriter
from warpsim.output.usd_meshes import DEFAULT, MeshPrim, TetMeshPrim
from warpsim.output.usd_names import Names, identifier, keep_display_name
from warpsim.output.usd_skeletons import NAME as SKELETON
from warpsim.output.usd_skeletons import SkeletonPrim
from warpsim.scene.placement import PlacedBody, PlacedCollider
from warpsim.world import Inspector, World

SUFFIXES = (".usdc", ".usda", ".usd", ".usdz")
METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}
ROOT = Sdf.Path("/World")
COLLIDERS = ROOT.AppendChild("Colliders")


class UsdWriter:
    """Gathers frames of a world in memory, as its scene's `export` table asks, and saves them."""

    def __init__(self, world: World) -> None:
        self._world, self._inspector, self._options = world, Inspector(world), world.scene.export
        turn = Z_UP_TO_Y_UP.T if self._options.up_axis == "z" else np.eye(3)
        self._to_stage = turn / METRES_PER_UNIT[self._options.units]
        self._bounds = np.array([[np.inf] * 3, [-np.inf] * 3])
        self._frames: list[int] = []
        self._stage = self._new_stage()

        bodies = self._inspector.bodies
        names = Names(reserved=[COLLIDERS.name], expected=[body.name for body in bodies])
        paths = {body.name: ROOT.AppendChild(names.claim(body.name)) for body in bodies}
        self._materials = MaterialWriter(self._stage, ROOT.AppendChild(names.claim("Looks")))
        self._bindings = {body.name: binding for body in bodies if (binding := self._inspector.binding(body.name))}
        self._skins: dict[str, SkeletonPrim] = {}
        if self._options.skinned and not self._bindings:
            notice("export.skinned has no effect without a body of method 'particles'")
        if self._options.skinned and self._options.velocities and self._bindings:
            notice("export.velocities has no effect on a body that is exported as a skin")
        self._meshes = {body.name: self._define_body(paths[body.name], body) for body in bodies}
        self._skeletons = self._define_skeletons(paths, names.claim("Skeletons"))
        self._tet_meshes: dict[str, TetMeshPrim] = {}
        if self._options.tets:
            scope = UsdGeom.Scope.Define(self._stage, ROOT.AppendChild(names.claim("Simulation"))).GetPath()
            for name, path in paths.items():
                if not len(tets := self._inspector.structure(name).tets):
                    notice(f"export.tets: body '{name}' has no tetrahedra")
                    continue
                self._tet_meshes[name] = TetMeshPrim(self._stage, scope.AppendChild(path.name), tets)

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
            if posture := self._inspector.posture(name):
                parent = UsdGeom.Scope.Define(self._stage, ROOT.AppendChild(scope)).GetPath()
                skeletons[name] = SkeletonPrim(self._stage, parent.AppendChild(path.name), posture, self._to_stage)
        return skeletons

    def _define_body(self, path: Sdf.Path, body: PlacedBody) -> list[tuple[MeshPrim, slice]]:
        binding = self._bindings.get(body.name) if self._options.skinned else None
        prims = self._define_object(path, body.meshes, body.name, grouped=bool(binding))
        first = offsets([len(mesh.points) for mesh in body.meshes]).tolist()
        meshes = [(prim, slice(*first[index : index + 2])) for index, prim in enumerate(prims)]
        if binding:
            self._skins[body.name] = skin = SkeletonPrim(self._stage, path, binding.rest, self._to_stage)
            for prim, own in meshes:
                prim.set_points(self._converted(body.points[own]))
                skin.bind(prim.schema.GetPrim(), binding.joints[np.arange(own.start, own.stop)])
        return meshes

    def _define_object(
        self, path: Sdf.Path, meshes: tuple[Mesh, ...], name: str, grouped: bool = False
    ) -> list[MeshPrim]:
        if len(meshes) == 1 and not grouped:
            return [self._define_mesh(path, meshes[0], name)]
        keep_display_name(UsdGeom.Xform.Define(self._stage, path).GetPrim(), name)
        names = Names(reserved=[SKELETON] * grouped, expected=[mesh.name for mesh in meshes])
        return [self._define_mesh(path.AppendChild(names.claim(mesh.name)), mesh, mesh.name) for mesh in meshes]

    def _define_mesh(self, path: Sdf.Path, mesh: Mesh, name: str) -> MeshPrim:
        prim = MeshPrim(self._stage, path, mesh.transformed(self._to_stage))
        keep_display_name(prim.schema.GetPrim(), name)
        self._materials.bind(prim.schema.GetPrim(), mesh)
        return prim

    def add_frame(self) -> None:
        """Record the world as it is now, at the time code of its frame."""
        time = Usd.TimeCode(self._options.start_frame + self._world.frame)
        for when in (time,) if self._frames else (time, DEFAULT):
            self._add_sample(when)
        self._frames.append(self._options.start_frame + self._world.frame)

    def _add_sample(self, time: Usd.TimeCode) -> None:
        for name, prims in self._meshes.items():
            points = self._world.positions(name)
            self._bounds = np.array(
                [np.minimum(self._bounds[0], points.min(0)), np.maximum(self._bounds[1], points.max(0))]
            )
            points = self._converted(points)
            if skin := self._skins.get(name):
                skin.set_posture(self._bindings[name].posture(), time)
                skin.set_bounds(points, time)
                continue
            velocities = self._converted(self._world.velocities(name)) if self._options.velocities else None
            for prim, own in prims:
                prim.set_points(
                    points[own], None if velocities is None else velocities[own], time, self._normals(name, prim, own)
                )
        for name, skeleton in self._skeletons.items():
            if posture := self._inspector.posture(name):
                skeleton.set_posture(posture, time)
        for name, tet_mesh in self._tet_meshes.items():
            tet_mesh.set_points(self._converted(self._inspector.structure(name).nodes), time)

    def _normals(self, body: str, prim: MeshPrim, vertices: slice) -> Floats | None:
        if not (binding := self._bindings.get(body)):
            return None
        turn = self._to_stage * METRES_PER_UNIT[self._options.units]
        with wp.ScopedDevice(self._world.device):
            return binding.normals(vertices.start + prim.normals.vertex, prim.normals.rest @ turn) @ turn.T

    def _converted(self, vectors: Floats) -> Floats:
        return vectors @ self._to_stage.T

    def _write_colliders(self) -> None:
        """Last, since a plane is drawn as large as the motion."""
        self._stage.RemovePrim(COLLIDERS)
        names = Names(expected=[collider.name for collider in self._inspector.colliders])
        for collider in self._inspector.colliders:
            UsdGeom.Xform.Define(self._stage, COLLIDERS)
            path, meshes = COLLIDERS.AppendChild(names.claim(collider.name)), collider_meshes(collider, self._bounds)
            for prim, mesh in zip(self._define_object(path, meshes, collider.name), meshes, strict=True):
                prim.set_points(self._converted(mesh.points))
            if collider.settings.keyframes:
                self._animate(UsdGeom.Xformable.Get(self._stage, path).AddTransformOp(), collider)

    def _animate(self, transform: UsdGeom.XformOp, collider: PlacedCollider) -> None:
        for frame in self._frames:
            time = (frame - self._options.start_frame) / self._world.scene.fps
            turn, shift = collider.settings.transform(time, collider.pivot)
            rows = np.eye(4)
            rows[:3, :3], rows[3, :3] = (
                (self._to_stage @ turn @ np.linalg.inv(self._to_stage)).T,
                self._converted(shift),
            )
            transform.Set(Gf.Matrix4d(rows.tolist()), frame)

    def save(self, path: str | Path) -> None:
        """As .usdc, .usda, .usd or .usdz. Outside a .usdz, textures go to the folder NAME_textures beside it."""
        path = Path(path)
        check_destination(path, SUFFIXES, self._world.scene.files)
        if not self._frames:
            raise InputError(f"{path}: there is nothing to save; call add_frame first")
        self._stage.SetStartTimeCode(min(self._frames))
        self._stage.SetEndTimeCode(max(self._frames))
        self._write_colliders()
        with replacing(path) as scratch:
            try:
                if scratch.suffix == ".usdz":
                    self._package(scratch)
                else:
                    images = self._materials.images_in(f"{identifier(path.stem)}_textures")
                    self._export(scratch)
                    for name, data in images.items():
                        write_file(path.parent / name, data)
            except Tf.ErrorException as error:
                raise OSError(errno.EIO, " ".join(error.args[0].commentary.split())) from None

    def _export(self, path: Path) -> None:
        if not self._stage.GetRootLayer().Export(str(path)):
            raise OSError(errno.EIO, "USD could not finish it")

    def _package(self, path: Path) -> None:
        images = self._materials.images_in("textures")
        layer = path.with_name("scene.usdc")
        self._export(layer)
        zip_writer = getattr(Sdf, "ZipFileWriter", None) or Usd.ZipFileWriter  # it moved in USD 25.08
        with zip_writer.CreateNew(str(path)) as package:
            package.AddFile(str(layer), layer.name)
            for name, data in images.items():
                write_file(path.parent / name, data)
                package.AddFile(str(path.parent / name), name)
