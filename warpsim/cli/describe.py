"""`warpsim inspect`, `init` and `scenes`: the commands that simulate nothing."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from warpsim.arrays import Floats, distinct_rows
from warpsim.assets import READERS, load_asset
from warpsim.assets.model import Asset
from warpsim.cli.options import Assignments, Clip, Fps, Frames, Input, Method, default_output, scene_from
from warpsim.cli.terminal import print_table, say
from warpsim.errors import InputError, about
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.volume import tet_volumes
from warpsim.output.files import check_destination, write_file
from warpsim.scene.loading import load_scene
from warpsim.scene.model import Scene
from warpsim.scene.placement import place_bodies
from warpsim.scene.writing import scene_text
from warpsim.scenes import bundled_scenes, summary

Rows = Iterator[tuple[str, str]]


def inspect(source: Input) -> None:
    """Describe a mesh or a scene: sizes, counts, regions, joints, clips, materials and defects."""
    is_mesh = Path(source).suffix.lower() in READERS
    print_table([("file", source), *(_asset_rows(load_asset(source)) if is_mesh else _scene_rows(load_scene(source)))])


def init(
    source: Input,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .toml file, or - to print. By default INPUT.toml.")
    ] = None,
    frames: Frames = None,
    fps: Fps = None,
    method: Method = None,
    clip: Clip = None,
    assignments: Assignments = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write the scene that a mesh implies, or a bundled one, with every key explained."""
    scene = scene_from(source, frames, fps, method, clip, assignments)
    if output == Path("-"):
        print(scene_text(scene, Path()), end="")
        return
    output = output or default_output(source, ".toml")
    check_destination(output, (".toml",))
    if output.exists() and not force:
        raise InputError(f"{output}: exists already; choose another name with -o, or replace it with --force")
    write_file(output, scene_text(scene, output.parent))
    say(f"wrote {output}; edit it, then run it with warpsim run")


def scenes() -> None:
    """List the bundled scenes."""
    print_table((name, summary(path)) for name, path in bundled_scenes().items())


def _asset_rows(asset: Asset) -> Rows:
    points, triangles = asset.points, asset.triangles
    yield "kind", "surface" if asset.tets is None else "tetrahedral mesh"
    yield "size", " x ".join(f"{side:.4g}" for side in np.ptp(points, axis=0)) + " m, Y up"
    yield "bounds", _bounds(points)
    yield "vertices", str(len(points))
    yield "polygons", f"{sum(len(mesh.counts) for mesh in asset.meshes)} ({len(triangles)} triangles)"
    if asset.tets is not None and asset.regions is not None:
        yield "tetrahedra", str(len(asset.tets))
        yield "volume", f"{tet_volumes(points, asset.tets).sum():.4g} m^3"
        names = {region: f" '{name}'" for name, region in asset.region_names.items()}
        for region, count in zip(*np.unique(asset.regions, return_counts=True), strict=True):
            yield "region", f"{region}{names.get(region, '')}: {count} tetrahedra"
    else:
        edges = np.sort(ring_links(distinct_rows(points)[1][triangles]), axis=1)
        edges = edges[edges[:, 0] != edges[:, 1]]
        faces = np.bincount(distinct_rows(edges)[1])
        yield "parts", str(len(np.unique(components(len(points), edges)[edges])))
        yield "edges", f"{np.count_nonzero(faces == 1)} open, {np.count_nonzero(faces > 2)} non-manifold"
    if rig := asset.rig:
        paths: dict[int, tuple[int, ...]] = {-1: ()}  # the joints from the root down to each node
        for node, parent in enumerate(rig.parents):
            paths[node] = paths[parent] + (node,) * int(rig.is_joint[node])
        for *above, joint in sorted(paths[node] for node in np.flatnonzero(rig.is_joint).tolist()):
            yield "joint", "  " * len(above) + rig.names[joint]
        for index, clip in enumerate(rig.clips):
            yield "clip", f"{index}: {clip.name}, {clip.duration:.2f} s"
    for mesh in asset.meshes:
        extras = [f"UV set {name}" for name in mesh.uv_sets] + [f"material {look.name}" for look in mesh.looks]
        extras += ["normals"] * bool(mesh.normals) + ["colours"] * bool(mesh.colors)
        yield "mesh", ", ".join([f"{mesh.name}: {len(mesh.points)} vertices", *extras])


def _scene_rows(scene: Scene) -> Rows:
    with about(scene.source):
        bodies = place_bodies(scene)
    yield "time", f"{scene.frames} frames at {scene.fps:g} fps, {scene.substeps} substeps"
    for body in bodies:
        yield "body", f"{body.name}: {body.method}, {len(body.points)} vertices, {_bounds(body.points)}"
    for collider in scene.collider:
        yield "collider", f"{collider.name}: {collider.shape}" if collider.name else collider.shape


def _bounds(points: Floats) -> str:
    return " to ".join(f"[{', '.join(f'{x:.4g}' for x in corner)}]" for corner in (points.min(0), points.max(0)))
