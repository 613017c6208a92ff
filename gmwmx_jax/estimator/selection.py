"""Choose among noise models."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import DEFAULT_ITERATIONS, DEFAULT_METHOD, Errors, Method, Solver
from gmwmx_jax.estimator.fit import fit
from gmwmx_jax.estimator.plan import Optimizer
from gmwmx_jax.estimator.results import Fit, Printable, pytree
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.names import parse_noise

CANDIDATES = ("white+flicker", "white+powerlaw", "white+flicker+randomwalk", "white+matern")
# What a parameter must gain to be significant at the 5% level. A variance can only be positive.
_VARIANCE_COST, _SHAPE_COST = 2.71, 3.84


def score(result: Fit, noise: Noise) -> Array:
    """Lower is better: the misfit of the wavelet variance, or -2 log L, plus a cost a parameter.

    So a model with one more parameter wins when that parameter is significant at the 5% level.
    """
    arrays = jnp if isinstance(result.status, Array) else np
    cost = sum(
        _VARIANCE_COST if name == "sigma2" else _SHAPE_COST * (process.shapes()[name].size or 1)
        for process in noise
        for name in process.parameter_names()
        if getattr(process, name) is None
    )
    likelihood = result.log_likelihood
    misfit = arrays.where(arrays.isnan(likelihood), result.gof_statistic, -2 * likelihood)
    return arrays.where(result.ok, misfit + cost, np.inf)


@pytree
class Selection(Printable):
    """One fit and one score for each candidate, in their order.

    Attributes:
        fits: a `Fit` for each candidate.
        scores: (candidates,); lower is better, and infinite for a failed fit.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> y = 5.0 * design[:, 1] + np.random.default_rng(0).normal(size=1000)
        >>> selection = gx.select_noise(y, design, [gx.White(9.0), gx.White(1.0)])
        >>> selection.best.noise
        White(sigma2=1)
    """

    fits: tuple[Fit, ...]
    scores: Array

    shown = ("scores", "index")

    @property
    def index(self) -> Array:
        return jnp.argmin(self.scores, axis=-1)

    @property
    def best(self) -> Fit:
        """The winner's fit. Models differ in structure, so this cannot be traced."""
        return self.fits[int(self.index)]


def select_noise(
    y: ArrayLike,
    design: ArrayLike,
    candidates: Sequence[Noise] | None = None,
    *,
    iterations: int = DEFAULT_ITERATIONS,
    method: Method = DEFAULT_METHOD,
    errors: Errors = "model",
    optimizer: Optimizer = None,
    exact: bool = False,
    restricted: bool = True,
    max_gaps: int | None = None,
    sigmas: ArrayLike | None = None,
    solver: Solver = "auto",
) -> Selection:
    """Fit each candidate model and score them.

    The score is the goodness-of-fit chi-square, or -2 log L for `method="mle"`, plus 2.71 for each
    estimated variance and 3.84 for each other parameter. The default candidates are white noise
    plus flicker, a power law, flicker and random walk, or Matérn.

    Args:
        y: (n,) on a regular grid, NaN where missing.
        design: (n, p), any matrix.
        candidates: the models to compare.
        iterations: as in `fit`.
        method: as in `fit`.
        errors: as in `fit`.
        optimizer: as in `fit`.
        exact: as in `fit`.
        restricted: as in `log_likelihood`, for `"mle"`.
        max_gaps: as in `log_likelihood`, for `"mle"`.
        sigmas: as in `fit`.
        solver: as in `fit`.

    Returns:
        Each fit and its score. The lowest wins.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> y = 5.0 * design[:, 1] + np.random.default_rng(0).normal(size=1000)
        >>> selection = gx.select_noise(y, design, [gx.White(9.0), gx.White(1.0)])
        >>> selection.best.noise
        White(sigma2=1)
    """
    models = list(map(parse_noise, CANDIDATES)) if candidates is None else candidates
    if isinstance(models, Noise) or not models:
        raise ValueError("candidates must be a list of at least one noise model")
    fits = tuple(
        fit(
            y,
            design,
            noise,
            iterations,
            method,
            errors=errors,
            optimizer=optimizer,
            exact=exact,
            restricted=restricted,
            max_gaps=max_gaps,
            sigmas=sigmas,
            solver=solver,
        )
        for noise in models
    )
    return Selection(fits, jnp.stack([score(*pair) for pair in zip(fits, models, strict=True)]))
