"""Rollouts that `jax.grad` can differentiate. They need the `jax` extra."""

from collections.abc import Mapping

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.errors import InputError
from warpsim.world import Rollout, World
from warpsim.world.rollout.deferred import DeferredRollout, Reading, deferred_gradient

try:
    import jax
    import jax.numpy as jnp
except ImportError:
    raise ImportError('warpsim.jax needs JAX; install it with: pip install "warpsim[jax]"') from None

__all__ = ["rollout"]


def _concrete(array: jax.Array) -> jax.Array:
    if isinstance(array, jax.core.Tracer):
        cure = "use jax.grad, jax.value_and_grad or jax.vjp outside of those, and `worlds` for a batch"
        raise InputError(f"warpsim.jax.rollout: cannot run under jit, vmap or a second derivative; {cure}")
    return array


def _as_array(values: wp.array | Floats) -> jax.Array:
    """It shares a Warp array's memory if JAX has float64 enabled."""
    if not isinstance(values, wp.array):
        return jnp.asarray(values)
    return jnp.from_dlpack(values) if jax.config.read("jax_enable_x64") else jnp.asarray(values.numpy())


class JaxRollout(DeferredRollout[jax.Array]):
    """Its rules do not refer to it, so that its frames are freed as soon as they are."""

    def __init__(self, world: World, frames: int, inputs: Mapping[str, object], settle: bool) -> None:
        def start(arrays: dict[str, jax.Array]) -> jax.Array:
            numbers = {key: np.asarray(_concrete(array), float) for key, array in arrays.items()}
            trials.append(world.rollout(frames, given | numbers, settle=settle))
            return jnp.zeros(())

        def reverse(_: None, __: jax.Array) -> tuple[dict[str, jax.Array]]:
            slopes = deferred_gradient(trials[0], cotangents)
            return ({key: jnp.asarray(slopes[key], array.dtype) for key, array in arrays.items()},)

        super().__init__(world, inputs)
        given: dict = dict(inputs)
        trials, cotangents = list[Rollout](), self._cotangents
        leaves = {key: jax.tree.leaves(value) for key, value in given.items()}
        tracked = [key for key in given if any(isinstance(leaf, jax.Array) for leaf in leaves[key])]
        arrays = {key: jnp.asarray(given[key], float) for key in tracked}
        token = jax.custom_vjp(start)
        token.defvjp(lambda arrays: (start(arrays), None), reverse)
        self._token = token(arrays)
        self._trial = trials[0]

    def _track(self, reading: Reading, values: wp.array | Floats) -> jax.Array:
        def reverse(_: None, cotangent: jax.Array) -> tuple[jax.Array]:
            cotangents[reading] = wp.from_jax(_concrete(cotangent))
            return (jnp.zeros(()),)

        cotangents, tracked = self._cotangents, jax.custom_vjp(lambda _: _as_array(values))
        tracked.defvjp(lambda _: (_as_array(values), None), reverse)
        return tracked(self._token)


def rollout(world: World, frames: int, inputs: Mapping[str, object], *, settle: bool = False) -> JaxRollout:
    """`World.rollout`, whose inputs may be JAX's arrays. Its readings are too, with a gradient by those."""
    return JaxRollout(world, frames, inputs, settle)
