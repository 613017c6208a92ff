"""How well a record can tell a step or a ramp at each epoch. The data's values play no part."""

from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtr

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.robust import median
from gmwmx_jax.analysis.search.noise import spectrum, wavelet_variances
from gmwmx_jax.analysis.search.whitening import Whitening

#: A straight ramp of 2 h + 1 epochs is most like the hyperbolic tangent of each duration.
HALVES = np.array(thresholds.RAMP_EPOCHS) * 5 // 8
STRIDE, COARSE = 4, HALVES[1::2]  # the epochs between centres, and the ramps, of a first look
_FREQUENCIES = 128


class Sensitivity:
    """A shape h has the information hᵀΣ⁻¹h. Arrays have the components first."""

    def __init__(self, whitening: Whitening) -> None:
        self._amounts = whitening.amounts
        self._usual_step, self._usual_spike = (
            np.array(
                [median(row[seen]) for row, seen in zip(rows, whitening.observed, strict=True)]
            )
            for rows in (whitening.step_information, whitening.spike_information)
        )
        #: (components, n) of a step at each epoch.
        self.steps = np.maximum(
            whitening.step_information, 1e-6 * self._usual_step[:, None] + 1e-200
        )
        self.observed: np.ndarray = np.any(whitening.observed, axis=0)
        self._counts, self._spreads = np.cumsum(self.observed), np.cumsum(1 / self.steps, axis=1)
        before = self._counts - self.observed
        #: The epochs (n,) that have enough data on both sides for a step.
        self.inside = np.minimum(before, self._counts[-1] - before) >= thresholds.MARGIN
        self.centres = np.arange(0, len(self.observed), STRIDE)
        self.scatter = np.sqrt(self._amounts @ wavelet_variances()[:, 0] / 6)  # mm

        # Each frequency's share of a step's information, in a record without gaps.
        n = 3.0 * len(self.observed)  # a step holds periods well beyond the record
        self._frequencies = np.pi * n ** -((np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES)
        widths = self._frequencies * np.log(n) / _FREQUENCIES
        slopes = 4 * np.pi * np.sin(self._frequencies / 2) ** 2
        self._shares = widths / (slopes * self.spectrum(self._frequencies))

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        return spectrum(self._amounts, frequencies)

    @cached_property
    def sample(self) -> np.ndarray:
        """Every `STRIDE`th observed epoch: where the roughness is measured."""
        return np.flatnonzero(self.observed)[::STRIDE]

    @cached_property
    def sample_information(self) -> np.ndarray:
        """(components,): of a step that is taken back two epochs of the `sample` later."""
        return self._shares @ (2 * np.sin(self._frequencies * STRIDE)) ** 2

    def ramps(self, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
        """(components, halves, centres), and infinite where there can be no such ramp.

        The variance of a ramp's size is the mean of those of the steps within it, plus what a ramp
        adds to a step's in a record without gaps. Without data in its middle, it is only a step.
        """
        half, added = halves[:, None], self._added_variances[:, HALVES.searchsorted(halves), None]
        variances = running_means(self._spreads, centres, halves) + added
        is_seen = running_means(self._counts, centres, halves // 2) > thresholds.RAMP_SEEN
        fits = is_seen & (centres > half) & (centres + half < len(self.observed))
        return np.where(fits, 1 / np.maximum(variances, 1e-200), np.inf)

    @cached_property
    def _added_variances(self) -> np.ndarray:
        """(components, HALVES): a ramp's variance less a step's, in a record without gaps."""
        lengths, angles = 2 * HALVES[:, None] + 1, self._frequencies / 2
        gains = np.sin(lengths * angles) / (lengths * np.sin(angles))
        return 1 / (self._shares @ gains.T**2) - 1 / self._shares.sum(1, keepdims=True)

    @cached_property
    def coarse_ramps(self) -> np.ndarray:
        return self.ramps(self.centres, COARSE)

    def threshold(self, false_alarm: float) -> float:
        """The χ² that the largest of a record without steps exceeds with this chance.

        Neighbouring epochs are correlated, so exceedances come in clumps. Their rate is that of
        Siegmund and Yakir (2007), The Statistics of Gene Mapping, chapter 5: at the level z,

            clumps = n P(χ² > z) z β ν(√(2 z β)),   false alarm = 1 - exp(-clumps),

        where 1 - β is the correlation of neighbours, and ν corrects for discrete epochs.
        """
        decorrelation = np.mean(self._usual_spike / (self._usual_step + 1e-200)) / 2
        levels = np.linspace(6, 100, 189)
        half = np.sqrt(2 * levels * decorrelation) / 2
        density = np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi)
        overshoot = (ndtr(half) - 0.5) / half / (half * ndtr(half) + density)
        starts = np.minimum(levels * decorrelation * overshoot, 1)
        clumps = self.observed.sum() * chdtrc(len(self._amounts), levels) * starts
        return float(np.interp(-np.log(-np.log1p(-false_alarm)), -np.log(clumps), levels))


def running_means(sums: np.ndarray, centres: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """(..., halves, centres): over 2 h + 1 epochs, from cumulative `sums` (..., n)."""
    half = halves[:, None]
    ends = (sums.take(centres + shift, axis=-1, mode="clip") for shift in (half, -half - 1))
    return np.subtract(*ends) / (2 * half + 1)
