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

T = TypeVar("T")


def run_traced(method: Callable[[Data, Noise, Plan], T], data: Data, noise: Noise, plan: Plan) -> T:
    """`method` inside a transformation. If that differentiates it, its value is the exact K's too."""
    if plan.kernel != "checked":
        return method(data, noise, plan)
    leaves, structure = jax.tree.flatten((data, noise))

    @jax.custom_jvp
    def call(leaves: list) -> T:
        return method(*jax.tree.unflatten(structure, leaves), plan)

    @partial(call.defjvp, symbolic_zeros=True)
    def exactly(primals: tuple[list], tangents: tuple[list]) -> tuple[T, Any]:
        """Only what moves is differentiated: a design that does not is much code saved."""
        changes = {k: v for k, v in enumerate(tangents[0]) if not isinstance(v, SymbolicZero)}

        def of_moving(moving: dict[int, Any]) -> T:
            own = [moving.get(k, leaf) for k, leaf in enumerate(primals[0])]
            return method(*jax.tree.unflatten(structure, own), plan.with_exact_kernel())

        return jax.jvp(of_moving, ({k: primals[0][k] for k in changes},), (changes,))

    return call(leaves)
