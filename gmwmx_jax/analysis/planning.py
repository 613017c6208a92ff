"""What precision to expect from a record that does not exist yet."""

from collections.abc import Sequence

import jax
import numpy as np

from gmwmx_jax.estimator.gls import gls
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.terms import PHASE_ORIGIN, SEASONS, design_matrix
from gmwmx_jax.limits import MAX_GRID_LENGTH
from gmwmx_jax.noise.base import Noise


def expected_velocity_sigma(
    noise: Noise,
    years: float,
    *,
    sampling_days: float = 1.0,
    offsets: Sequence[float] = (),
    periods: Sequence[float] = SEASONS,
) -> float:
    """The standard error of a velocity after some years without gaps.

    Args:
        noise: a model with all its values, in mm and samples.
        years: the length of the record.
        sampling_days: the time between samples.
        offsets: times of jumps, in years from the start.
        periods: of the periodic terms, in days.

    Returns:
        The standard error in mm/yr.

    Examples:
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
