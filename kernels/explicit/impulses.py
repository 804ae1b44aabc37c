"""The impulses of one substep's contacts, with Coulomb friction, by projected Jacobi iterations.

A contact's impulse p keeps its gap open until the next substep, and lies in the friction cone:

    normal . velocity >= -gap / horizon,    p <- project(p - mobility^-1 (velocity - that least velocity))

All contacts take this step at once, so the order of threads does not matter. That is safe because of mass splitting
(Tonge, Benevolenski and Voroshilov 2012): each contact puts a load on the nodes and frames that it moves, and sees each
of them as many times lighter as the sum of their loads. Loads travel as the fourth components of the impulses.

The iterations start from the last substep's forces, and carry Nesterov's momentum.
"""

import warp as wp

from warpsim.kernels.collision.candidates import POINT_SHAPE, Candidates, is_crossing, is_turned
from warpsim.kernels.collision.features import Touch
from warpsim.kernels.collision.patch_pairs import IndexSet, PatchPair, PatchPairs, include
from warpsim.kernels.collision.touches import LISTED, NearTouch
from warpsim.kernels.contact.contacts import pair_friction
from warpsim.kernels.contact.proxies import ContactMaterial
from warpsim.kernels.contact.sensing import Felt, feel
from warpsim.kernels.core.extremes import greater, lesser
from warpsim.kernels.core.lanes import accumulate, fetch, padded, put, xyz
from warpsim.kernels.core.team import Share, span_of
from warpsim.kernels.explicit.clock import Clock, Clocks, plan
from warpsim.kernels.explicit.parts import PartMotions
from warpsim.kernels.explicit.points import (
    CarriedPoints,
    add_angular_impulse,
    frame_of,
    has_frame,
    mobility_of,
    motion_of,
    push,
    turning_mobility,
    velocity_of,
)
from warpsim.kernels.explicit.rolling import Spins

IDLE_LOAD = 0.1  # the load of a contact that is not expected to press, so that it takes little mass from those that do
# A contact with less weight than this on free nodes is dropped, since it would have to fling them to move at all.
LEAST_FREEDOM = 0.25
# Iterations that stop early act as a spring, which is stiffer the more there are. A spring whose stiffness changes does
# work, so their number is the same in every substep. There are more only while a contact would sink in by SINKING
# tolerances before the next substep, as it may in a blow.
USUAL_ITERATIONS, MOST_ITERATIONS = 4, 32
SINKING = 0.3
# The next substep starts from this share of the last change of force. The rest acts as a damper on that spring. Without
# it a stack would rock, and a ball would roll ever faster.
CARRIED = 0.5
# A contact that has sunk in by less than half of its margin, or than this many tolerances, is held where it is.
# Correcting the solver's error a substep late would pump energy into a ball's roll or a tower's sway.
PLAY = 0.3
# A deeper penetration is removed in so many seconds, at no more than so many cells a second.
RECOVERY, FASTEST_RECOVERY = 0.004, 5.0
MOST_SAG = 1.0  # the most depth, in tolerances, that a contact's own load may explain; see `recovery_under_load`
# Cloth has only its margin between it and a crossing, so its tolerance is at most CLOTH_SAG of the margin. Against a
# solid it may sag by CLOTH_MOST_SAG tolerances, and two layers recover in CLOTH_RECOVERY seconds.
CLOTH_SAG, CLOTH_MOST_SAG, CLOTH_RECOVERY = 0.2, 2.5, 0.001
# In a world of cloth alone, a contact that has used up LAST_MARGIN of its margin takes more iterations while it sinks
# by CREEPING tolerances in a substep. Under a heavy body a changing number of iterations would do work.
LAST_MARGIN, CREEPING = 0.75, 0.02
# A sag of this share of an edge cannot come from tension, so the cloth is pinched, and the force no longer grows to
# push it out.
PINCHED = 0.3
WILDEST = 1.0e8  # m/s; a body that is faster has failed, and must not take others with it


@wp.struct
class Mobility:
    """What the iterations need of the matrix M: the change of relative velocity per impulse, with split masses."""

    along: float  # normal . M normal
    response: wp.vec3  # M normal
    mean: float  # of its eigenvalues
    normal_mass: float  # 1 / along
    # 1 / its larger eigenvalue across the normal: with one step for both directions, friction opposes the slip exactly.
    tangent_mass: float


@wp.struct
class ContactImpulse:
    touch: Touch
    candidate: int
    sides: wp.vec2i  # the part with positive weights, and the other part or shape
    world: int
    gap: float
    first_gap: float  # the gap when the contact was detected
    margin: float
    tolerance: float
    spacing: float
    cloth: int  # how many of its two sides are cloth
    carried: wp.vec3  # the relative velocity of the two parts' origins, or of a shape's surface
    least_speed: float  # the separating speed along the normal that the impulse must reach
    recovered: float  # the share of a depth that is pushed out in a substep
    friction: float
    most_force: float
    load: float  # its share in the mass splitting
    tolerance_speed: float  # the speed at which it would sink by its tolerance within the horizon
    mobility: Mobility
    applied: wp.vec3  # the impulse that the velocities already include
    solved: wp.vec3  # the last iteration's impulse before Nesterov's momentum was added
    force: wp.vec3  # the force that this substep started from; after its last, the one that it leaves
    earlier: wp.vec3  # the sum of its impulses in the substeps before this one


@wp.struct
class Impulses:
    usual_iterations: int
    count: wp.array[int]
    contacts: wp.array[ContactImpulse]
    touched: IndexSet
    # per point
    freedom: wp.array[float]  # its weight on nodes that impulses can move
    exempt: wp.array[int]  # the part that it is tied to, or -1; empty without attachments
    pending: wp.array[wp.vec4]  # the impulse that has yet to be applied, and the load
    pending_torque: wp.array[wp.vec4]  # on its frame
    velocity: wp.array[wp.vec4]
    mobility: wp.array[wp.mat33]
    found_at: wp.array[wp.vec4]  # its position when the contacts were found
    move: wp.array[wp.vec4]  # since then
    # per world
    unsettled: wp.array[int]  # whether the world takes the next iteration
    changed: wp.array[int]  # whether the last one left a contact that needs another
    iterations: wp.array[int]
    most_iterations: wp.array[int]  # in a substep of this step
    relaxed: wp.array[int]  # whether it took the iteration that was last applied
    # one value each
    iterating: wp.array[int]  # whether any world is unsettled
    unmeasured: wp.array[int]  # whether the substep has had no iteration yet


@wp.func(inline=True)
def post(touch: Touch, impulse: wp.vec3, load: float, impulses: Impulses) -> None:
    """Queue an impulse and its load on the contact's points. `apply` passes them on to the nodes."""
    for k in range(4):
        accumulate(
            impulses.pending, touch.points[k], padded(touch.weights[k] * impulse, wp.abs(touch.weights[k]) * load)
        )
    if wp.length_sq(touch.arm) > 0.0:
        accumulate(impulses.pending_torque, touch.points[0], padded(wp.cross(touch.arm, impulse), 0.0))
    if wp.length_sq(touch.other_arm) > 0.0:
        accumulate(impulses.pending_torque, touch.points[3], padded(wp.cross(impulse, touch.other_arm), 0.0))


@wp.func(inline=True)
def weighted(touch: Touch, values: wp.array[wp.vec4]) -> wp.vec4:
    total = wp.vec4()
    for k in range(4):
        total += touch.weights[k] * fetch(values, touch.points[k])
    return total


@wp.func(inline=True)
def with_friction(pressure: float, shear: wp.vec3, normal: wp.vec3, friction: float) -> wp.vec3:
    """The impulse with this normal part, and as much of this tangential part as Coulomb's law allows."""
    return pressure * normal + lesser(friction * pressure / greater(wp.length(shear), 1.0e-30), 1.0) * shear


@wp.func(inline=True)
def into_cone(impulse: wp.vec3, normal: wp.vec3, friction: float) -> wp.vec3:
    """Clamp an impulse to Coulomb's cone: no pull, and |tangential| <= friction * normal."""
    pressure = wp.dot(impulse, normal)
    return with_friction(greater(pressure, 0.0), impulse - pressure * normal, normal, friction)


@wp.func(inline=True)
def aim(contact: wp.ref[ContactImpulse], horizon: float) -> None:
    """Set the least separating speed that keeps the gap open for the `horizon`, or that removes a penetration."""
    seconds = wp.max(wp.where(contact.cloth == 2, CLOTH_RECOVERY, RECOVERY), 2.0 * horizon)
    play = wp.where(contact.cloth != 0, contact.tolerance, greater(0.5 * contact.margin, PLAY * contact.tolerance))
    excess = greater(-contact.gap - play, 0.0)
    fastest = wp.where(contact.cloth != 0, contact.margin / seconds, FASTEST_RECOVERY * contact.spacing)
    contact.least_speed = wp.where(contact.gap > 0.0, -contact.gap / horizon, lesser(excess / seconds, fastest))
    contact.recovered = horizon / seconds
    contact.tolerance_speed = contact.tolerance / horizon


@wp.func(inline=True)
def carried_force(contact: ContactImpulse, kick: float) -> wp.vec3:
    """The force that the next substep starts from. It is zero after a blow, whose impulse is no guide."""
    struck = kick == 0.0 or contact.least_speed < -SINKING * contact.tolerance_speed
    force = contact.force + CARRIED * (contact.applied / kick - contact.force)
    return wp.where(struck or wp.length_sq(contact.applied) == 0.0, wp.vec3(), force)


@wp.func(inline=True)
def list_contact(
    index: int,
    pair: PatchPair,
    near: NearTouch,
    clocks: Clocks,
    parts: PartMotions,
    first_influence: wp.array[int],
    materials: wp.array[ContactMaterial],
    found: Candidates,
    impulses: Impulses,
) -> None:
    """Make a contact of a candidate that is near enough, and post the impulse that it starts from."""
    freedom = float(0.0)
    for k in range(4):
        freedom += wp.abs(near.touch.weights[k]) * impulses.freedom[near.touch.points[k]]
    tied = float(0.0)
    for k in range(wp.where(impulses.exempt.shape[0] > 0, 4, 0)):
        other_side = wp.where(
            (near.touch.weights[k] > 0.0) == is_turned(found.pool[index].kind), pair.owner, pair.other
        )
        tied += wp.abs(near.touch.weights[k]) * float(impulses.exempt[near.touch.points[k]] == other_side)
    if freedom < LEAST_FREEDOM or tied > 1.0 - LEAST_FREEDOM:
        return
    material = materials[pair.owner]
    other = materials[pair.other]
    clock = clocks.clock[material.world]
    contact = ContactImpulse()
    contact.touch = near.touch
    if not has_frame(near.touch.points[0], first_influence):  # a ball of hair does not roll
        contact.touch.arm = wp.vec3()
    if not has_frame(near.touch.points[3], first_influence):
        contact.touch.other_arm = wp.vec3()
    # If a side can turn, its impulse acts at the other side's point. Equal and opposite impulses that were a margin
    # apart would otherwise make a torque.
    if has_frame(near.touch.points[0], first_influence):
        contact.touch.arm = near.touch.arm - near.between
    elif has_frame(near.touch.points[3], first_influence):
        contact.touch.other_arm = near.touch.other_arm + near.between
    contact.candidate = index
    contact.sides = wp.vec2i(pair.owner, pair.other)
    if is_turned(found.pool[index].kind):
        contact.sides = wp.vec2i(pair.other, pair.owner)
    contact.world = material.world
    contact.gap = near.gap
    contact.first_gap = near.gap
    contact.margin = near.margin
    contact.tolerance = wp.min(material.tolerance, other.tolerance)
    contact.cloth = material.cloth + other.cloth
    if contact.cloth != 0:
        contact.tolerance = wp.min(contact.tolerance, CLOTH_SAG * near.margin)
    contact.spacing = wp.min(material.spacing, other.spacing)
    contact.carried = near.carried
    aim(contact, clock.horizon)
    contact.friction = wp.where(
        is_crossing(found.pool[index].kind), 0.0, pair_friction(material.friction, other.friction)
    )
    contact.most_force = wp.where(
        pair.other >= parts.dynamic and pair.other < parts.world.shape[0], material.most_force, WILDEST * WILDEST
    )
    contact.force = found.pool[index].force
    contact.applied = into_cone(clock.kick * contact.force, near.touch.normal, contact.friction)
    contact.solved = contact.applied
    contact.load = wp.where(near.closing or wp.length_sq(contact.applied) > 0.0, 1.0, IDLE_LOAD)
    impulses.contacts[wp.atomic_add(impulses.count, 0, 1)] = contact
    wp.atomic_max(impulses.changed, material.world, 1)
    post(contact.touch, contact.applied, contact.load, impulses)
    for k in range(4):
        include(near.touch.points[k], impulses.touched)


@wp.kernel
def list_contacts(
    threads: int,
    clocks: Clocks,
    parts: PartMotions,
    first_influence: wp.array[int],
    materials: wp.array[ContactMaterial],
    pairs: PatchPairs,
    found: Candidates,
    touches: wp.array[NearTouch],
    impulses: Impulses,
) -> None:
    for pair in range(wp.tid(), pairs.count[0], threads):
        if pairs.pairs[pair].due != LISTED or parts.active[pairs.pairs[pair].owner] == 0:
            continue
        index = pairs.pairs[pair].head
        while index >= 0:
            if found.pool[index].due == LISTED:
                list_contact(
                    index, pairs.pairs[pair], touches[index], clocks, parts, first_influence, materials, found, impulses
                )
            index = found.pool[index].next


@wp.kernel
def reuse_contacts(threads: int, clocks: Clocks, impulses: Impulses) -> None:
    """Begin a substep with the contacts of the last one, and post the impulse that each starts from."""
    last = int(-1)
    clock = Clock()
    for index in range(wp.tid(), impulses.count[0], threads):
        if impulses.contacts[index].world != last:
            last = impulses.contacts[index].world
            clock = clocks.clock[last]
            wp.atomic_max(impulses.changed, last, clock.solving)
        if clock.solving == 0:
            continue
        if wp.length_sq(impulses.contacts[index].applied) == 0.0:
            impulses.contacts[index].force = wp.vec3()
            impulses.contacts[index].solved = wp.vec3()
            continue
        contact = impulses.contacts[index]
        force = carried_force(contact, clock.last_kick)
        impulses.contacts[index].earlier = contact.earlier + contact.applied
        impulses.contacts[index].force = force
        impulses.contacts[index].applied = clock.kick * force
        impulses.contacts[index].solved = clock.kick * force
        post(contact.touch, clock.kick * force, 0.0, impulses)


@wp.kernel
def apply(threads: int, impulses: Impulses, points: CarriedPoints) -> None:
    """Add the pending impulses to the velocities, and decide which worlds take another iteration."""
    for index in range(wp.tid(), impulses.touched.count[0], threads):
        point = impulses.touched.listed[index]
        pending = fetch(impulses.pending, point)
        if wp.length_sq(pending) != 0.0:
            push(point, pending, points)
            put(impulses.pending, point, wp.vec4())
        if impulses.pending_torque.shape[0] > 0:
            torque = xyz(fetch(impulses.pending_torque, point))
            if wp.length_sq(torque) != 0.0:
                add_angular_impulse(frame_of(point, points), torque, 0.0, points.frames)
                put(impulses.pending_torque, point, wp.vec4())
    for world in range(wp.tid(), impulses.changed.shape[0], threads):
        iterations = impulses.iterations[world] + impulses.unsettled[world]
        unsettled = int(impulses.changed[world] != 0 and iterations < MOST_ITERATIONS)
        impulses.iterations[world] = iterations
        impulses.most_iterations[world] = wp.max(impulses.most_iterations[world], iterations)
        impulses.relaxed[world] = impulses.unsettled[world]
        impulses.unsettled[world] = unsettled
        impulses.changed[world] = 0
        wp.atomic_max(impulses.iterating, 0, unsettled)


@wp.kernel
def gather(share: Share, threads: int, reused: bool, points: CarriedPoints, impulses: Impulses) -> None:
    """Read the velocity of each point that a contact uses, and in the first iteration its mobility."""
    span = span_of(share.first + wp.tid(), threads, impulses.touched.count[0] * impulses.iterating[0])
    for index in range(span[0], span[1], span[2]):
        point = impulses.touched.listed[index]
        if reused and impulses.unmeasured[0] != 0:
            motion = motion_of(point, points)
            put(impulses.move, point, padded(motion[0], 0.0) - fetch(impulses.found_at, point))
            put(impulses.velocity, point, padded(motion[1], 0.0))
            continue
        velocity = velocity_of(point, points)
        put(impulses.velocity, point, velocity)
        if impulses.unmeasured[0] != 0:
            impulses.mobility[point] = mobility_of(point, velocity[3], points)


@wp.func(inline=True)
def rolling_velocity(touch: Touch, points: CarriedPoints) -> wp.vec3:
    """The relative velocity that the spin of ellipsoids adds at the contact point."""
    velocity = wp.vec3()
    if wp.length_sq(touch.arm) > 0.0:
        velocity += wp.cross(xyz(fetch(points.frames.spin, frame_of(touch.points[0], points))), touch.arm)
    if wp.length_sq(touch.other_arm) > 0.0:
        velocity -= wp.cross(xyz(fetch(points.frames.spin, frame_of(touch.points[3], points))), touch.other_arm)
    return velocity


@wp.func(inline=True)
def rolling_mobility(point: int, arm: wp.vec3, points: CarriedPoints) -> wp.mat33:
    if wp.length_sq(arm) == 0.0:
        return wp.mat33()
    frame = frame_of(point, points)
    return fetch(points.frames.spin, frame)[3] * turning_mobility(arm, arm, points.frames.compliance[frame])


@wp.func(inline=True)
def split_mobility(touch: Touch, load: float, points: CarriedPoints, impulses: Impulses) -> Mobility:
    mobility = rolling_mobility(touch.points[0], touch.arm, points)
    mobility += rolling_mobility(touch.points[3], touch.other_arm, points)
    for k in range(4):
        mobility += wp.abs(touch.weights[k]) * impulses.mobility[touch.points[k]]
    size = wp.trace(mobility)
    mobility *= 1.0 / size  # so that squares neither overflow nor vanish
    size /= load
    response = mobility * touch.normal
    along = wp.dot(touch.normal, response)
    mean = 0.5 * (1.0 - along)
    squares = wp.ddot(mobility, mobility) - 2.0 * wp.length_sq(response) + along * along
    across = mean + wp.sqrt(greater(0.5 * squares - mean * mean, 0.0))
    return Mobility(size * along, size * response, size / 3.0, 1.0 / (size * along), 1.0 / (size * across))


@wp.func(inline=True)
def coulomb_step(impulse: wp.vec3, error: wp.vec3, mobility: Mobility, normal: wp.vec3, friction: float) -> wp.vec3:
    """One projected step on a contact: first its normal impulse, and then the friction under that. `error` is the
    relative velocity less the least separating one.
    """
    old = wp.dot(impulse, normal)
    pressure = greater(old - wp.dot(error, normal) * mobility.normal_mass, 0.0)
    shear = impulse - mobility.tangent_mass * (error + (pressure - old) * mobility.response)
    return with_friction(pressure, shear - wp.dot(shear, normal) * normal, normal, friction)


@wp.func
def recovery_under_load(contact: ContactImpulse) -> float:
    """The separating speed for a contact that has sunk in, leaving out the depth that its own force explains.

    The iterations act as a spring, which sags by about as far as the impulse would move the contact in a substep. To
    push that out too would make the force grow for as long as the contact lasts. A rolling ball's older contacts are
    those behind it, and they would drive it on.
    """
    sag = contact.mobility.along * wp.dot(contact.touch.normal, contact.applied)
    if contact.cloth != 0 and sag * contact.tolerance > PINCHED * contact.spacing * contact.tolerance_speed:
        return 0.0
    sag = lesser(sag, wp.where(contact.cloth == 1, CLOTH_MOST_SAG, MOST_SAG) * contact.tolerance_speed)
    return greater(contact.least_speed - contact.recovered * sag, 0.0)


@wp.kernel
def relax(threads: int, reused: bool, clocks: Clocks, points: CarriedPoints, impulses: Impulses) -> None:
    """One Jacobi iteration over all contacts, with Nesterov's momentum k / (k + 3), which restarts on an overshoot."""
    if wp.tid() == 0:
        impulses.iterating[0] = 0
        impulses.unmeasured[0] = 0
    for index in range(wp.tid(), impulses.count[0], threads):
        world = impulses.contacts[index].world
        if impulses.unsettled[world] == 0:
            continue
        touch = impulses.contacts[index].touch
        velocity = (
            impulses.contacts[index].carried + rolling_velocity(touch, points) + xyz(weighted(touch, impulses.velocity))
        )
        if impulses.iterations[world] == 0:
            if reused:
                horizon = clocks.clock[world].horizon
                move = clocks.clock[world].age * impulses.contacts[index].carried + xyz(weighted(touch, impulses.move))
                gap = impulses.contacts[index].first_gap + wp.dot(touch.normal, move)
                impulses.contacts[index].gap = gap
                opening = lesser(gap, gap + horizon * wp.dot(touch.normal, velocity))
                if opening > 0.0 and wp.length_sq(impulses.contacts[index].applied) == 0.0:  # as most are
                    impulses.contacts[index].least_speed = -gap / horizon
                    continue
                aim(impulses.contacts[index], horizon)
            else:
                impulses.contacts[index].mobility = split_mobility(
                    touch, impulses.contacts[index].load, points, impulses
                )
            if impulses.contacts[index].least_speed > 0.0:
                impulses.contacts[index].least_speed = recovery_under_load(impulses.contacts[index])
        contact = impulses.contacts[index]
        error = velocity - contact.least_speed * touch.normal
        idle = wp.length_sq(contact.applied) == 0.0 and wp.dot(error, touch.normal) >= 0.0
        if idle or not wp.length_sq(error) < WILDEST * WILDEST:
            impulses.contacts[index].solved = wp.vec3()
            continue
        solved = coulomb_step(contact.applied, error, contact.mobility, touch.normal, contact.friction)
        done = impulses.iterations[world]
        applied = wp.vec3(solved)
        if done > 0 and done + 1 < MOST_ITERATIONS:
            overshot = wp.dot(solved - contact.applied, solved - contact.solved) < 0.0
            momentum = wp.where(overshot, 0.0, float(done) / float(done + 3))
            applied = into_cone(solved + momentum * (solved - contact.solved), touch.normal, contact.friction)
        most_impulse = contact.most_force * clocks.clock[world].kick
        yields = contact.cloth != 0 and wp.dot(applied, touch.normal) > most_impulse
        if yields:
            applied *= most_impulse / wp.dot(applied, touch.normal)
            solved = applied
        impulses.contacts[index].solved = solved
        impulses.contacts[index].applied = applied
        post(touch, applied - contact.applied, 0.0, impulses)
        miss = -wp.dot(error, touch.normal)
        sinks = wp.where(contact.cloth != 0, CLOTH_SAG * wp.abs(miss), miss) > SINKING * contact.tolerance_speed
        if impulses.usual_iterations == 1 and -contact.gap > LAST_MARGIN * contact.margin:
            sinks = sinks or miss - contact.least_speed > CREEPING * contact.tolerance_speed
        if (sinks and not yields) or done + 1 < impulses.usual_iterations:
            wp.atomic_max(impulses.changed, world, 1)


@wp.kernel
def begin(
    clocks: Clocks, parts: PartMotions, candidates: Candidates, impulses: Impulses, penetration: wp.array[float]
) -> None:
    """Once the candidates are measured, plan the drift, and clear what the rest of the substep sums."""
    part = wp.tid()
    parts.node_speed[part] = 0.0
    parts.frame_speed[part] = 0.0
    if parts.active[part] != 0 and part < parts.dynamic:
        candidates.depth[part] = 0.0
        penetration[part] = 0.0
    if part < impulses.iterations.shape[0]:
        impulses.iterations[part] = 0
        plan(part, False, clocks)
    if part == 0:
        impulses.unmeasured[0] = 1
        clocks.any_reusing[0] = 0
        clocks.running[0] = 0
        impulses.count[0] = 0
        impulses.touched.count[0] = 0


@wp.kernel
def begin_reuse(clocks: Clocks, impulses: Impulses) -> None:
    world = wp.tid()
    plan(world, True, clocks)
    if clocks.clock[world].solving != 0:
        impulses.iterations[world] = 0
    if world == 0:
        impulses.unmeasured[0] = 1
        clocks.any_reusing[0] = 0


@wp.kernel
def record(
    threads: int,
    clocks: Clocks,
    impulses: Impulses,
    candidates: Candidates,
    penetration: wp.array[float],
    spins: Spins,
    felt: Felt,
) -> None:
    """After a contact's last substep: store its force for the next, and add it to the sensors, to rolling friction and
    to each part's depth. It also tells whether any world has a substep left.
    """
    for world in range(wp.tid(), clocks.clock.shape[0], threads):
        wp.atomic_max(clocks.running, 0, int(clocks.clock[world].left > 0))
    for index in range(wp.tid(), impulses.touched.count[0], threads):
        impulses.touched.has[impulses.touched.listed[index]] = 0
    for index in range(wp.tid(), impulses.count[0], threads):
        contact = impulses.contacts[index]
        force = carried_force(contact, clocks.clock[contact.world].kick)
        candidates.pool[contact.candidate].force = force
        impulses.contacts[index].force = force
        if contact.cloth == 1 and wp.max(contact.sides) < penetration.shape[0]:
            # A heavy body on light cloth: it gives by force h^2 / mass, so the substep h must be short enough.
            pressing = contact.mobility.along * wp.max(wp.dot(contact.touch.normal, force), 0.0)
            wp.atomic_max(clocks.rate, contact.world, wp.sqrt(pressing / (CLOTH_MOST_SAG * contact.tolerance)))
        impulse = contact.earlier + contact.applied
        if wp.length_sq(impulse) > 0.0:
            feel(contact.sides[0], contact.sides[1], impulse / clocks.dt, felt)
            if wp.max(contact.sides) >= spins.hold.shape[0]:
                roller, pressure = wp.min(contact.sides), wp.dot(impulse, contact.touch.normal)
                wp.atomic_add(spins.hold, roller, wp.min(contact.friction, spins.friction[roller]) * pressure)
        depth = -contact.gap - contact.margin
        if depth > 0.0:
            for side in range(2):
                part = contact.sides[side]
                if part < penetration.shape[0]:
                    wp.atomic_max(penetration, part, depth)
                    if candidates.pool[contact.candidate].kind != POINT_SHAPE:
                        wp.atomic_max(candidates.depth, part, depth)
