"""Which kind of step a scene takes."""

import numpy as np

from warpsim.contact.depths import starts_overlapping
from warpsim.errors import InputError, notice
from warpsim.explicit.mechanics import Mechanics, fewest_substeps
from warpsim.protocol import Explicit, Method
from warpsim.runtime.threads import Team
from warpsim.scene.methods import METHODS, Ability
from warpsim.scene.model import Solver
from warpsim.scene.resolved import ResolvedScene
from warpsim.solver.stepping import Stepping
from warpsim.world.stepper.base import Stepper

IMPLICIT_KEYS = ("hessian", "linear", "tolerance", "iterations")  # of the solver, which small steps have no use for
# Small steps a second that cost as much as the implicit step. That needs some 50 iterations for bodies that lie on
# something, each with a global solve, but about 8 for those that pins hold up.
EVEN_RATE, EVEN_RATE_IF_HELD = 4800.0, 1200.0
EVEN_RATE_OF_CLOTH = 60_000.0  # for which it needs some 250 iterations, each several times as dear
HEAP = 4  # bodies, from which it matters that one of them slows the rest
STIFF = 400.0  # rad/s; a reduced body whose lowest mode is faster is as good as rigid in a substep


def new_stepper(methods: list[Method], resolved: ResolvedScene, stepping: Stepping, team: Team, graph: bool) -> Stepper:
    """`methods` lists those with unknowns first."""
    integrator = resolved.scene.solver.integrator
    mechanics, obstacle = list[Mechanics](), _obstacle(methods, resolved)
    if integrator == "explicit" and obstacle:
        raise InputError(f"solver.integrator: small steps do not serve {obstacle}; remove solver.integrator")
    reason = f"small steps do not serve {obstacle}" if obstacle else ""
    if integrator not in (None, "explicit"):
        reason = "the scene names an integrator"
    elif resolved.implicit:
        reason = "the run began with it"
    elif not (integrator or stepping.touching or _has_thin_body(resolved)):
        reason = "nothing can touch"
    if not reason:
        mechanics = [method.mechanics() for method in methods if isinstance(method, Explicit)]
        reason = "" if integrator else _why_implicit_is_better(methods, mechanics, resolved, stepping)
    stepper: Stepper
    if reason:  # they are imported late, since defining kernels takes time
        from warpsim.world.stepper.implicit import ImplicitStepper

        stepper = ImplicitStepper(methods, resolved, stepping, team, graph)
    elif any(method.unknowns and not isinstance(method, Explicit) for method in methods):
        from warpsim.world.stepper.staggered import StaggeredStepper

        stepper = StaggeredStepper(methods, mechanics, resolved, stepping, team, graph)
    else:
        from warpsim.world.stepper.explicit import ExplicitStepper

        stepper = ExplicitStepper(methods, mechanics, resolved, stepping, team, graph)
    stepper.reason = reason
    if reason and stepping.touching and not (stepping.rehearsing or resolved.scene.solver.substeps):
        _note_dents(resolved)
    return stepper


def _note_dents(resolved: ResolvedScene) -> None:
    """An implicit step takes most of a blow's energy away before the flesh has moved."""
    for body in dict.fromkeys(body.original for body in resolved.bodies if not body.world):
        if body.settings.yield_strain and body.declaration.dents:
            why = "in implicit steps a blow that is over in a few of them leaves too small a dent"
            notice(f"{body.key}.yield_strain: {why}; raise solver.substeps until the dent grows no more")


def _note_stiff_prop(too_stiff: set[str], resolved: ResolvedScene) -> None:
    """One rigid body can take small steps as a `modal` one, whatever its stiffness."""
    bodies = [body for body in resolved.bodies if not body.world]
    props = [body for body in bodies if body.name in too_stiff]
    if len(props) == 1 and len(bodies) >= HEAP and not (props[0].settings.pin or props[0].declaration.thin):
        notice(
            f"{props[0].key}: it alone is too stiff for small steps, so all bodies take the slower implicit step; "
            'if it need not dent, set its method = "modal"'
        )


def _has_thin_body(resolved: ResolvedScene) -> bool:
    return any(body.declaration.thin for body in resolved.bodies)


def _is_only_dressed(resolved: ResolvedScene) -> bool:
    """Whether it is all characters and the cloth and hair that they wear, and every attachment is of those."""
    cloth = {body.name for body in resolved.bodies if body.worn}
    characters = all(body.worn or body.plays_a_clip for body in resolved.bodies)
    return (
        bool(cloth) and characters and all(cloth & set(attachment.bodies) for attachment in resolved.scene.attachment)
    )


def _own_obstacle(method: Method) -> str | None:
    name = method.info[0].method
    declared = METHODS[name].can(Ability.SMALL_STEPS)
    return method.obstacle() if declared and isinstance(method, Explicit) else f"method '{name}'"


def _obstacle(methods: list[Method], resolved: ResolvedScene) -> str | None:
    """What the scene has that small steps cannot do."""
    scene, simulated = resolved.scene, [method for method in methods if method.unknowns]
    things = [body.settings for body in resolved.bodies] + [collider.settings for collider in resolved.colliders]
    found: list[str | None] = []
    found += [f"solver.{key}" for key in IMPLICIT_KEYS if getattr(scene.solver, key) != getattr(Solver(), key)]
    if _is_only_dressed(resolved):
        simulated = [method for method in simulated if isinstance(method, Explicit)]  # the flesh goes first, implicitly
    found += [_own_obstacle(method) for method in simulated]
    found += [] if _has_thin_body(resolved) else ["wind"] * bool(scene.wind) + ["attachments"] * bool(scene.attachment)
    found += ["restitution"] * any(thing.restitution for thing in things) + ["clips alone"] * (not simulated)
    return next(filter(None, found), None)


def _why_implicit_is_better(
    methods: list[Method], mechanics: list[Mechanics], resolved: ResolvedScene, stepping: Stepping
) -> str:
    if all(method.few_unknowns for method in mechanics):
        return "it is cheaper for bodies with so few unknowns"
    spectra = [spectrum for method in mechanics for spectrum in method.spectra]
    worlds = stepping.commands.worlds
    if sum(not spectrum.highest and not 0.0 < spectrum.lowest < STIFF for spectrum in spectra) > worlds:
        return "stacks of rigid bodies would rock in small steps"
    rate = fewest_substeps(mechanics, stepping.dt) / stepping.dt
    all_held = all(method.held_parts().all() for method in mechanics)
    even_rates = [
        EVEN_RATE_OF_CLOTH if method.thin or method.yields else EVEN_RATE_IF_HELD if all_held else EVEN_RATE
        for method in mechanics
    ]
    even_rate = max(
        float(np.average(even_rates, weights=[len(method.mass) for method in mechanics])), 4.0 / stepping.dt
    )
    if rate > even_rate:
        names = [part.names[0] for method in methods if isinstance(method, Explicit) for part in method.surface.parts]
        stiff = {name for name, part in zip(names, spectra, strict=True) if part.longest_substep * even_rate < 1.0}
        _note_stiff_prop(stiff, resolved)
        return f"it is cheaper than {rate / stepping.fps:,.0f} small steps a frame"
    return "bodies start in one another" if starts_overlapping(resolved) else ""
