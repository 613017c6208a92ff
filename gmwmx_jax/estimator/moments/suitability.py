"""Whether K from blocks was accurate enough for a fit.

Outside these limits the error of blocks can move a sigma by over 3%, and within them it is 2%.
"""

import numpy as np
from jax import Array

from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.moments.matching import Estimate
from gmwmx_jax.estimator.plan import SAMPLES_A_COLUMN, SHORT_RECORD
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.results import Status

_LEAST_RISE = 1.5  # of the spectrum from the scale 2 to 64; flatter noise leaves d undetermined
_STEEPEST = 1.05  # d at long lags; beyond it, sigma grows ever faster with d


@stage
def needs_exact_kernel(record: Record, estimate: Estimate) -> Array:
    """From the first pass's estimate. A series that has failed already needs nothing more."""
    # Padding must not change a result, so the span and the columns in use count.
    suits = record.span > SHORT_RECORD
    suits &= record.span >= SAMPLES_A_COLUMN * record.estimable.sum()
    suits &= _is_red_and_not_too_steep(estimate)
    return ~suits & (record.status <= Status.NOT_CONVERGED)


def _is_red_and_not_too_steep(estimate: Estimate) -> Array:
    moments, implied = estimate.problem.moments, estimate.implied
    spectrum = implied.expected / moments.white
    ends = np.searchsorted(moments.lags, [SHORT_RECORD // 4, SHORT_RECORD - 100])
    (near, far), (first, last) = implied.semivariogram[ends], moments.lags[ends].tolist()
    is_red = spectrum[5] > _LEAST_RISE * spectrum[0]
    return is_red & (far < near * (last / first) ** (2 * _STEEPEST - 1))
