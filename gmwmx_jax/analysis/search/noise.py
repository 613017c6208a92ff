"""The search's noise: white, flicker and a random walk, from medians that few events can move."""

from functools import cache

import numpy as np
from scipy.optimize import nnls

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.robust import clipped_variance

# Flicker noise as a mixture of AR(1), as in `noise.markov`. Five poles, with time constants from 1
# to 2,000 epochs, give its spectrum within 2%.
_STEP = 4.0
_RATES = 2 * np.exp(-_STEP * np.arange(5))
POLES = 1 + _RATES / 2 - np.sqrt(_RATES + _RATES**2 / 4)
_TAIL = 1 / np.expm1(_STEP / 2)
_FLICKER = np.r_[_TAIL / _RATES[0] ** 0.5, _TAIL * _RATES[-1] ** 0.5, POLES * _RATES**0.5]
#: For each of the three processes, the variances of the white noise, the walk and the AR(1).
PARTS = np.array([np.eye(7)[0], _FLICKER * _STEP / np.pi, np.eye(7)[1]])
BLOCKS = 2 ** np.arange(8)  # epochs


def spectrum(amounts: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Of the three processes' `amounts` (..., 3), at angular `frequencies` (m,)."""
    poles = np.append([0, 1], POLES)[:, None]
    return amounts @ PARTS @ (1 / (1 + poles**2 - 2 * poles * np.cos(frequencies)))


@cache
def wavelet_variances() -> np.ndarray:
    """(3, blocks): each process's variance of the second difference of three blocks' means."""
    frequencies = np.pi * (np.arange(8192) + 0.5) / 8192
    blocks = BLOCKS[:, None]
    gains = 16 * np.sin(blocks * frequencies / 2) ** 6 / (blocks * np.sin(frequencies / 2)) ** 2
    return spectrum(np.eye(3), frequencies) @ gains.T / len(frequencies)


def robust_noise(residuals: np.ndarray) -> np.ndarray:
    """The amounts (3,) of white noise, flicker and walk, in observed `residuals` (n,).

    A second difference is blind to a slope, so a change of rate disturbs as few as a step does.
    """
    sums, found = np.append(0, np.cumsum(residuals)), []
    for block in BLOCKS[: max(int(np.log2(max(len(residuals) / 12, 1))), 1)]:
        lag = min(block, 4)
        ends = sums[:: block // lag]
        outer, inner = (
            ends[3 * lag :] - ends[: -3 * lag],
            ends[2 * lag : -lag] - ends[lag : -2 * lag],
        )
        found.append(clipped_variance(((outer - 3 * inner) / block) ** 2))
    unit = max(found) or 1.0
    observed = expected = np.maximum(np.array(found) / unit, 1e-9)
    shapes = wavelet_variances()[:, : len(found)].T
    roots = np.sqrt(len(residuals) / BLOCKS[: len(found)] / 3)  # of half the degrees of freedom
    for _ in range(2):  # each block is weighed by its precision under the last fit
        design = shapes * (roots / expected)[:, None]
        target = np.minimum(observed / expected, thresholds.EXCESS) * roots
        amounts, misfit = nnls(design, target)
        if amounts[2] > 0:
            without_walk, more = nnls(design[:, :2], target)
            if more**2 - misfit**2 < thresholds.WALK:
                amounts = np.append(without_walk, 0)
        expected = shapes @ amounts
    return amounts * unit


def noise_like(expected: np.ndarray) -> np.ndarray:
    """The amounts (3,) nearest to a fit's `expected` Haar wavelet variance at 2, 4, 8, ...

    The regression takes too much out of the last three scales.
    """
    known = np.flatnonzero(expected > 0)
    known = known[: max(len(known) - 3, 2)]
    scales, unit = 2.0 ** (known + 1), expected[known[0]]
    shapes = [1 / scales, np.log(2) / np.pi + 0.39 / scales**2, (scales + 2 / scales) / 12]
    relative = np.array(shapes) * unit / expected[known]
    return unit * nnls(relative.T, np.ones(len(known)))[0]
