"""A quick stand-in for a fitted noise model, for searches whose finds an exact fit then checks.

The cosine transform nearly diagonalises the covariance, and the wavelet variance at scale τ is
nearly the spectrum at frequency 0.72/τ, divided by τ.
"""

import numpy as np
from scipy.fft import dct, idct, next_fast_len

_FILL_STEPS = 6
_REMOVED_SCALES = 3  # the regression takes too much out of the largest ones


class Whitener:
    def __init__(self, observed: np.ndarray, expected: np.ndarray) -> None:
        """For a series that is `observed` (n,), and has the `expected` wavelet variance (J,)."""
        self.observed = observed
        self.size = next_fast_len(len(observed), real=True)
        known = np.flatnonzero(expected > 0)
        known = known[: max(len(known) - _REMOVED_SCALES, 2)]
        scales = 2.0 ** (known + 1)
        periods, power = np.log(scales / 0.72), np.log(scales * expected[known])
        slope = np.diff(power[-2:]) / np.diff(periods[-2:]) if len(known) > 1 else 0
        self._curve = (
            np.append(periods, periods[-1] + 30),
            np.append(power, power[-1] + 30 * np.clip(slope, 0, 2)),
        )
        self.precision = self.inverse_spectrum(self.size)

    def inverse_spectrum(self, n: int) -> np.ndarray:
        """At the frequencies of a cosine transform of length n; zero for the mean."""
        return np.append(0, np.exp(-np.interp(np.log(2 * n / np.arange(1, n)), *self._curve)))

    def _bridge(self, values: np.ndarray) -> np.ndarray:
        return np.interp(np.arange(self.size), np.flatnonzero(self.observed), values[self.observed])

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Nearly independent values of unit variance. Gaps are bridged by straight lines."""
        return np.sqrt(self.precision) * dct(self._bridge(values), norm="ortho")

    def _weigh(self, values: np.ndarray) -> np.ndarray:
        return idct(self.precision * dct(values))

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Σ⁻¹ values (n,), with the gaps filled by conjugate gradients to be of least surprise."""
        gaps = np.append(~self.observed, np.ones(self.size - len(values), bool))
        weighted = self._weigh(self._bridge(values))
        direction, previous = np.zeros(self.size), 1.0
        for _ in range(_FILL_STEPS):
            remainder = -weighted * gaps
            error = remainder @ remainder
            if error <= 1e-5 * (weighted @ weighted):
                break
            direction = remainder + error / previous * direction
            image = self._weigh(direction)
            weighted, previous = weighted + error / (direction @ image) * image, error
        solved = np.where(gaps, 0, weighted)[: len(values)]
        return solved - self.observed * solved.sum() / self.observed.sum()
