"""Scan every epoch for a step under correlated noise, in O(n log n)."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.special import chdtrc, ndtr

from gmwmx_jax.analysis.robust import median
from gmwmx_jax.analysis.trajectory import Regressed, sketch
from gmwmx_jax.analysis.whitening import Whitener

_NEIGHBOURHOOD = 5  # epochs around a date that has been tried
_SPREAD_WINDOW = 365
_CHANCE_SPREAD = 2.0  # the model's own noise seldom seems rougher than this
_AVERAGED = 4
_LASTING = 120  # observations on each side of a step
_SLIGHT = 50.0  # the χ² of a step so small that the gaps hardly matter to taking it out
_CLEAR, _FULL = 32, 0.9  # epochs on each side of it, and the share of them that must be observed
_MOST_PEAKS, _FINDS_A_ROUND = 60, 8
_RETEST, _NEAR = 0.65, 0.95  # shares of the threshold


class Scan:
    """For a step h at each epoch, the score hᵀΣ⁻¹r and its variance hᵀΣ⁻¹h, by component.

    With the residuals r and the noise's covariance Σ, a step h has

        size = hᵀΣ⁻¹r / hᵀΣ⁻¹h,   χ² = (hᵀΣ⁻¹r)² / hᵀΣ⁻¹h.
    """

    def __init__(self, components: Sequence[Regressed]) -> None:
        self.components, self.whiteners = components, [c.whitener for c in components]
        self.residuals = np.array([c.residuals for c in components])
        self.scores = np.array(list(map(_scores, self.whiteners, self.residuals)))
        self.information = np.array(list(map(_information, self.whiteners)))
        self.observed = np.any([whitener.observed for whitener in self.whiteners], axis=0)

    def squares(self) -> np.ndarray:
        """A χ²(1) for each component and epoch."""
        return self.scores**2 / self.information

    def along(self, sizes: np.ndarray) -> np.ndarray:
        """In sigmas for each epoch, the evidence for a step in the direction of these sizes."""
        information = sizes**2 @ np.where(np.isfinite(self.information), self.information, 1e100)
        return sizes @ self.scores / np.sqrt(information + 1e-300) * self.observed

    def fresh(self) -> "Scan":
        """A copy, since `peaks` takes the steps that it finds out of the residuals."""
        scan = copy.copy(self)
        scan.scores, scan.residuals = self.scores.copy(), self.residuals.copy()
        return scan

    def sizes(self, epoch: int) -> np.ndarray:
        """Of a step at this epoch, by component."""
        return self.scores[:, epoch] / self.information[:, epoch]

    def peaks(self, avoid: Iterable[int], least: float) -> Iterator[tuple[int, float]]:
        """The strongest lasting step and its χ², then the strongest once that is out, and so on."""
        index = np.arange(len(self.observed))
        allowed = self.observed.copy()
        for epoch in avoid:
            allowed &= np.abs(index - epoch) > _NEIGHBOURHOOD
        for _ in range(_MOST_PEAKS):
            statistic = self.squares().sum(0) * allowed
            best = int(statistic.argmax())
            if statistic[best] < least:
                return
            allowed &= np.abs(index - best) > _NEIGHBOURHOOD
            if not self._lasts(best):
                continue
            yield best, float(statistic[best])
            step = 1.0 * (index >= best)
            for k, whitener in enumerate(self.whiteners):
                around = whitener.observed[max(best - _CLEAR, 0) : best + _CLEAR]
                is_slight = self.scores[k, best] ** 2 < _SLIGHT * self.information[k, best]
                if is_slight and around.sum() >= 2 * _CLEAR * _FULL:
                    response = _response_without_gaps(whitener, best)
                else:
                    response = _scores(whitener, step)
                size = self.scores[k, best] / response[best] if response[best] > 0 else 0
                self.scores[k] -= size * response
                self.residuals[k] -= size * step

    def nominate(self, tried: list[int], threshold: float) -> list[int]:
        """Epochs that are worth an exact fit. They are added to `tried`.

        The scan's χ² is too small, since the trend takes up part of a step and the noise another
        part. So the first peak below the threshold is retested, with both estimated again.
        """
        found: list[int] = []
        for epoch, statistic in islice(self.peaks(tried, _RETEST * threshold), _FINDS_A_ROUND):
            if statistic >= threshold or self._with_steps([*found, epoch]) >= _NEAR * threshold:
                found.append(epoch)
            if statistic < threshold:
                break
        tried += found
        return found

    def _with_steps(self, epochs: Sequence[int]) -> float:
        """The χ² of the last of these steps, in a quick regression that has them all."""
        steps = np.arange(len(self.observed))[:, None] >= epochs
        left = self.residuals - np.outer(self.sizes(epochs[-1]), steps[:, -1])
        return sum(
            sketch(c.values, np.hstack([c.design, steps]), residuals).chi_square(-1)
            for c, residuals in zip(self.components, left, strict=True)
        )

    def _lasts(self, epoch: int) -> bool:
        """Whether half of the step shows in the medians of the months around it. Snow melts."""
        shifts = []
        for row in self.residuals:
            before, after = (
                part[~np.isnan(part)][:_LASTING] for part in (row[:epoch][::-1], row[epoch:])
            )
            enough = min(len(before), len(after)) > _NEIGHBOURHOOD
            shifts.append(median(after) - median(before) if enough else 0)
        return bool(self.scores[:, epoch] @ (shifts - self.sizes(epoch) / 2) > 0)

    def roughness(self, epoch: int) -> np.ndarray:
        """By component, how much more the score varies around `epoch` than the model says; ≥ 1.

        Real noise comes and goes with the seasons and the equipment.
        """
        near = slice(max(epoch - _SPREAD_WINDOW, 0), epoch + _SPREAD_WINDOW)
        squares = self.squares()[:, near][:, self.observed[near]]
        if not squares.size:
            return np.ones(len(squares))
        spread = median(squares) / 0.455  # the median of a χ²(1)
        return np.where(spread > _CHANCE_SPREAD, spread, 1)

    def threshold(self, false_alarm: float) -> float:
        """The χ² that the largest of a record without steps exceeds with this chance.

        Neighbouring epochs are correlated, so exceedances come in clumps. Their rate is that of
        Siegmund and Yakir (2007), The Statistics of Gene Mapping, chapter 5: at the level z,

            clumps = n P(χ² > z) z β ν(√(2 z β)),   false alarm = 1 - exp(-clumps),

        where 1 - β is the correlation of neighbours, and ν corrects for discrete epochs.
        """
        own = np.array([whitener.precision.mean() for whitener in self.whiteners])
        decorrelation = np.mean(own / (2 * median(self.information)))
        levels = np.linspace(6, 100, 189)
        half = np.sqrt(2 * levels * decorrelation) / 2
        density = np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi)
        overshoot = (ndtr(half) - 0.5) / half / (half * ndtr(half) + density)
        starts = np.minimum(levels * decorrelation * overshoot, 1)
        clumps = self.observed.sum() * chdtrc(len(own), levels) * starts
        return float(np.interp(-np.log(-np.log1p(-false_alarm)), -np.log(clumps), levels))


def _scores(whitener: Whitener, residuals: np.ndarray) -> np.ndarray:
    """hᵀΣ⁻¹r (n,): for a step at t, the sum of Σ⁻¹r from t on."""
    return np.cumsum(whitener.solve(residuals)[::-1])[::-1]


def _response_without_gaps(whitener: Whitener, epoch: int) -> np.ndarray:
    """The `_scores` of a step at `epoch`, as if the record had no gaps."""
    table, index = whitener.step_products, np.arange(len(whitener.observed))
    return table[index + epoch] - table[np.abs(index - epoch)]


def _information(whitener: Whitener) -> np.ndarray:
    """hᵀΣ⁻¹h (n,): that of a record without gaps, less what is lost across a gap before h."""
    n, size = len(whitener.observed), whitener.size
    index = np.arange(n)
    whole = whitener.step_products[2 * np.minimum(index, n - index)]

    covariance = whitener.covariance
    seen = np.flatnonzero(whitener.observed)
    drift = np.zeros(n)
    # The levels on both sides are means of a few epochs, which puts them further apart.
    lags = np.minimum(np.diff(seen) + _AVERAGED, size)
    drift[seen[1:]] = 2 * np.maximum(covariance[1 + _AVERAGED] - covariance[lags], 0)
    variance = 1 / np.maximum(whole, 1e-30) + drift
    inside = (index > seen[0]) & (index <= seen[-1])
    return np.where(inside, 1 / variance, np.inf)
