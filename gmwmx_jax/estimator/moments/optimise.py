"""Minimise inside a box through optax, and differentiate the minimum implicitly."""

from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from gmwmx_jax.estimator.linalg import orthonormalise, partial_inverse
from gmwmx_jax.noise.precision import full_precision

Box = tuple[np.ndarray, np.ndarray]

_SCORING_STEPS = 200
_OTHER_STEPS = 10_000
_CONVERGED = 1e-2  # the fall of the loss that may be left; 0.5 would be one standard error


class Problem(Protocol):
    """A pytree whose loss is in the units of a negative log-likelihood."""

    @property
    def box(self) -> Box: ...

    @property
    def tolerance(self) -> Array | float:
        """The fall of the loss that is not worth another step."""

    def loss(self, x: Array) -> Array: ...

    def score(self, x: Array) -> tuple[Array, Array, Array]:
        """The loss, its gradient and its expected Hessian."""

    def canonical(self, x: Array) -> Array:
        """One fixed choice among the points that describe the same model."""


def _active_bounds(x: Array, gradient: Array, curvature: Array, box: Box) -> tuple[Array, Array]:
    """Which coordinates are pressed against a bound, and the way to that bound."""
    way = jnp.where(gradient > 0, box[0], box[1]).astype(x.dtype) - x
    active = jnp.abs(way) * jnp.diag(curvature) < jnp.abs(gradient)
    active &= jnp.abs(way) < 1e-3
    return active, jnp.where(active, way, 0)


def bounded_step(x: Array, gradient: Array, curvature: Array, box: Box) -> tuple[Array, Array]:
    """A Newton step that stays in the box, and the fall of the loss that is still to be had."""
    low, high = (bound.astype(x.dtype) for bound in box)
    active, way = _active_bounds(x, gradient, curvature, box)

    def refine(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        active, step = state
        fixed = jnp.where(active, step, 0)
        step = fixed - partial_inverse(curvature, ~active) @ (gradient + curvature @ fixed)
        inside = jnp.clip(step, low - x, high - x)
        return (active | (inside != step), inside), -gradient @ step / 2

    (_, step), falls = jax.lax.scan(refine, (active, way), length=min(len(x), 3))
    return step, jnp.abs(falls[0])


class ScoringState(NamedTuple):
    best: Array
    value: Array
    gradient: Array
    curvature: Array
    damping: Array
    promised: Array  # the fall that the step now on trial should bring
    remaining: Array


def fisher_scoring(box: Box) -> optax.GradientTransformationExtraArgs:
    """Fisher scoring inside a box, safeguarded as in Levenberg-Marquardt.

    `update` takes the `value` and the `curvature` beside the gradient. It judges its last step by
    them, and goes on from the best point so far, so that a step costs one evaluation.
    """

    def init(params: Any) -> ScoringState:
        zero = jnp.zeros((), params.dtype)
        flat = jnp.zeros((len(params),) * 2, params.dtype)
        return ScoringState(params, zero + jnp.inf, 0 * params, flat, zero + 1e-3, zero, zero + 1)

    def update(
        updates: Any, state: Any, params: Any = None, **extra: Any
    ) -> tuple[Array, ScoringState]:
        value, curvature = extra["value"], extra["curvature"]
        fall = state.value - value
        rounding = 1e3 * jnp.finfo(value.dtype).eps * (1 + jnp.abs(value))
        accept = (fall > -rounding) & jnp.isfinite(updates).all()
        best, value, gradient, curvature = jax.tree.map(
            partial(jnp.where, accept), (params, value, updates, curvature), tuple(state[:4])
        )
        good, poor = fall > state.promised / 2 - rounding, fall < state.promised / 4 - rounding
        damping = jnp.where(good, state.damping / 5, state.damping)
        damping = jnp.where(poor | ~accept, jnp.maximum(4 * damping, 1e-4), damping)

        # The constant keeps a shape from running off while its process has no variance.
        damped = curvature + damping * jnp.diag(jnp.diag(curvature) + 1)
        step, remaining = bounded_step(best, gradient, damped, box)
        promised = -step @ (gradient + curvature @ step / 2)
        trial = jnp.clip(best + step, *(bound.astype(best.dtype) for bound in box))
        state = ScoringState(best, value, gradient, curvature, damping, promised, remaining)
        return trial - params, state

    return optax.GradientTransformationExtraArgs(init, update)


def _by_scoring(problem: Problem, start: Array) -> tuple[Array, Array, Array]:
    optimizer = fisher_scoring(problem.box)
    low, high = (bound.astype(start.dtype) for bound in problem.box)

    def unfinished(carry: tuple) -> Array:
        _, state, steps = carry
        return (state.remaining > problem.tolerance) & (steps < _SCORING_STEPS)

    def step(carry: tuple) -> tuple:
        x, state, steps = carry
        value, gradient, curvature = problem.score(x)
        updates, state = optimizer.update(gradient, state, x, value=value, curvature=curvature)
        return jnp.clip(x + updates, low, high), state, steps + 1

    _, state, _ = jax.lax.while_loop(unfinished, step, (start, optimizer.init(start), 0))
    return state.best, state.value, state.remaining


def _by_any(
    problem: Problem, optimizer: optax.GradientTransformation, start: Array
) -> tuple[Array, Array, Array]:
    """Run an unconstrained optimiser on u, where x is u² or a sine, so bounds can be reached."""
    optimizer = optax.with_extra_args_support(optimizer)
    low, high = (bound.astype(start.dtype) for bound in problem.box)
    bounded = np.isfinite(high)
    width = np.where(bounded, high - low, 1)

    def decode(u: Array) -> Array:
        return low + width * jnp.where(bounded, jnp.sin(u), u) ** 2

    def loss(u: Array) -> Array:
        return problem.loss(decode(u))

    def unfinished(carry: tuple) -> Array:
        _, _, (_, _, remaining), steps = carry
        return (remaining > jnp.maximum(problem.tolerance, 1e-10)) & (steps < _OTHER_STEPS)

    def step(carry: tuple) -> tuple:
        u, state, best, steps = carry
        x, pull_back = jax.vjp(decode, u)
        value, gradient, curvature = problem.score(x)
        _, remaining = bounded_step(
            x, gradient, curvature + 1e-6 * np.eye(len(x), dtype=x.dtype), problem.box
        )
        best = jax.tree.map(partial(jnp.where, value <= best[1]), (x, value, remaining), best)
        (grad,) = pull_back(gradient)
        try:
            updates, state = optimizer.update(grad, state, u, value=value, grad=grad, value_fn=loss)
        except (AttributeError, TypeError) as error:
            raise TypeError(
                "the optimizer must update a plain array from its gradient and value, as "
                f"optax.adam and optax.lbfgs do and optax.lookahead does not ({error})"
            ) from error
        return optax.apply_updates(u, updates), state, best, steps + 1

    # A bound is a stationary point in u, so the start keeps off it.
    share = jnp.sqrt(jnp.clip((start - low) / width, 1e-4, np.where(bounded, 1 - 1e-4, np.inf)))
    u = jnp.where(bounded, jnp.arcsin(jnp.minimum(share, 1)), share).astype(start.dtype)
    never = jnp.full((), jnp.inf, start.dtype)
    carry = (u, optimizer.init(u), (start, never, never), 0)
    return jax.lax.while_loop(unfinished, step, carry)[2]


@jax.custom_jvp
def at_minimum(problem: Problem, x: Array) -> Array:
    """x itself, which minimises the problem and so moves with it."""
    return x


@at_minimum.defjvp
@full_precision
def _at_minimum_jvp(primals: tuple, tangents: tuple) -> tuple:
    """The gradient stays zero as the problem moves. A coordinate on a bound stays there."""
    (problem, _), (change, _) = primals, tangents
    x = at_minimum(*primals)

    def gradient(problem: Problem, x: Array) -> Array:
        return jax.jacfwd(problem.loss)(x)  # x is short, and this compiles fastest

    hessian = jax.jacfwd(gradient, 1)(problem, x)
    slope, pushed = jax.jvp(partial(gradient, x=x), (problem,), (change,))
    active, _ = _active_bounds(x, slope, jnp.abs(hessian), problem.box)
    # So does one that the data do not determine, such as the shape of a process without variance.
    factor, _ = orthonormalise(jnp.where(active | active[:, None], 0, hessian))
    return x, -(factor @ pushed) @ factor


def minimise(
    problem: Problem, starts: Array, optimizer: optax.GradientTransformation | None = None
) -> tuple[Array, Array]:
    """The best minimum (q,) found from the `starts` (k, q), and whether it converged."""
    fixed, starts = jax.lax.stop_gradient((problem, starts))
    run = partial(_by_scoring, fixed) if optimizer is None else partial(_by_any, fixed, optimizer)
    x, value, remaining = run(starts[0]) if len(starts) == 1 else _best(*jax.lax.map(run, starts))
    converged = jnp.isfinite(value) & (remaining < _CONVERGED)
    return at_minimum(problem, fixed.canonical(x)), converged


def _best(points: Array, values: Array, remaining: Array) -> tuple[Array, Array, Array]:
    best = jnp.argmin(jnp.where(jnp.isnan(values), jnp.inf, values))
    return points[best], values[best], remaining[best]
