"""Trees of nonlinear reduced domains (Barbic and Zhao), with the exact inertia of every subtree."""

from functools import partial

from warpsim.methods.substructure.body import prepare_body
from warpsim.reduced.method import ReducedMethod

prepare = partial(ReducedMethod, "substructure", prepare_body)
