"""Rollouts that PyTorch can differentiate. They need the `torch` extra."""

from collections.abc import Mapping

import warp as wp

from warpsim.arrays import Floats
from warpsim.control.inputs import Values
from warpsim.world import Rollout, World
from warpsim.world.rollout.deferred import DeferredRollout, Reading, deferred_gradient

try:
    import torch
    from torch.autograd.function import FunctionCtx, once_differentiable
except ImportError:
    raise ImportError('warpsim.torch needs PyTorch; install it with: pip install "warpsim[torch]"') from None

__all__ = ["rollout"]


class _Token(torch.autograd.Function):
    @staticmethod
    def forward(
        context: FunctionCtx, trial: Rollout, cotangents: dict[Reading, Values], keys: list[str], *tensors: torch.Tensor
    ) -> torch.Tensor:
        context.run, context.kinds = (trial, cotangents, keys), [(tensor.dtype, tensor.device) for tensor in tensors]
        return torch.zeros(())

    @staticmethod
    @once_differentiable
    def backward(context: FunctionCtx, _: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        trial, cotangents, keys = context.run
        slopes = deferred_gradient(trial, cotangents)
        each = zip(keys, context.kinds, strict=True)
        by_tensors = [torch.as_tensor(slopes[key], dtype=kind, device=place) for key, (kind, place) in each]
        return None, None, None, *by_tensors


class _Tracked(torch.autograd.Function):
    @staticmethod
    def forward(
        context: FunctionCtx,
        token: torch.Tensor,
        cotangents: dict[Reading, Values],
        reading: Reading,
        values: wp.array | Floats,
    ) -> torch.Tensor:
        context.place = cotangents, reading
        return wp.to_torch(values) if isinstance(values, wp.array) else torch.from_numpy(values)

    @staticmethod
    @once_differentiable
    def backward(context: FunctionCtx, cotangent: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        cotangents, reading = context.place
        cotangents[reading] = wp.from_torch(cotangent.contiguous(), requires_grad=False)
        return torch.zeros(()), None, None, None


def _gathered(value: object) -> object:
    """A list with tensors in it as one tensor, so that none of them loses its gradient."""
    items = list(map(_gathered, value)) if isinstance(value, list | tuple) else []
    if any(map(torch.is_tensor, items)):
        return torch.stack([torch.as_tensor(item, dtype=torch.float64).cpu() for item in items])
    return value


class TorchRollout(DeferredRollout[torch.Tensor]):
    def __init__(self, world: World, frames: int, inputs: Mapping[str, object], settle: bool) -> None:
        super().__init__(world, inputs)
        given: dict = {key: _gathered(value) for key, value in inputs.items()}
        tensors = {key: value for key, value in given.items() if torch.is_tensor(value)}
        numbers = {key: tensor.detach().double().cpu().numpy() for key, tensor in tensors.items()}
        self._trial = world.rollout(frames, given | numbers, settle=settle)
        self._token = _Token.apply(self._trial, self._cotangents, list(tensors), *tensors.values())

    def _track(self, reading: Reading, values: wp.array | Floats) -> torch.Tensor:
        with torch.enable_grad():  # a first look under no_grad must not cut off a later use
            return _Tracked.apply(self._token, self._cotangents, reading, values)


def rollout(world: World, frames: int, inputs: Mapping[str, object], *, settle: bool = False) -> TorchRollout:
    """`World.rollout`, whose inputs may be tensors. Its readings are float64 tensors, with a gradient by those."""
    return TorchRollout(world, frames, inputs, settle)
