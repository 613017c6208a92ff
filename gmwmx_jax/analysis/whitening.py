"""A quick stand-in for a fitted noise model, for searches whose finds an exact fit then checks.

The cosine transform nearly diagonalises the covariance, and the wavelet variance at scale τ is
nearly the spectrum at frequency 0.72/τ, divided by τ. For a random walk it is 1.7 times that.
"""

from functools import cached_property

import numpy as np
from scipy.fft import dct, idct, next_fast_len

_PEAK = 0.72
_FILL_STEPS = 12
_REMOVED_SCALES = 3  # the regression takes too much out of the largest ones
_LOWEST_COSINE = 4  # and out of those below this one


def _bridge(rows: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Rows (..., n) at a fast length, with straight lines across their gaps."""
    size, seen = next_fast_len(len(observed), real=True), np.flatnonzero(observed)
    gaps = np.flatnonzero(np.append(~observed, np.ones(size - len(observed), bool)))
    after = np.searchsorted(seen, gaps)
    left, right = seen[np.maximum(after - 1, 0)], seen[np.minimum(after, len(seen) - 1)]
    share = (gaps - left) / np.maximum(right - left, 1)
    bridged = np.empty((*rows.shape[:-1], size))
    bridged[..., : len(observed)] = rows
    bridged[..., gaps] = rows[..., left] + share * (rows[..., right] - rows[..., left])
    return bridged


def rough_wavelet_variance(residuals: np.ndarray) -> np.ndarray:
    """For a `Whitener`: the sum of white noise, flicker and random walk most like `residuals`."""
    from scipy.optimize import nnls

    observed = ~np.isnan(residuals)
    power = dct(_bridge(residuals, observed), norm="ortho") ** 2 / observed.mean()
    scales = 2 ** np.arange(1, len(power).bit_length())
    edges = np.unique(np.maximum(len(power) // scales, _LOWEST_COSINE))
    counts = np.diff(edges, append=len(power))
    bands = np.add.reduceat(power, edges) / counts + 1e-30
    periods = 2 * len(power) / np.sqrt((edges - 0.5) * (edges + counts - 0.5))
    shapes, spectrum = np.vander(periods, 3), bands
    for _ in range(3):  # the weights come from the last fit
        weights = np.sqrt(counts) * spectrum.min() / spectrum
        amounts = nnls(shapes * weights[:, None], bands / bands.min() * weights)[0] * bands.min()
        spectrum = shapes @ amounts
    return np.vander(scales / _PEAK, 3) @ amounts / scales


class Whitener:
    def __init__(self, observed: np.ndarray, expected: np.ndarray) -> None:
        """For a series that is `observed` (n,), and has the `expected` wavelet variance (J,)."""
        self.observed, self._expected = observed, expected
        self.size = next_fast_len(len(observed), real=True)

    @cached_property
    def precision(self) -> np.ndarray:
        """The inverse spectrum at the frequencies of the cosine transform; zero for the mean."""
        known = np.flatnonzero(self._expected > 0)
        known = known[: max(len(known) - _REMOVED_SCALES, 2)]
        scales = 2.0 ** (known + 1)
        periods, power = np.log(scales / _PEAK), np.log(scales * self._expected[known])
        slope = np.diff(power[-2:]) / np.diff(periods[-2:]) if len(known) > 1 else 0
        periods = np.append(periods, periods[-1] + 30)
        power = np.append(power, power[-1] + 30 * np.clip(slope, 0, 2))
        wanted = np.log(2 * self.size / np.arange(1, self.size))
        return np.append(0, np.exp(-np.interp(wanted, periods, power)))

    @cached_property
    def covariance(self) -> np.ndarray:
        """At the lags from 0 to `size`, up to a constant."""
        return dct(np.r_[0, 1 / self.precision[1:], 0], type=1) / (2 * self.size)

    @cached_property
    def step_products(self) -> np.ndarray:
        """The table T (2 size,) by which steps at s and t have hᵀΣ⁻¹h = T(s + t) - T(|s - t|).

        Without gaps, and with the spectrum S: T(k) = Σ (1 - cos ωk) / (4 n S(ω) sin²(ω/2)).
        """
        sines = np.sin(np.pi * np.arange(1, self.size) / self.size / 2)
        sums = dct(np.r_[0, self.precision[1:] / (8 * self.size * sines**2), 0], type=1)
        return sums[0] - np.append(sums, sums[-2:0:-1])

    @property
    def daily_scatter(self) -> float:
        """The noise over a few epochs, which makes components comparable."""
        return float(np.sqrt(self.covariance[0] - self.covariance[min(4, self.size)]))

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Nearly independent values of unit variance for each row (..., n)."""
        return np.sqrt(self.precision) * dct(_bridge(rows, self.observed), norm="ortho")

    def _weigh(self, values: np.ndarray) -> np.ndarray:
        return idct(self.precision * dct(values))

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Σ⁻¹ values (n,), with the gaps filled by conjugate gradients to be of least surprise."""
        gaps = np.append(~self.observed, np.ones(self.size - len(values), bool))
        weighted = self._weigh(_bridge(values, self.observed))
        direction, previous = np.zeros(self.size), 1.0
        for _ in range(_FILL_STEPS):
            remainder = -weighted * gaps
            error = remainder @ remainder
            if error <= 1e-5 * (weighted @ weighted):
                break
            direction = remainder + error / previous * direction
            image = self._weigh(direction)
            weighted, previous = weighted + error / (direction @ image) * image, error
        # What is left in a gap goes to the observation before it, so that running sums stay right.
        seen, solved = np.flatnonzero(self.observed), np.zeros(len(values))
        solved[seen] = np.add.reduceat(weighted, np.append(0, seen[1:]))
        return solved
