"""Choose among noise models."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator.gmwmx import fit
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
    """One fit and one score for each candidate, in their order."""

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
    y: ArrayLike, design: ArrayLike, candidates: Sequence[Noise] | None = None, **options: Any
) -> Selection:
    """Fit each candidate model, passing `options` to `fit`, and score them.

    The score is the goodness-of-fit chi-square, or -2 log L for `method="mle"`, plus 2.71 for each
    estimated variance and 3.84 for each other parameter. The default candidates are white noise
    plus flicker, a power law, flicker and random walk, or Matérn.
    """
    models = list(map(parse_noise, CANDIDATES)) if candidates is None else candidates
    if isinstance(models, Noise) or not models:
        raise ValueError("candidates must be a list of at least one noise model")
    fits = tuple(fit(y, design, noise, **options) for noise in models)
    return Selection(fits, jnp.stack([score(*pair) for pair in zip(fits, models, strict=True)]))
