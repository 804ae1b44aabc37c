"""The pit of tools/pile.py in other simulators, each on one thread, with the same tetrahedra, material and friction."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

import warpsim
from warpsim.scene.placement import place_bodies

CUBE, FRICTION = warpsim.scenes.builtin_asset("cube"), 0.5
Step = Callable[[], None]  # takes a frame
Read = Callable[[], np.ndarray]  # gives (blocks, nodes, 3)


def node_masses(scene: warpsim.Scene, points: np.ndarray) -> np.ndarray:
    volumes = np.abs(np.linalg.det(points[CUBE.tets[:, 1:]] - points[CUBE.tets[:, :1]])) / 6
    return scene.body[0].material.density * np.bincount(CUBE.tets.ravel(), np.repeat(volumes / 4, 4))


def mujoco_pit(scene: warpsim.Scene, integrator: str, substeps: int) -> tuple[Step, Read]:
    """`discrete` is its integrator with implicit elasticity."""
    import mujoco

    def words(values) -> str:
        return " ".join(map(str, np.ravel(values)))

    bodies, material = place_bodies(scene), scene.body[0].material
    planes = (
        f'<geom type="plane" size="9 9 1" pos="{words(p.point)}" zaxis="{words(p.normal)}"/>' for p in scene.collider
    )
    blocks = (
        f"""<flexcomp name="{body.name}" type="direct" dim="3" radius="0.001" point="{words(body.points)}"
                      element="{words(CUBE.tets)}" mass="{node_masses(scene, body.points).sum()}">
              <elasticity young="{material.young}" poisson="{material.poisson}"
                          damping="{4e-4 if integrator == "discrete" else 5e-5}"/>
              <contact selfcollide="none" friction="{FRICTION}" solref="0.01 1"/></flexcomp>"""
        for body in bodies
    )
    mujoco.set_mju_user_warning(lambda message: None)
    model = mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{1 / (scene.fps * substeps)}" gravity="{words(scene.gravity)}" integrator="{integrator}"
                  solver="CG" tolerance="1e-6"/>
          <size memory="2G"/><default><geom friction="{FRICTION}"/></default>
          <worldbody>{"".join(planes)}{"".join(blocks)}</worldbody>
        </mujoco>""")
    data = mujoco.MjData(model)

    def read() -> np.ndarray:
        """After a warning it has started again."""
        return data.flexvert_xpos.reshape(len(bodies), -1, 3) * (np.nan if data.warning.number.any() else 1.0)

    return lambda: mujoco.mj_step(model, data, substeps), read


def mochi_pit(scene: warpsim.Scene, substeps: int, stiffer_contact: float) -> tuple[Step, Read]:
    """Its soft bodies collide with each other by signed distance fields, which it calls experimental."""
    from superdex import physics

    if not physics.is_initialized():
        physics.initialize(num_worker_threads=0)
    physics.enable_log_channel(physics.LogChannel.WARNING, False)
    pit, contact, material = physics.create_scene("pit"), physics.ContactParams(), scene.body[0].material
    pit.set_gravity(list(scene.gravity))
    contact.coulomb_friction_coefficient = FRICTION
    contact.penalty_coefficient *= stiffer_contact
    for index, plane in enumerate(scene.collider):
        shape = physics.create_plane_shape(normal=list(plane.normal), distance=np.dot(plane.normal, plane.point))
        pit.create_rigid_actor(name=f"plane{index}", shape=shape, is_static=True, contact=contact)
    by_field, blocks = physics.experimental.ExperimentalSoftActorParams(), []
    by_field.collider_type = physics.ColliderType.SDF
    for body in place_bodies(scene):
        shape = physics.create_tet_mesh_shape(body.points.ravel(), CUBE.tets.ravel())
        block = physics.SoftActorParams(name=body.name, shape=shape, contact=contact)
        block.material.density = material.density
        block.material.neo_hookean.youngs_modulus = material.young
        block.material.neo_hookean.poisson_ratio = material.poisson
        blocks.append((physics.experimental.create_soft_actor(pit, block, by_field), body.points))

    def step() -> None:
        for _ in range(substeps):
            pit.step(1 / (scene.fps * substeps))

    def place(actor, rest: np.ndarray) -> np.ndarray:
        frame, moved = actor.get_root_transform(), rest + np.reshape(actor.get_displacements(), (-1, 3))
        return Rotation.from_quat(list(frame.rotation)).apply(moved) + list(frame.translation)

    return step, lambda: np.array([place(*own) for own in blocks])


def rapier_pit(scene: warpsim.Scene, solver: str, substeps: int) -> tuple[Step, Read]:
    """The planes are the faces of thick slabs. Its nodes are spheres, of 4 mm here."""
    import rapier3d as rapier

    pit, given, radius = rapier.PhysicsWorld(gravity=scene.gravity), scene.body[0].material, 0.004
    pit.set_num_threads(1)
    pit.integration_parameters.dt = 1 / scene.fps
    pit.integration_parameters.num_solver_iterations = substeps
    for plane in scene.collider:
        slab = rapier.Collider.cuboid(*(5.0 - 4.5 * np.abs(plane.normal)))
        pit.add_collider(slab.translation(tuple(plane.point - 0.5 * np.array(plane.normal))).friction(FRICTION))
    material, blocks = rapier.SoftBodyMaterial(young_modulus=given.young, poisson_ratio=given.poisson), []
    for body in place_bodies(scene):
        block = rapier.SoftBodyBuilder(body.points.astype(np.float32)).cells(CUBE.tets.tolist())
        block = block.masses(node_masses(scene, body.points).tolist()).material(material)
        block = block.cell_model(rapier.SoftBodyCellModel.COROTATIONAL)
        block = block.solver(getattr(rapier.SoftBodySolver, solver.upper())).particle_radius(radius)
        blocks.append(pit.add_soft_body(block.surface_collider(rapier.Collider.ball(radius).friction(FRICTION))))
    return pit.step, lambda: np.array([pit.soft_bodies[own].particle_positions for own in blocks], float)


# The package, the set-up, and its settings from the cheapest on
PEERS = {
    "MuJoCo": ("mujoco", mujoco_pit, [{"integrator": "discrete", "substeps": own} for own in (1, 2, 4, 8)]),
    "Mochi": ("superdex", mochi_pit, [{"substeps": own, "stiffer_contact": own} for own in (1, 2, 4, 8)]),
    "Rapier": ("rapier3d", rapier_pit, [{"solver": "constraints", "substeps": own} for own in (4, 8, 16)]),
}
