"""Under differentiation a fit takes the exact K.

The derivative of K from blocks is much less accurate than its value. And a program that holds the
derivatives of both kernels takes twice as long to compile.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
from jax.custom_derivatives import SymbolicZero

from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.plan import Plan
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.own import own_processes

T = TypeVar("T")


def run_traced(method: Callable[[Data, Noise, Plan], T], data: Data, noise: Noise, plan: Plan) -> T:
    """`method` inside a transformation. Under differentiation its value too is the exact K's."""
    if not plan.is_checked:
        return method(data, noise, plan)
    if own_processes(noise):  # which may have captured what is differentiated, unseen by a rule
        return method(data, noise, plan.with_exact_kernel())
    leaves, structure = jax.tree.flatten((data, noise))

    @jax.custom_jvp
    def call(leaves: list) -> T:
        data, noise = jax.tree.unflatten(structure, leaves)
        return method(data, noise, plan)

    @partial(call.defjvp, symbolic_zeros=True)
    def exactly(primals: tuple[list], tangents: tuple[list]) -> tuple[T, Any]:
        """Inputs that do not move are held still, which for a design saves much code."""
        changes = {k: v for k, v in enumerate(tangents[0]) if not isinstance(v, SymbolicZero)}

        def of_moving(moving: dict[int, Any]) -> T:
            own = [moving.get(k, leaf) for k, leaf in enumerate(primals[0])]
            data, noise = jax.tree.unflatten(structure, own)
            return method(data, noise, plan.with_exact_kernel())

        return jax.jvp(of_moving, ({k: primals[0][k] for k in changes},), (changes,))

    return call(leaves)
