"""Going on from a checkpoint of version 1, whose state belongs to the defaults of its release."""

import math
from dataclasses import replace

from warpsim.documents import Json
from warpsim.scene.digest import motion_digest, motion_keys
from warpsim.scene.resolved import PlacedBody, ResolvedScene
from warpsim.scene.rigging import Flesh
from warpsim.scene.values import Table

SOLVER = {"integrator": "bdf2", "iterations": 10, "contacts": 4.0}
MATERIAL, MODAL = {"model": "corotated"}, {"bd_tree": True}
# for which the start values will do
ADDED_STATE = (
    "carried_spin",
    "part_spin",
    "tuning",
    "iterations",
    "residual",
    "misses",
    "penetration",
    "shape_skin",
    "felt_steps",
    "felt_others",
    "felt_forces",
    "loads",
    "commands",
    "origins",
    "kept",
    "sizes",
    "rolling_spring",
    "rolling_turn",
    "calm",
    "asleep",
    "any_awake",
)
ADDED_MEASURES = dict.fromkeys(("iterations", "residual", "converged"))


def first_digest(resolved: ResolvedScene) -> str:
    """It leaves out what was a default then, and not what is one now."""
    scene, keys = resolved.scene, motion_keys(resolved.scene)
    _restate(keys, "solver", scene.solver, SOLVER)
    for table, body in zip(keys["body"], scene.body, strict=True):
        _restate(table, "material", body.material, MATERIAL)
        _restate(table, "modal", body.modal, MODAL)
    return motion_digest(resolved, keys)


def _restate(keys: Json, name: str, table: Table, defaults: Json) -> None:
    stated = keys.pop(name, {}) | {key: getattr(table, key) for key in defaults.keys() & table.model_fields_set}
    if stated := {
        key: value for key, value in stated.items() if value is not None and (key, value) not in defaults.items()
    }:
        keys[name] = stated


def with_first_defaults(resolved: ResolvedScene) -> ResolvedScene:
    """Those that the state depends on: the step, the material, plain tetrahedra, props as flesh, coarse contact."""
    made: dict[PlacedBody, PlacedBody] = {}

    def convert(body: PlacedBody) -> PlacedBody:
        if body not in made:
            settings = body.settings
            material = settings.material.model_copy(update=_unstated(settings.material, MATERIAL))
            flesh = (*settings.flesh, Flesh(joints=("*",), rigid=False))
            settings = settings.model_copy(update={"material": material, "elements": "linear", "flesh": flesh})
            made[body] = PlacedBody(settings, body.asset, body.template and convert(body.template))
        return made[body]

    solver = resolved.scene.solver
    substeps = solver.substeps or max(math.ceil(120 / resolved.scene.fps - 0.01), 1)
    solver = solver.model_copy(update={"integrator": solver.integrator or SOLVER["integrator"], "substeps": substeps})
    scene = resolved.scene.model_copy(update={"solver": solver})
    return replace(resolved, scene=scene, bodies=[convert(body) for body in resolved.bodies])


def _unstated(table: Table, defaults: Json) -> Json:
    return {key: value for key, value in defaults.items() if key not in table.model_fields_set}
