"""The rig of a body: its file's, or one made from the skeleton in the scene."""

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.rig import UNMOVED, Clip, Rig, RigBuilder, affine, sampled_channels
from warpsim.errors import InputError
from warpsim.meshing.volumes import body_volume
from warpsim.rigging.weights import automatic_weights
from warpsim.scene.resolved import PlacedBody

KEYS_PER_SECOND = 120  # one for each default substep
MOST_KEYS = 20_000  # so that a key at a far time cannot fill the memory


def local_rig(body: PlacedBody) -> Rig:
    """In the asset's own scaled frame, like the body's tetrahedra."""
    if body.settings.skeleton:
        turn = body.settings.turn
        return _written_rig(body).moved(turn.T, -turn.T @ body.settings.position)
    assert body.asset.rig
    return body.asset.rig.moved(np.diag(body.settings.scale), np.zeros(3))


def _written_rig(body: PlacedBody) -> Rig:
    """In world space."""
    joints, builder, channels = body.settings.skeleton, RigBuilder(), []
    names = [joint.name for joint in joints]
    parents = np.array([-1 if joint.parent is None else names.index(joint.parent) for joint in joints])
    places = np.array([joint.point for joint in joints])
    for index, joint in enumerate(joints):
        if joint.pivot:
            raise InputError(f"skeleton.{joint.name}.pivot: a joint turns about its 'point'; remove the key")
        offset = places[index] - (places[parents[index]] if joint.parent else 0.0)
        builder.add_node(joint.name, parents[index], affine(np.eye(3), offset), UNMOVED)
        if joint.keyframes:
            keyed = [0.0, *(key.time for key in joint.keyframes)]
            times = np.union1d(keyed, np.arange(0.0, keyed[-1], max(1 / KEYS_PER_SECOND, keyed[-1] / MOST_KEYS)))
            matrices = np.array([affine(*joint.transform(time, np.zeros(3))) for time in times])
            channels += sampled_channels(index, times, matrices)
    builder.add_skin(list(range(len(joints))), np.array([affine(np.eye(3), -place) for place in places]))

    volume = body_volume(body)
    to_local = (places - body.settings.position) @ body.settings.turn
    weights: Floats = volume.visible.of(automatic_weights(volume, to_local, parents))
    strongest = np.argsort(-weights, axis=1)[:, :4]
    kept = np.take_along_axis(weights, strongest, axis=1)
    builder.add_mesh(body.points, strongest, kept * (kept > 0.01), [], body.settings.skinning == "dual-quaternion")
    return builder.build([Clip("keyframes", tuple(channels))])
