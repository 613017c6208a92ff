"""What precision to expect from a record that does not exist yet."""

from collections.abc import Sequence

import jax
import numpy as np

from gmwmx_jax.estimator.regression import gls
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.limits import MAX_GRID_LENGTH
from gmwmx_jax.gnss.terms import PHASE_ORIGIN, SEASONS, design_matrix
from gmwmx_jax.noise.base import Noise


def expected_velocity_sigma(
    noise: Noise,
    years: float,
    *,
    sampling_days: float = 1.0,
    offsets: Sequence[float] = (),
    periods: Sequence[float] = SEASONS,
) -> float:
    """The standard error in mm/yr of a velocity after `years` without gaps.

    `noise` has all its parameters, in mm and samples, and `offsets` are years from the start.

    >>> round(gx.expected_velocity_sigma(gx.White(sigma2=1.0) + gx.Flicker(sigma2=1.0), 10), 2)
    0.16
    """
    count = years * YEAR / sampling_days if sampling_days > 0 else 0
    if not 10 <= count <= MAX_GRID_LENGTH:
        raise ValueError(f"{years} years must hold from 10 to {MAX_GRID_LENGTH:,} samples")
    mjd = PHASE_ORIGIN + sampling_days * np.arange(round(count))
    design = design_matrix(mjd, [PHASE_ORIGIN + YEAR * year for year in offsets], periods=periods)
    with jax.enable_x64(True):
        return float(np.asarray(gls(np.zeros(len(mjd)), design, noise).stderr)[1])
