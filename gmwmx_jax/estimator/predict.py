"""What would be observed at other epochs, given the data: universal kriging.

The epoch t is predicted as a difference from the nearest observation yₐ. So the noise need not be
stationary, and the numbers stay small. Let g be the covariance of the data with yₜ - yₐ, and B the
basis of the design. Then yₜ - yₐ is predicted by uᵀy, with the contrast

    u = Σ⁺g + Σ⁺Bᵀ (BΣ⁺Bᵀ)⁻¹ (bₜ - bₐ - BΣ⁺g).

Its first part carries the noise on, and its second the trajectory. Under any noise, whether or not
it made u, the error's variance is var(yₜ - yₐ) - 2 uᵀg + uᵀΣu.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import Errors, Solver
from gmwmx_jax.estimator.compile import is_traced, stage
from gmwmx_jax.estimator.covariance import Covariance
from gmwmx_jax.estimator.errors.averaging import (
    BASIS,
    Average,
    as_noise,
    averaged_errors,
    weigh_family,
)
from gmwmx_jax.estimator.errors.uncertainty import Uncertainty, assess, student_dof
from gmwmx_jax.estimator.fit import iterate
from gmwmx_jax.estimator.inputs import AnyArray, Data, as_array, check_inputs
from gmwmx_jax.estimator.linalg import partial_inverse, root, running_sum
from gmwmx_jax.estimator.padding import run_padded
from gmwmx_jax.estimator.plan import Plan, SolverPlan, make_plan
from gmwmx_jax.estimator.record import Record, prepare, worst
from gmwmx_jax.estimator.results import Prediction, Status
from gmwmx_jax.estimator.solvers import solver_for
from gmwmx_jax.estimator.solvers.base import solve
from gmwmx_jax.noise.arma import is_white
from gmwmx_jax.noise.base import Noise

_BLOCK = 16  # epochs that are predicted together, so that one program serves any number


def predict(
    y: ArrayLike,
    design: ArrayLike,
    noise: Noise,
    at: ArrayLike,
    *,
    errors: Errors = "model",
    sigmas: ArrayLike | None = None,
    solver: Solver = "auto",
) -> Prediction:
    """What would be observed at some epochs: the trajectory, plus the noise given the data.

    The errors hold those of the coefficients and of the noise. To look ahead or back, extend `y`
    with NaN and `design` with its further rows. Each epoch gets white noise of its own, even where
    `y` has a value. A level is always estimated, as if `design` had an intercept. The function is
    pure and differentiable.
    Source: Goldberger (1962), Journal of the American Statistical Association 57.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        noise: a model. Parameters that are left out are estimated as `fit` does by default.
        at: (m,) the indices of the epochs to predict. Negative ones count from the end.
        errors: as in `fit`.
        sigmas: as in `fit`. A predicted epoch gets the mean white variance.
        solver: as in `fit`.

    Returns:
        The values and their errors. They are NaN at an epoch that the data do not determine, as
        after an offset that no observation follows.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1365))
        >>> y = 5.0 * design[:, 1] + np.random.default_rng(0).normal(size=1365)
        >>> y[1000:] = np.nan
        >>> low, high = gx.predict(y, design, gx.White(1.0), at=[-1]).interval()
        >>> bool(low[0] < 5.0 * design[-1, 1] < high[0])
        True
    """
    data, noise = check_inputs(y, design, noise, sigmas)
    plan = make_plan(data, noise, errors=errors, solver=solver)
    indices = _indices(as_array(at), len(data.y))
    if isinstance(indices, jax.core.Tracer):  # the rule that changes K must not capture a tracer
        plan = plan.with_exact_kernel()
    return run_padded(partial(predict_at, at=indices), data, noise, plan)


def _indices(at: AnyArray, n: int) -> AnyArray:
    if at.ndim != 1 or at.size == 0 or at.dtype.kind not in "iu":
        raise ValueError(f"at must hold integer indices of shape (m,), got {at.dtype} {at.shape}")
    if not isinstance(at, jax.core.Tracer):
        at = np.asarray(at)
        if at.min() < -n or at.max() >= n:
            raise ValueError(f"at reaches beyond the {n} epochs: extend y with NaN, and the design")
    return (at + n * (at < 0)).astype(np.int32)


class _Noise(NamedTuple):
    """What is known of the noise."""

    model: Noise
    status: Any = None  # of its estimate
    uncertainty: Uncertainty | None = None
    average: Average | None = None


class _Times(NamedTuple):
    """Epochs (m,) on a record's grid, which starts at its first observation."""

    wanted: Array  # t
    nearest: Array  # a


def predict_at(data: Data, noise: Noise, plan: Plan, *, at: AnyArray) -> Prediction:
    """`predict`, with checked inputs."""
    record, noise = prepare(data, noise, capacity=plan.capacity, tiled=plan.tiled)
    known = _Noise(noise)
    if noise.free or plan.errors == "averaged":
        estimate = iterate(record, noise, plan)[1][-1]
        average = weigh_family(estimate.problem.moments) if plan.errors == "averaged" else None
        known = _Noise(estimate.noise, estimate.status, assess(estimate), average)
    arrays: Any = jnp if is_traced() else np
    blocks = arrays.resize(at, (-(-len(at) // _BLOCK), _BLOCK))
    of_block = partial(_predict_block, data, record, known, solver=plan.solver)
    if is_traced():
        status, *fields = jax.lax.map(of_block, blocks)
    else:
        status, *fields = map(np.stack, zip(*map(of_block, blocks), strict=True))
    return Prediction(status.max(), *(field.ravel()[: len(at)] for field in fields))


@stage
def _predict_block(
    data: Data, record: Record, noise: _Noise, at: Array, *, solver: SolverPlan
) -> tuple[Array, Array, Array, Array]:
    """The status, and the value, error and degrees of freedom (m,) of each epoch."""
    first, count = jnp.argmax(~jnp.isnan(data.y)), len(at)
    distances = jnp.abs(jnp.arange(len(record.mask)) - (at - first)[:, None])
    times = _Times(at - first, jnp.where(record.mask > 0, distances, len(data.y)).argmin(1))
    changes, is_determined = _basis_changes(data, record, first, times)
    inverter = solver_for(record, noise.model, solver).tightened()
    cross = inverter.covariance.contrast(_second_moments(record, noise.model, times).cross)
    solved, normal, _, failed = solve(inverter, jnp.vstack([cross, record.basis]))
    lacking = (changes - normal[:count, count:]) @ partial_inverse(normal[count:, count:])
    weights = solved[:count] + lacking @ solved[count:]

    origin = jnp.nan_to_num(data.y[first + times.nearest]) + (
        0 if data.y_origin is None else data.y_origin
    )
    change = changes @ record.least_squares[1:] + weights @ record.residuals
    stderr, dof = _errors(record, noise, times, weights)
    status = worst((True, record.status), (failed > 0, Status.NOT_CONVERGED))
    if noise.status is not None:
        status = jnp.where(status > Status.NOT_CONVERGED, status, jnp.maximum(status, noise.status))
    is_shown = is_determined & (at < len(data.y)) & (status <= Status.NOT_CONVERGED)
    fields = jnp.stack([origin + record.scale * change, record.scale * stderr, dof])
    values, stderr, dof = jnp.where(is_shown, fields, jnp.nan)
    return status, values, stderr, dof


def _basis_changes(data: Data, record: Record, first: Array, times: _Times) -> tuple[Array, Array]:
    """bₜ - bₐ (m, p), and whether the data determine the trajectory at each epoch (m,).

    They do not if a column that was left out, since it repeats others on the data, differs there.
    """
    design = jnp.where(jnp.isfinite(data.design), data.design, 0)
    design -= design[first]
    at = first + times.wanted
    moves = design[at] - design[first + times.nearest]
    changes = moves @ record.to_design[:, 1:]
    aligned = design.at[first + jnp.arange(len(record.mask))].get(mode="clip")
    in_basis = (record.basis * record.precision) @ aligned
    size = jnp.abs(changes) @ jnp.abs(in_basis) + jnp.abs(design).max(0)
    differs = jnp.abs(moves - changes @ in_basis) > 1e-3 * size
    return changes, jnp.all(jnp.isfinite(data.design[at]) & (record.estimable | ~differs), axis=1)


class _Moments(NamedTuple):
    covariance: Covariance  # Σ
    cross: Array  # (m, n) g, up to a constant
    own: Array  # (m,) var(yₜ - yₐ)


def _second_moments(record: Record, noise: Noise, times: _Times) -> _Moments:
    n, zeros = len(record.mask), jnp.zeros_like(record.mask)
    slopes = sum((p.slopes(n) for p in noise if not is_white(p)), zeros)
    white = sum(p.sigma2 for p in noise if is_white(p))
    diagonal = white * (record.mask if record.white is None else record.white)
    semivariogram = jnp.append(zeros[:1], running_sum(slopes)[:-1])

    def at_lags(lags: Array) -> Array:
        return semivariogram.at[jnp.abs(lags)].get(mode="clip")

    from_wanted, from_nearest = (jnp.arange(n) - own[:, None] for own in times)
    cross = at_lags(from_nearest) - at_lags(from_wanted) - diagonal * (from_nearest == 0)
    own = 2 * at_lags(times.wanted - times.nearest) + white + diagonal[times.nearest]
    return _Moments(Covariance.from_slopes(record.mask, slopes, diagonal), cross * record.mask, own)


def _errors(record: Record, noise: _Noise, times: _Times, weights: Array) -> tuple[Array, Array]:
    """The standard errors (m,) and their degrees of freedom, as `errors.bars` gives a fit's."""

    def variances(model: Noise) -> Array:
        covariance, cross, own = _second_moments(record, model, times)
        return own - 2 * jnp.sum(weights * cross, axis=1) + covariance.variances(weights)

    if noise.average is not None:
        each = jnp.eye(len(BASIS), dtype=weights.dtype)
        by_process = jax.vmap(lambda own: variances(as_noise(own)), out_axes=1)(each)
        mean = jnp.diag(by_process @ noise.average.mean_variances)
        covariance, dof = averaged_errors(noise.average, by_process, mean)
        return root(jnp.diag(covariance)), dof
    variance, change = jax.linearize(variances, noise.model)
    if noise.uncertainty is None or not len(noise.uncertainty.covariance):
        return root(variance), jnp.full_like(variance, jnp.inf)
    changes = jax.vmap(change, -1, -1)(noise.uncertainty.derivatives.noise)
    return root(variance), student_dof(variance, changes, noise.uncertainty.covariance)
