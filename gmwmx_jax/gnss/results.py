"""A network's results, as plain values in mm, years and MJD."""

import dataclasses
import json
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import Note
from gmwmx_jax.gnss.epochs import Times, design_epochs
from gmwmx_jax.gnss.packing import unpack
from gmwmx_jax.gnss.records import (
    DepartureRecord,
    DroppedOffsetRecord,
    MidasRecord,
    NoiseRecord,
    OffsetRecord,
    PlateRecord,
    PredictionRecord,
    SeasonalRecord,
    SegmentRecord,
    SlowSlipRecord,
    SpanRecord,
    TermRecord,
    WaveletRecord,
)
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.gnss.tabular import Record, as_dataset, column_order, flat_row
from gmwmx_jax.gnss.terms import restore_term, stack_columns

if TYPE_CHECKING:
    import pandas
    import xarray


def _list() -> Any:
    return dataclasses.field(default_factory=list, repr=False)


def _hidden() -> Any:
    return dataclasses.field(default=None, repr=False)


@dataclasses.dataclass(frozen=True)
class SeriesResult:
    """One component of one station.

    Its fields are the keys of the results JSON, which the page on conventions lists.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> station = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1500))
        >>> network = gx.fit_network(station)
        >>> result = network[0]
        >>> result.ok, result.velocity_low < 0 < result.velocity_high, result.model(mjd).shape
        (True, True, (1500,))
    """

    file: str | None
    station: str
    component: str | None
    status: str = "failed"
    error: str | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)
    velocity: float | None = None
    velocity_sigma: float | None = None
    velocity_low: float | None = _hidden()
    velocity_high: float | None = _hidden()
    velocity_dof: float | None = _hidden()
    n_observed: int = 0
    n_outliers: int = 0
    n_bad_sigma: int = dataclasses.field(default=0, repr=False)
    start_mjd: float | None = _hidden()
    end_mjd: float | None = _hidden()
    sampling_days: float | None = _hidden()
    latitude: float | None = _hidden()
    longitude: float | None = _hidden()
    checksum: str | None = _hidden()
    unit: str | None = _hidden()
    offsets: list[OffsetRecord] = _list()
    dropped_offsets: list[DroppedOffsetRecord] = _list()
    seasonal: list[SeasonalRecord] = _list()
    noise: NoiseRecord | None = _hidden()
    terms: list[TermRecord] = _list()
    wavelet: WaveletRecord | None = _hidden()
    outlier_mjd: list[float] = _list()
    errors: str | None = _hidden()
    velocity_sigma_model: float | None = _hidden()
    parts: list[str] = _list()
    notes: list[str] = _list()
    frame: str | None = _hidden()
    midas: MidasRecord | None = _hidden()
    excluded: list[SpanRecord] = _list()
    slow_slips: list[SlowSlipRecord] = _list()
    segments: list[SegmentRecord] = _list()
    edits: list[str] = _list()
    unfiltered_velocity: float | None = _hidden()
    unfiltered_velocity_sigma: float | None = _hidden()
    plate_velocity: float | None = _hidden()
    subtracted: dict[str, str] = dataclasses.field(default_factory=dict, repr=False)
    velocity_doubt: float | None = _hidden()
    n_excluded: int = dataclasses.field(default=0, repr=False)
    no_single_velocity: bool = dataclasses.field(default=False, repr=False)
    left_trend: DepartureRecord | None = _hidden()
    n_visits: int | None = _hidden()
    predictions: list[PredictionRecord] = _list()
    prediction_band: list[PredictionRecord] = _list()

    @property
    def ok(self) -> bool:
        return self.status == "ok"

    @property
    def shows_noise(self) -> bool:
        """Whether it has a wavelet variance, which a campaign lacks."""
        return bool(self.wavelet and self.wavelet["variance"])

    def model(self, mjd: Times) -> np.ndarray:
        """The fitted trajectory in mm at the epochs `mjd` (n,)."""
        if not self.ok:
            raise ValueError(f"{self.station} {self.component} was not fitted: {self.error}")
        values = [item["value"] or 0.0 for term in self.terms for item in term["coefficients"]]
        return stack_columns(map(restore_term, self.terms), design_epochs(mjd)) @ values

    def series(self, station: Station) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The epochs that this result covers, their values, and which of them were not fitted.

        Those are the outliers, and the epochs that `is_excluded` tells.
        """
        if not self.ok or self.component not in station.components:
            raise ValueError(f"there is no fit of {station.name} {self.component}")
        assert self.start_mjd is not None and self.end_mjd is not None
        values, margin = (
            station.values[station.components.index(self.component)],
            station.period / 4,
        )
        covered = (station.mjd > self.start_mjd - margin) & (station.mjd < self.end_mjd + margin)
        outlier = np.zeros(len(values), bool)
        outlier[np.searchsorted(station.mjd, np.array(self.outlier_mjd) - margin)] = True
        values = values[covered] - sum(map(unpack, self.subtracted.values()))
        seen = ~np.isnan(values)
        mjd = station.mjd[covered][seen]
        return mjd, values[seen], outlier[covered][seen] | self.is_excluded(mjd)

    def is_excluded(self, mjd: np.ndarray) -> np.ndarray:
        """Which of the epochs `mjd` (n,) lie in a stretch that is `excluded`."""
        inside = [(span["start_mjd"] <= mjd) & (mjd <= span["end_mjd"]) for span in self.excluded]
        return np.any([np.zeros(len(mjd), bool), *inside], axis=0)

    def subtracted_series(self, name: str = "common_mode") -> tuple[np.ndarray, np.ndarray]:
        """Epochs and mm of the subtracted `common_mode`, `loading`, `model` or `reference`."""
        if name not in self.subtracted:
            raise ValueError(f"no {name} was subtracted from {self.station} {self.component}")
        assert self.start_mjd is not None and self.end_mjd is not None
        values = unpack(self.subtracted[name])
        return np.linspace(self.start_mjd, self.end_mjd, len(values)), values

    def row(self) -> Record:
        """The flat form of the CSV and the DataFrame."""
        return flat_row(vars(self))


def sorted_messages(messages: Iterable[str]) -> Record:
    """The fields `warnings` and `notes`."""
    messages = list(messages)
    return {
        "warnings": [text for text in messages if not isinstance(text, Note)],
        "notes": [str(text) for text in messages if isinstance(text, Note)],
    }


def identify(station: Station, component: str) -> Record:
    """The fields of a result that say whose it is."""
    names = ("file", "latitude", "longitude", "checksum", "unit", "frame")
    return {"station": station.name, "component": component, "parts": list(station.parts)} | {
        k: getattr(station, k) for k in names
    }


@dataclasses.dataclass(frozen=True)
class Site:
    """The results of one station's components."""

    name: str
    latitude: float | None
    longitude: float | None
    results: list[SeriesResult]

    def continues(self, result: SeriesResult) -> bool:
        same = (result.file, result.station) == (self.results[0].file, self.name)
        return same and all(result.component != other.component for other in self.results)

    @property
    def ok(self) -> bool:
        return all(result.ok for result in self.results)

    @property
    def fitted(self) -> dict[str, SeriesResult]:
        return {str(result.component): result for result in self.results if result.ok}

    @property
    def no_single_velocity(self) -> bool:
        return any(result.no_single_velocity for result in self.results)

    @property
    def has_arrow(self) -> bool:
        """Whether it has a position, and east and north velocities."""
        return self.latitude is not None and {"east", "north"} <= {*self.fitted}

    @property
    def messages(self) -> list[str]:
        """Errors, then warnings; each once, with its components unless it concerns them all."""
        failures = [(r, f"failed: {r.error}") for r in self.results if not r.ok]
        return self._gathered(failures + [(r, text) for r in self.results for text in r.warnings])

    @property
    def notes(self) -> list[str]:
        return self._gathered([(r, text) for r in self.results for text in r.notes])

    @property
    def concern(self) -> tuple[bool, float]:
        """Orders stations by their need of a look: failures, then how far a velocity may be off."""
        doubts = (r.velocity_doubt or r.velocity_sigma or 0.0 for r in self.results)
        return not self.ok, max(doubts)

    def _gathered(self, said: list[tuple[SeriesResult, str]]) -> list[str]:
        owners: dict[str, list[str]] = {}
        for result, text in said:
            owners.setdefault(text, []).append(str(result.component))
        return [
            text if len(names) >= len(self.results) else f"{', '.join(names)}: {text}"
            for text, names in owners.items()
        ]


@dataclasses.dataclass(frozen=True, repr=False)
class NetworkResult:
    """A sequence of `SeriesResult`.

    Attributes:
        results: a list, in the order of the input.
        settings: the options that gave them, as plain values.
        version: of this package, when they were fitted.
        plate: the rotation that was taken from the velocities, or None.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> station = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1500))
        >>> network = gx.fit_network(station)
        >>> network.to_dataframe().component.tolist()
        ['value']
    """

    results: list[SeriesResult]
    settings: Record
    version: str
    plate: PlateRecord | None = None

    def __iter__(self) -> Iterator[SeriesResult]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> SeriesResult:
        return self.results[index]

    def __repr__(self) -> str:
        fitted = sum(result.ok for result in self)
        return f"<NetworkResult: {fitted} of {len(self)} series fitted>"

    def sites(self) -> list[Site]:
        """The results of each input, in order. Two files of one station stay apart."""
        sites: list[Site] = []
        for result in self:
            if sites and sites[-1].continues(result):
                sites[-1].results.append(result)
            else:
                sites.append(Site(result.station, result.latitude, result.longitude, [result]))
        return sites

    def to_dataframe(self) -> "pandas.DataFrame":
        """A pandas DataFrame with one row for each series."""
        import pandas

        rows = [result.row() for result in self]
        return pandas.DataFrame(rows, columns=column_order(rows))

    def to_xarray(self) -> "xarray.Dataset":
        """The numbers of `to_dataframe` over the dimensions `station` and `component`."""
        sites = [list(map(vars, site.results)) for site in self.sites()]
        attributes = {"version": self.version, "settings": json.dumps(self.settings)}
        return as_dataset(self.to_dataframe(), sites, attributes)
