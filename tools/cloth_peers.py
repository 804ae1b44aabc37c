"""The drape of tools/cloth.py in other simulators, each on one thread, with the same mesh, weight and friction."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

HEIGHT, RADIUS, FRICTION, FPS = 0.3, 0.25, 0.5, 60
DENSITY, STRETCH, BEND = 0.2, 500.0, 2e-5
PLATE = np.sqrt(12.0 * BEND / STRETCH)  # the thickness of a plate that stretches and bends as the fabric does
Step = Callable[[], None]  # takes a frame
Read = Callable[[], np.ndarray]  # gives the vertices


def square(side: int) -> tuple[np.ndarray, np.ndarray]:
    places = np.argwhere(np.ones((side, side)))
    first = np.argwhere(np.ones((side - 1, side - 1))) @ [side, 1]
    triangles = np.add.outer(first, [[0, 1, side + 1], [0, side + 1, side]]).reshape(-1, 3)
    return np.insert(places / (side - 1) - 0.5, 1, HEIGHT, axis=1), triangles


def mujoco_drape(side: int, substeps: int) -> tuple[Step, Read, np.ndarray]:
    """With its `ipc` contact. Each of these also gives its triangles."""
    import mujoco

    points, triangles = (" ".join(map(str, own.ravel())) for own in square(side))
    model = mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{1 / (FPS * substeps)}" gravity="0 -9.81 0" integrator="discrete" solver="CG"/>
          <size memory="2G"/>
          <worldbody><geom type="sphere" size="{RADIUS}" friction="{FRICTION}"/>
            <flexcomp name="sheet" type="direct" dim="2" radius="0.001" mass="{DENSITY}" point="{points}"
                      element="{triangles}">
              <elasticity young="{STRETCH / PLATE}" poisson="0" thickness="{PLATE}" damping="0.002" elastic2d="both"/>
              <contact friction="{FRICTION}" ipc="true"/>
            </flexcomp></worldbody>
        </mujoco>""")
    data = mujoco.MjData(model)

    def read() -> np.ndarray:
        mujoco.mj_kinematics(model, data)
        mujoco.mj_flex(model, data)
        return data.flexvert_xpos

    return lambda: mujoco.mj_step(model, data, substeps), read, square(side)[1]


def mochi_drape(side: int, substeps: int) -> tuple[Step, Read, np.ndarray]:
    """Two Newton iterations a step, as its own example of a shirt has. It collides with itself as a cloud of points."""
    from superdex import physics

    if not physics.is_initialized():
        physics.initialize(num_worker_threads=0)
    physics.enable_log_channel(physics.LogChannel.WARNING, False)
    (rest, triangles), drape, contact = square(side), physics.create_scene("drape"), physics.ContactParams()
    drape.set_gravity([0.0, -9.81, 0.0])
    contact.coulomb_friction_coefficient = FRICTION
    solver = drape.get_solver_params()
    solver.non_linear_solver.max_iter = 2
    solver.non_linear_solver.line_search_type = physics.LineSearchType.WOLFE_STRONG
    solver.experimental_eval.implicit_normal_force_for_dissipation = True
    drape.set_solver_params(solver)
    ball = physics.create_sphere_shape([0.0, 0.0, 0.0], RADIUS)
    drape.create_rigid_actor(name="ball", shape=ball, is_static=True, contact=contact)
    shell = physics.experimental.ShellActorParams(
        name="sheet",
        shape=physics.create_tri_mesh_shape(rest.ravel(), triangles.ravel()),
        material=physics.experimental.shell_material_params_from3d_isotropic(
            STRETCH / PLATE, 0.0, DENSITY / PLATE, PLATE
        ),
        contact=contact,
    )
    shell.point_cloud_collider.self_contact, shell.point_cloud_collider.radius = True, 0.8 / (side - 1)
    sheet = physics.experimental.create_shell_actor(drape, shell)

    def step() -> None:
        for _ in range(substeps):
            drape.step(1 / (FPS * substeps))

    def read() -> np.ndarray:
        frame, moved = sheet.get_root_transform(), rest + np.reshape(sheet.get_displacements(), (-1, 3))
        return Rotation.from_quat(list(frame.rotation)).apply(moved) + list(frame.translation)

    return step, read, triangles


def rapier_drape(side: int, substeps: int) -> tuple[Step, Read, np.ndarray]:
    """Its cloth is springs of a given frequency, here that of a node on two yarns. Its nodes are spheres of 4 mm."""
    import rapier3d as rapier

    drape, edge, radius = rapier.PhysicsWorld(gravity=(0.0, -9.81, 0.0)), 1 / (side - 1), 0.004
    drape.set_num_threads(1)
    drape.integration_parameters.num_solver_iterations = substeps
    drape.add_collider(rapier.Collider.ball(RADIUS).friction(FRICTION))
    cloth = rapier.SoftBody.cloth((-0.5, HEIGHT, -0.5), (edge, 0, 0), (0, 0, edge), side, side).mass(DENSITY)
    material, triangles = cloth.current_material, np.array(cloth.current_surface)
    material.edge_softness = rapier.SpringCoefficients(np.sqrt(2 * STRETCH / DENSITY) / (2 * np.pi * edge), 1.0)
    cloth = cloth.material(material).self_contacts(True).particle_radius(radius)
    sheet = drape.add_soft_body(cloth.surface_collider(rapier.Collider.ball(radius).friction(FRICTION)))
    return drape.step, lambda: np.array(drape.soft_bodies[sheet].particle_positions, float), triangles


# The package, the set-up, and its steps in a frame from the cheapest on
PEERS = {
    "MuJoCo": ("mujoco", mujoco_drape, (2, 4)),
    "Mochi": ("superdex", mochi_drape, (1, 2, 4, 8)),
    "Rapier": ("rapier3d", rapier_drape, (4, 8, 16, 32)),
}
