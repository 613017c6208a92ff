"""What a reader hands back: rows as the file has them, before units and gridding."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.coordinates import middle
from gmwmx_jax.gnss.events import Event, Transient
from gmwmx_jax.gnss.labels import COMPONENTS
from gmwmx_jax.gnss.repeats import FEW, surplus
from gmwmx_jax.gnss.rows import Rows
from gmwmx_jax.io.sheet import Block


@dataclass
class Series(Rows):
    """A file's rows, and what else it says of its station."""

    unit: str | None = None  # None if neither the file nor its format states one
    name: str | None = None
    position: tuple[float, float] | None = None  # latitude, longitude
    events: Sequence[Event] = ()
    transients: Sequence[Transient] = ()
    assumed_unit: str | None = None  # where the user gives none either
    names: np.ndarray | None = None  # (rows,) in a table that may hold many stations
    places: np.ndarray | None = None  # (2, rows) likewise, latitude and longitude
    remarks: Mapping[str, str] = field(default_factory=dict)  # a note for each of those names
    frame: str | None = None  # the reference frame, if the file states it

    def by_station(self) -> list["Series"]:
        """One series for each name in `names`, in the order of their first rows."""
        if self.names is None:
            return [self._part(slice(None), None)]
        keys = np.strings.upper(self.names)
        if len(np.unique(keys)) < len(np.unique(self.names)) and (
            surplus(self.mjd, keys) >= surplus(self.mjd, self.names) + FEW
        ):
            keys = self.names  # ids that differ only in case, and share their epochs
        distinct, first, codes = np.unique(keys, return_index=True, return_inverse=True)
        named = [k for k in np.argsort(first) if distinct[k]]
        if len(named) < 2:
            return [self._part(slice(None), only_station(self.names[first].tolist()))]
        if len(named) < len(distinct) and np.isfinite(self.mjd[row := first[0]]):
            raise InputError(
                "the row names no station", line=self.lines[row] if self.lines else None
            )
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        lines = None if self.lines is None else np.asarray(self.lines)
        return [
            replace(
                self._part(groups[k], str(self.names[first[k]])),
                lines=None if lines is None else lines[groups[k]].tolist(),
            )
            for k in named
        ]

    def _part(self, rows: slice | np.ndarray, name: str | None) -> "Series":
        latitude, longitude = (
            (np.nan,) * 2 if self.places is None else map(middle, self.places[:, rows])
        )
        return replace(
            self,
            mjd=self.mjd[rows],
            values={key: column[rows] for key, column in self.values.items()},
            sigmas={key: column[rows] for key, column in self.sigmas.items()},
            name=name or self.name,
            position=self.position if np.isnan(latitude + longitude) else (latitude, longitude),
        )


def join(parts: Sequence[Series]) -> Series:
    """One station from files that each hold some of its components, or some of its epochs."""
    mjd = np.concatenate([part.mjd for part in parts])
    ends = np.cumsum([len(part.mjd) for part in parts])
    is_by_component = len({tuple(part.values) for part in parts}) > 1
    rows = np.argsort(np.argsort(mjd, kind="stable"))
    if is_by_component:
        mjd, rows = np.unique(mjd, return_inverse=True)

    def merged(tables: list[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
        columns = {key: np.full(len(mjd), np.nan) for table in tables for key in table}
        for table, own in zip(tables, np.split(rows, ends[:-1]), strict=True):
            for key, column in table.items():
                columns[key][own] = column
        return columns

    values, sigmas = (
        merged([part.values for part in parts]),
        merged([part.sigmas for part in parts]),
    )
    return replace(parts[0], mjd=np.sort(mjd), lines=None, values=values, sigmas=sigmas)


def east_north_up(block: Block, east: int, north: int, up: int) -> dict[str, np.ndarray]:
    return by_name(block, COMPONENTS, (east, north, up))


def by_name(block: Block, names: Iterable[str], columns: Iterable[int]) -> dict[str, np.ndarray]:
    return {name: block.columns[column] for name, column in zip(names, columns, strict=True)}


def only_station(names: Iterable[str]) -> str | None:
    """The one name in a column of station names."""
    distinct = sorted({name.upper(): name for name in sorted(names, reverse=True) if name}.values())
    if len(distinct) > 1:
        raise InputError(
            f"the rows name {len(distinct)} stations ({', '.join(distinct[:3])}): "
            "give each station a file of its own"
        )
    return distinct[0] if distinct else None


def check_dates(mjd: np.ndarray, block: Block) -> np.ndarray:
    """Refuse a row whose date could not be read."""
    if np.isnan(mjd).any():
        raise InputError(
            "the row's date is not a date", line=block.lines[int(np.isnan(mjd).argmax())]
        )
    return mjd


def check_agreement(mjd: np.ndarray, other: np.ndarray, lines: Sequence[int]) -> None:
    """Refuse a row whose two statements of its epoch differ, since one of them is mistyped."""
    wrong = np.flatnonzero(np.abs(mjd - other) > 3)
    if wrong.size:
        days = abs(mjd[wrong[0]] - other[wrong[0]])
        raise InputError(
            f"the row's time columns disagree by {days:,.0f} days", line=lines[wrong[0]]
        )
