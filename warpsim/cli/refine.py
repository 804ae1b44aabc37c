"""`warpsim check --refine`: how far a scene's motion moves under finer steps and a finer mesh."""

from dataclasses import replace

import numpy as np

from warpsim.errors import notices_withheld
from warpsim.scene.model import MOST_SUBSTEPS, Scene
from warpsim.scene.placement import resolve
from warpsim.scene.resolved import PlacedBody, ResolvedScene
from warpsim.world import World

FINER = 1.5  # times the elements along each side
STRICTER = 0.25  # times the tolerance of implicit steps


def refine(name: str, scene: Scene, device: str | None, frames: int | None) -> None:
    """Print a table with a row for each body."""
    resolved = resolve(scene)
    base = World(resolved, device=device)
    with notices_withheld():
        stepped, meshed = (
            World(finer, device=device) for finer in (_finer_steps(resolved, base), _finer_mesh(resolved))
        )
    start = {body: base.positions(body) for body in base.bodies}
    # For each body: how far it has moved, and how far each finer run is from it; in the last frame and at the most
    now, most = np.zeros((2, len(start), 3))
    for _ in range(frames or scene.frames):
        for world in (base, stepped, meshed):
            world.step()
        for row, body in zip(now, start, strict=True):
            others = np.array([start[body], stepped.positions(body), meshed.positions(body)])
            row[:] = np.linalg.norm(others - base.positions(body), axis=2).max(axis=1)
        most = np.maximum(most, now)
    print(f"{name}, {base.frame} frames of {base.inspector.step_summary}\n")
    print(
        "| body | moves by | with half the step | at the end | elements | with those | at the end |\n"
        + "|---" * 7
        + "|"
    )
    for body, last, largest in zip(start, now, most, strict=True):
        cells = [_share(errors[kind], largest[0]) for kind in (1, 2) for errors in (largest, last)]
        counts = base.bodies[body].elements, meshed.bodies[body].elements
        cells[2:] = (
            ["{:,} to {:,}".format(*counts), *cells[2:]] if counts[1] != counts[0] else ["as its file has", "", ""]
        )
        print(f"| {body.replace('|', '&#124;')} | {1e3 * largest[0]:.3g} mm | {' | '.join(cells)} |")
    print(
        "\nEach change is the furthest that a vertex is from its place in the first run, and its share of the motion."
    )


def _share(change: float, motion: float) -> str:
    return f"{1e3 * change:.3g} mm" + (f", {change / motion:.1%}" if motion else "")


def _finer_steps(resolved: ResolvedScene, base: World) -> ResolvedScene:
    """Of the same kind. Small steps divide a step, so each step becomes half of one of those."""
    solver, (integrator, count) = resolved.scene.solver, base.inspector.steps
    keys: dict[str, object] = {"integrator": integrator, "substeps": min(2 * count, MOST_SUBSTEPS)}
    if integrator != "explicit":
        keys["tolerance"] = STRICTER * solver.tolerance
    return replace(resolved, scene=resolved.scene.model_copy(update={"solver": solver.model_copy(update=keys)}))


def _finer_mesh(resolved: ResolvedScene) -> ResolvedScene:
    def finer(body: PlacedBody, template: PlacedBody | None) -> PlacedBody:
        growth = FINER ** (1 if body.asset.curves else 2 if body.is_sheet else 3)
        factors = {"resolution": FINER, "particles": growth}
        keys = {key: round(factor * given) for key, factor in factors.items() if (given := getattr(body.settings, key))}
        return replace(
            body, settings=body.settings.model_copy(update=keys), detail=growth * body.detail, template=template
        )

    originals = {body.original: finer(body.original, None) for body in resolved.bodies}
    bodies = [finer(body, originals[body.original]) if body.template else originals[body] for body in resolved.bodies]
    return replace(resolved, bodies=bodies)
