"""Scan every epoch for a step under correlated noise, in O(n log n)."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.fft import dct, fft, next_fast_len
from scipy.special import chdtrc, ndtr

from gmwmx_jax.gnss.whitening import Whitener

_NEIGHBOURHOOD = 5  # epochs around a date that has been tried
_SPREAD_WINDOW = 365


class Scan:
    """For a step h at each epoch, the score hᵀΣ⁻¹r and its variance hᵀΣ⁻¹h, by component."""

    def __init__(self, whiteners: Sequence[Whitener], residuals: Sequence[np.ndarray]) -> None:
        self.whiteners = whiteners
        self.scores = np.array([_scores(*pair) for pair in zip(whiteners, residuals, strict=True)])
        self.information = np.array([_information(whitener) for whitener in whiteners])
        self.observed = np.any([whitener.observed for whitener in whiteners], axis=0)

    def statistic(self) -> np.ndarray:
        """χ² (n,), with one degree of freedom for each component."""
        return np.sum(self.scores**2 / self.information, axis=0) * self.observed

    def peaks(self, avoid: Iterable[int]) -> Iterator[tuple[int, float]]:
        """The strongest step and its χ², then the strongest once that is taken out, and so on."""
        index = np.arange(len(self.observed))
        allowed = index > 0
        for epoch in avoid:
            allowed &= np.abs(index - epoch) > _NEIGHBOURHOOD
        while allowed.any():
            statistic = self.statistic() * allowed
            best = int(statistic.argmax())
            yield best, float(statistic[best])
            allowed &= np.abs(index - best) > _NEIGHBOURHOOD
            for scores, whitener in zip(self.scores, self.whiteners, strict=True):
                response = _scores(whitener, 1.0 * (index >= best))
                scores -= response * scores[best] / max(response[best], 1e-30)

    def roughness(self, epoch: int) -> np.ndarray:
        """By component, how much more the score varies around `epoch` than the model says; ≥ 1.

        Real noise comes and goes with the seasons and the equipment.
        """
        near = slice(max(epoch - _SPREAD_WINDOW, 0), epoch + _SPREAD_WINDOW)
        squares = (self.scores**2 / self.information)[:, near][:, self.observed[near]]
        return np.maximum(np.median(squares, axis=1) / 0.455, 1)  # the median of a χ²(1)

    def threshold(self, false_alarm: float) -> float:
        """The χ² that the largest of a record without steps exceeds with this chance.

        Neighbouring epochs are correlated, so exceedances come in clumps. Their rate is that of
        Siegmund and Yakir (2007), The Statistics of Gene Mapping, chapter 5.
        """
        own = np.array([whitener.precision.mean() for whitener in self.whiteners])
        decorrelation = np.mean(own / (2 * np.median(self.information, axis=1)))
        levels = np.linspace(6, 100, 941)
        half = np.sqrt(2 * levels * decorrelation) / 2
        density = np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi)
        overshoot = (ndtr(half) - 0.5) / half / (half * ndtr(half) + density)
        starts = np.minimum(levels * decorrelation * overshoot, 1)
        clumps = self.observed.sum() * chdtrc(len(own), levels) * starts
        return float(levels[np.argmin(np.abs(np.log(clumps / -np.log1p(-false_alarm))))])


def _scores(whitener: Whitener, residuals: np.ndarray) -> np.ndarray:
    return np.cumsum(whitener.solve(residuals)[::-1])[::-1]


def _information(whitener: Whitener) -> np.ndarray:
    """hᵀΣ⁻¹h (n,): that of a record without gaps, less what is lost across a gap before h."""
    n = len(whitener.observed)
    precision = whitener.inverse_spectrum(n)
    power = precision[1:] / (2 * n * np.sin(np.pi * np.arange(1, n) / (2 * n)) ** 2)
    whole = (power.sum() - fft(np.append(0, power)).real) / 2

    size = next_fast_len(n, real=True)
    covariance = dct(np.r_[0, 1 / whitener.precision[1:], 0], type=1) / (2 * size)
    seen = np.flatnonzero(whitener.observed)
    drift = np.zeros(n)
    drift[seen[1:]] = 2 * np.maximum(covariance[1] - covariance[np.diff(seen)], 0)
    variance = 1 / np.maximum(whole, 1e-30) + drift
    inside = (np.arange(n) > seen[0]) & (np.arange(n) <= seen[-1])
    return np.where(inside, 1 / variance, np.inf)
