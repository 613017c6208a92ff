"""The static arguments of a fit: each choice of them is a program of its own."""

import numbers
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from gmwmx_jax.estimator import likelihood
from gmwmx_jax.estimator.choices import SHORT_RECORD, Errors, Method, check_choice
from gmwmx_jax.estimator.gmwm import Optimizer
from gmwmx_jax.estimator.toeplitz import LONG_RECORD


class Options(NamedTuple):
    iterations: int
    method: str
    optimizer: Optimizer = None
    exact: bool = False
    restricted: bool = True
    max_gaps: int | None = None
    errors: Errors = "model"
    maybe_short: bool = True  # whether a record may be short, and only padded to its length
    padded: bool = False  # a network's records, of any length, keep K in full precision

    def is_rough(self, length: int) -> bool:
        """Whether the kernel and the error bars, which need few digits, are computed to few.

        Only a long record gains enough to give up results that are smooth to the last digit.
        """
        return self.method == "corrected" and not self.exact and length >= LONG_RECORD

    def checked(self, series: ArrayLike) -> "Options":
        check_choice("method", self.method, Method)
        check_choice("errors", self.errors, Errors)
        if not isinstance(self.iterations, numbers.Integral) or self.iterations < 1:
            raise ValueError(f"iterations must be a whole number from 1, got {self.iterations!r}")
        options = self._replace(maybe_short=_may_be_short(series))
        if self.method != "mle":
            return options._replace(restricted=True, max_gaps=None)
        return options._replace(max_gaps=likelihood.gap_capacity(series, self.max_gaps))


def _may_be_short(series: ArrayLike) -> bool:
    if isinstance(series, jax.core.Tracer):
        return True
    seen = ~np.isnan(series)
    spans = seen.shape[-1] - seen.argmax(-1) - seen[..., ::-1].argmax(-1)
    return bool(np.any(spans <= SHORT_RECORD))
