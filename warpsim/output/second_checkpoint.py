"""Going on from a checkpoint of version 2, whose release had only implicit steps."""

from dataclasses import replace

import numpy as np

from warpsim.scene.placement import ResolvedScene
from warpsim.solver.stepping import default_integrator


def with_implicit_steps(resolved: ResolvedScene) -> ResolvedScene:
    solver = resolved.scene.solver
    integrator = solver.integrator or default_integrator({body.method for body in resolved.bodies})
    scene = resolved.scene.model_copy(update={"solver": solver.model_copy(update={"integrator": integrator})})
    return replace(resolved, scene=scene)


def with_contacts_that_fit(saved: dict[str, np.ndarray], start: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Dense modal and skinned bodies had finer proxies. Their contacts are found again, since those name its points."""
    if "contacts.sizes" in start and saved["contacts.sizes"][1] != start["contacts.sizes"][1]:
        return saved | {key: start[key] for key in ("contacts.kept", "contacts.sizes")}
    return saved
