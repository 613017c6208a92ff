"""The noise that a campaign's station is expected to have."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.search.noise import noise_like
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.terms import SEASONS


class TypicalNoise(NamedTuple):
    """Of one component, in mm². The first three are variances for each day."""

    white: float
    flicker: float
    walk: float
    annual: float  # the variance of the wave, which is half its squared amplitude
    semiannual: float
    stations: int = 0  # how many it was learnt from, or none if it is built in


Prior: TypeAlias = Mapping[str, TypicalNoise]  # by component

# Much of what passes for a random walk within a year or two levels off between visits.
_LASTING_WALK = 1 / 3
# Rounded from what `learn_prior` gives on GAGE's stations in Cascadia and California.
_HORIZONTAL = TypicalNoise(0.6, 0.22, 1.7e-4, 0.1, 0.015)
_VERTICAL = TypicalNoise(10.0, 6.0, 1.7e-3, 10.0, 0.3)


def typical_noise(prior: Prior, component: str) -> TypicalNoise:
    """The run's own, or else the built-in one. A component of unknown kind may be a vertical."""
    return prior.get(component, _HORIZONTAL if component in ("east", "north") else _VERTICAL)


def learn_prior(results: Iterable[SeriesResult]) -> Prior:
    """The medians over the continuous daily stations that move steadily."""
    rows: dict[str, list[list[float]]] = {}
    for result in filter(_is_typical, results):
        assert result.wavelet is not None
        waves = {wave["period_days"]: wave["amplitude"] or 0.0 for wave in result.seasonal}
        seasons = [waves[days] ** 2 / 2 if days in waves else np.nan for days in SEASONS]
        amounts = noise_like(np.array(result.wavelet["variance"], float))
        rows.setdefault(str(result.component), []).append([*amounts, *seasons])
    return {component: _medians(np.array(own), component) for component, own in rows.items()}


def _is_typical(result: SeriesResult) -> bool:
    return (
        result.ok
        and result.sampling_days == 1
        and not (result.n_visits or result.no_single_velocity)
        and result.n_observed >= thresholds.SHORT_YEARS * YEAR
    )


def _medians(rows: np.ndarray, component: str) -> TypicalNoise:
    """Seasons that were not fitted stay as built in.

    A station's white noise and random walk are hard to measure, and often come out as zero. So
    each is at least a share of the flicker noise.
    """
    built_in = typical_noise({}, component)
    white, flicker, walk, *seasons = (
        float(np.median(known)) if len(known := column[np.isfinite(column)]) else usual
        for column, usual in zip(rows.T, built_in, strict=False)
    )
    flicker = max(flicker, white / 10)
    walk = max(walk * _LASTING_WALK, flicker * built_in.walk / built_in.flicker)
    return TypicalNoise(max(white, flicker / 10), flicker, walk, seasons[0], seasons[1], len(rows))
