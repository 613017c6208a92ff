"""The common mode: each day, a robust weighted mean of the other stations' residuals.

Residuals wait on disk, and a station sees a bounded number of others, so memory does not grow with
the network.
"""

import copy
import dataclasses
from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from gmwmx_jax.errors import Note, counted
from gmwmx_jax.gnss.edits import Edits
from gmwmx_jax.gnss.geodesy import RADIUS
from gmwmx_jax.gnss.grid import epoch_numbers
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.network.residuals import Member, Series
from gmwmx_jax.network.subtraction import subtracting, with_messages

_LEAST_NEIGHBOURS, _LEAST_A_DAY = 4, 3
_MOST_NEIGHBOURS, _MOST_VALUES = 100, 4_000_000  # the second for records of very many epochs
_LOCAL_KM = 100.0  # stations this close together count as one
_HUBER, _BIWEIGHT = 1.0, 4.0  # in each station's own scatter


class CommonMode:
    def __init__(self, members: Mapping[Hashable, Member], radius: float) -> None:
        self._members, self._radius = members, radius

    @cached_property
    def _placed(self) -> tuple[list[Member], KDTree]:
        members = [member for member in self._members.values() if member.place is not None]
        return members, KDTree(np.array([member.place for member in members]).reshape(-1, 3))

    def _neighbours(self, own: Member) -> list[Member]:
        """If no station has a position, all are neighbours. A second file of a station is none."""
        placed, tree = self._placed
        near = list(self._members.values())
        if placed:
            chord = 2 * RADIUS / 1000 * np.sin(min(500 * self._radius / RADIUS, np.pi / 2))
            near = [placed[k] for k in tree.query_ball_point(own.place, chord, return_sorted=True)]
        return [
            other
            for other in near
            if other is not own
            and (own.name is None or other.name != own.name)
            and abs(other.period / own.period - 1) < 1e-6
        ]

    def apply(self, key: Hashable, station: Station) -> Station:
        """The station with its common mode to subtract, or with a note on why it has none."""
        if not (own := self._members.get(key)) or not own.series:
            return station
        if own.place is None and self._placed[0]:
            return with_messages(station, Note("not filtered: there is no position"))
        near, numbers = self._neighbours(own), epoch_numbers(station.mjd, station.period)
        rows, counts = np.zeros(station.values.shape), {}
        for row, name in zip(rows, station.components, strict=True):
            counts[name] = len(chosen := _overlapping(near, name, numbers))
            row[:] = self._mean(chosen, name, numbers) if len(chosen) >= _LEAST_NEIGHBOURS else 0
        reach = (
            f"within {self._radius:g} km"
            if self._placed[0]
            else "at any distance, for want of positions"
        )
        few = [name for name, count in counts.items() if count < _LEAST_NEIGHBOURS]
        lacking = f"fewer than {_LEAST_NEIGHBOURS} other stations {reach}"
        if len(few) == len(counts):
            return with_messages(station, Note(f"not filtered: {lacking}"))
        notes = [f"filtered by the common mode of {max(counts.values())} stations {reach}"]
        notes += [f"{name} is not filtered: {lacking}" for name in few]
        if alone := int((np.isnan(rows) & ~np.isnan(station.values)).any(0).sum()):
            notes.append(
                f"{counted(alone, 'epoch')} not filtered: under {_LEAST_A_DAY} others had data"
            )
        # Less noise makes slow slip look abrupt, and it must not turn into offsets.
        edits = copy.deepcopy(station.edits or Edits())
        for line in (line for line in own.slow_slips if line not in edits.lines):
            edits.apply(line.split())
        station = dataclasses.replace(station, edits=edits)
        return subtracting(station, "common_mode", np.nan_to_num(rows), *map(Note, notes))

    def _mean(self, members: list[Member], component: str, numbers: np.ndarray) -> np.ndarray:
        rows = np.full((len(members), len(numbers)), np.nan, np.float32)
        for row, member in zip(rows, members, strict=True):
            start, stop = _overlap(member.series[component], numbers)
            row[start - numbers[0] : stop - numbers[0]] = member.residuals(component, start, stop)
        scatters = np.array([member.series[component].scatter for member in members])
        weights = (scatters.min() / np.maximum(scatters, np.median(scatters) / 2)) ** 2
        if self._placed[0]:
            tree = KDTree([member.place for member in members])
            weights /= tree.query_ball_point(tree.data, _LOCAL_KM, return_length=True)
        return robust_mean(rows, scatters, weights)

    def with_unfiltered(self, key: Hashable, result: SeriesResult) -> SeriesResult:
        member = self._members.get(key)
        if not member or not (first := member.series.get(str(result.component))):
            return result
        return dataclasses.replace(
            result, unfiltered_velocity=first.velocity, unfiltered_velocity_sigma=first.sigma
        )


def _overlap(series: Series, numbers: np.ndarray) -> tuple[int, int]:
    return max(series.first, numbers[0]), min(series.first + series.length, numbers[-1] + 1)


def _overlapping(members: list[Member], component: str, numbers: np.ndarray) -> list[Member]:
    """Those that share the most epochs with a record."""
    spans = [(_overlap(m.series[component], numbers), m) for m in members if component in m.series]
    spans.sort(key=lambda item: item[0][0] - item[0][1])
    most = np.clip(_MOST_VALUES // len(numbers), _LEAST_NEIGHBOURS, _MOST_NEIGHBOURS)
    return [member for (start, stop), member in spans[:most] if stop > start]


def robust_mean(rows: np.ndarray, scatters: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the rows (m, n) at each epoch, by Huber's weights and then Tukey's. NaN if too few."""
    seen = ~np.isnan(rows)
    values, prior = np.where(seen, rows, 0), seen * weights.astype(rows.dtype)[:, None]
    inverse, mean = 1 / scatters.astype(rows.dtype)[:, None], np.zeros(rows.shape[1], rows.dtype)
    for step in range(6):
        misses = np.abs(values - mean) * inverse
        if step < 4:
            own = prior / np.maximum(misses, _HUBER)
        else:
            own = prior * np.maximum(1 - (misses / _BIWEIGHT) ** 2, 0) ** 2
        total = own.sum(0)
        mean = np.divide((own * values).sum(0), total, out=mean, where=total > 0)
    return np.where(seen.sum(0) >= _LEAST_A_DAY, mean, np.nan)
