"""The visible vertices of all bodies, on their particles."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, offsets, ranks
from warpsim.kernels.core.launches import launch, run_length
from warpsim.kernels.core.skins import ParticleVertex
from warpsim.kernels.particles import particle_skin as kernels
from warpsim.kernels.particles.bonds import Particles
from warpsim.kernels.solver.integration import Nodes
from warpsim.methods.particles.graph import Graph
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.scene.resolved import PlacedBody


class ParticleSkin:
    def __init__(self, bodies: list[PlacedBody], graphs: list[Graph]) -> None:
        shared = {body.original: graph for body, graph in zip(bodies, graphs, strict=True)}
        first_vertex = dict(zip(shared, offsets([len(body.points) for body in shared]), strict=False))
        self._first_vertex = np.array([first_vertex[body.original] for body in bodies])
        sizes = [len(graph.mass) for graph in graphs]
        self._first_particle = offsets(sizes)
        vertices = upload_records(
            ParticleVertex,
            rest=np.concatenate([np.c_[b.points - g.centre[0], np.ones(len(b.points))] for b, g in shared.items()]),
            weights=np.concatenate([graph.visible.weights for graph in shared.values()]),
            particles=np.concatenate([graph.visible.nodes for graph in shared.values()]),
        )
        self._skin = assemble(
            kernels.ParticleWeights,
            vertices=vertices,
            first=upload(np.repeat(self._first_particle[:-1], sizes), int),
            rest=upload(np.concatenate([graph.centre - graph.centre[0] for graph in graphs]), wp.vec3),
            poses=wp.zeros(sum(sizes), wp.mat44),
        )
        counts, length = np.array([len(g.visible) for g in graphs]), run_length()
        runs = -(-counts // length)
        body, start = np.repeat(np.arange(len(bodies)), runs), length * ranks(runs)
        self.count = int(counts.sum())
        self._runs = upload_records(
            kernels.Run,
            first_particle=self._first_particle[body],
            vertex=self._first_vertex[body] + start,
            point=offsets(counts)[body] + start,
            count=np.minimum(counts[body] - start, length),
        )

    def positions(self, particles: Particles, nodes: Nodes, points: wp.array) -> None:
        launch(kernels.pose, len(particles.spin), [particles.spin, nodes.position, self._skin])
        launch(kernels.skin_points, len(self._runs), [self._runs, self._skin, nodes.position, points])

    def velocities(self, particles: Particles, nodes: Nodes) -> wp.array:
        poses, found = wp.clone(self._skin.poses), wp.zeros(self.count, wp.vec3d)
        launch(kernels.pose_rates, len(poses), [particles.spin, particles.inertia, nodes.velocity, self._skin])
        launch(kernels.skin_points, len(self._runs), [self._runs, self._skin, nodes.velocity, found])
        wp.copy(self._skin.poses, poses)
        return found

    def normals(self, body: int, vertices: Ints, rest: Floats) -> Floats:
        """`rest` is as the body's original has them."""
        normals, listed = wp.zeros(len(vertices), wp.vec3), upload(vertices + self._first_vertex[body], int)
        arguments = [self._skin, int(self._first_particle[body]), listed, upload(rest, wp.vec3), normals]
        launch(kernels.skin_normals, len(vertices), arguments)
        return np.array(normals.numpy(), float)
