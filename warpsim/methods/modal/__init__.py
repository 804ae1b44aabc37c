"""Reduced bodies that conserve momentum, and deformable bones (Sheth, Lu, Yu and Fedkiw)."""

from functools import partial

from warpsim.methods.modal.body import prepare_body
from warpsim.reduced.method import ReducedMethod

prepare = partial(ReducedMethod, "modal", prepare_body)
