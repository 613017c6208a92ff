"""Terms of a trajectory. Each gives its own columns, and their names and units."""

import contextlib
import dataclasses
import inspect
import json
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np

from gmwmx_jax.gnss.dates import YEAR, iso_date, parse_date
from gmwmx_jax.gnss.epochs import date_among, design_epochs, one_or_many
from gmwmx_jax.gnss.errors import InputError

PHASE_ORIGIN = 51544.0
SEASONS = (YEAR, YEAR / 2)
SAME_TIME = 1e-6  # days; an epoch this close before a date counts as on it


def _namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is a JAX array, so that a term can be differentiated."""
    spaces = [v.__array_namespace__() for v in values if hasattr(v, "__array_namespace__")]
    return next((space for space in spaces if space is not np), np)


KINDS: dict[str, Any] = {}  # every subclass of `Term`, by its `kind`


def is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == __name__.partition(".")[0]


class Term:
    """Part of a trajectory, linear in its coefficients."""

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        """A subclass has its own `kind`, by default its name, under which results find it again."""
        cls.kind = vars(cls).get("kind", cls.__name__.lower())
        if cls.kind not in KINDS or not is_built_in(KINDS[cls.kind]):
            KINDS[cls.kind] = cls

    def among(self, epochs: np.ndarray) -> "Term":
        """The term for these epochs, which tell whether a number of its own is a decimal year."""
        return self

    def columns(self, mjd: np.ndarray) -> list[Any]:
        raise NotImplementedError

    def labels(self) -> list[tuple[str, str]]:
        """Each coefficient's name and unit."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Polynomial(Term):
    """Powers of the time in years from `reference`, up to `degree`."""

    degree: int
    reference: float

    kind = "polynomial"

    def columns(self, mjd: np.ndarray) -> list[Any]:
        years = (mjd - self.reference) / YEAR
        return [years**power for power in range(self.degree + 1)]

    def labels(self) -> list[tuple[str, str]]:
        higher = [(f"t^{k}", f"mm/yr^{k}") for k in range(2, self.degree + 1)]
        return [("intercept", "mm"), ("velocity", "mm/yr"), *higher][: self.degree + 1]


@dataclasses.dataclass(frozen=True)
class Periodic(Term):
    """A sine and a cosine with a period of `days`, in phase from MJD 51544."""

    days: float

    kind = "periodic"

    def __post_init__(self) -> None:
        _check_days(self.days)

    def columns(self, mjd: np.ndarray) -> list[Any]:
        angle, arrays = 2 * np.pi * (mjd - PHASE_ORIGIN) / self.days, _namespace(mjd, self.days)
        return [arrays.sin(angle), arrays.cos(angle)]

    def labels(self) -> list[tuple[str, str]]:
        return [(f"{wave} {self.days:g} d", "mm") for wave in ("sin", "cos")]


def _check_days(days: Any) -> None:
    if isinstance(days, int | float) and not 0 < days < np.inf:
        raise InputError(f"a period or time constant must be a positive number of days, not {days}")


@dataclasses.dataclass(frozen=True)
class Dated(Term):
    """A term that begins at `mjd`, which may be given as a date such as `"2011-03-11"`."""

    mjd: Any

    unit: ClassVar[str] = "mm"

    def __post_init__(self) -> None:
        if not isinstance(self.mjd, int | float | np.number) and _namespace(self.mjd) is np:
            object.__setattr__(self, "mjd", parse_date(self.mjd))

    def labels(self) -> list[tuple[str, str]]:
        return [(f"{self.kind} {iso_date(self.mjd)}", self.unit)]

    def among(self, epochs: np.ndarray) -> Term:
        if (
            not isinstance(self.mjd, int | float | np.number)
            or date_among(float(self.mjd), epochs) == self.mjd
        ):
            return self
        return dataclasses.replace(self, mjd=date_among(float(self.mjd), epochs))

    def elapsed(self, mjd: np.ndarray) -> Any:
        return _namespace(mjd, self.mjd).maximum(mjd - self.mjd, 0)


@dataclasses.dataclass(frozen=True)
class Offset(Dated):
    """A jump: one at and after `mjd`."""

    kind = "offset"

    def columns(self, mjd: np.ndarray) -> list[Any]:
        return [1.0 * (mjd >= self.mjd - SAME_TIME)]


@dataclasses.dataclass(frozen=True)
class VelocityChange(Dated):
    """A change of velocity at `mjd`. The trend is then the velocity before the first change."""

    kind = "velocity_change"
    unit = "mm/yr"

    def columns(self, mjd: np.ndarray) -> list[Any]:
        return [self.elapsed(mjd) / YEAR]


@dataclasses.dataclass(frozen=True)
class Gradual(Dated):
    """A motion with a time constant of `days`. `fit_network` estimates one that is left out."""

    days: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_days(self.days)

    def curve(self, mjd: np.ndarray, days: Any) -> Any:
        raise NotImplementedError

    def columns(self, mjd: np.ndarray) -> list[Any]:
        if self.days is None:
            raise InputError(f"{self} needs its time constant, days=, outside fit_network")
        return [self.curve(mjd, self.days)]


@dataclasses.dataclass(frozen=True)
class Logarithmic(Gradual):
    """Post-seismic relaxation log(1 + (t - mjd) / days)."""

    kind = "log"

    def curve(self, mjd: np.ndarray, days: Any) -> Any:
        scaled = self.elapsed(mjd) / days
        return _namespace(scaled).log1p(scaled)


@dataclasses.dataclass(frozen=True)
class Exponential(Gradual):
    """Post-seismic relaxation 1 - exp(-(t - mjd) / days)."""

    kind = "exp"

    def curve(self, mjd: np.ndarray, days: Any) -> Any:
        scaled = self.elapsed(mjd) / days
        return -_namespace(scaled).expm1(-scaled)


@dataclasses.dataclass(frozen=True)
class SlowSlip(Gradual):
    """A slow step (1 + tanh((t - mjd) / days)) / 2, half complete at `mjd`."""

    kind = "tanh"

    def curve(self, mjd: np.ndarray, days: Any) -> Any:
        scaled = (mjd - self.mjd) / days
        return (1 + _namespace(scaled).tanh(scaled)) / 2


@dataclasses.dataclass(frozen=True, eq=False)
class Regressor(Term):
    """A series of the user's, such as a loading model, interpolated linearly between its epochs.

    `unit` is that of `values`. In `fit_network`, naming a `station` or a `component` confines the
    term to it.
    """

    name: str
    mjd: Any
    values: Any
    unit: str = "mm"
    station: str | None = None
    component: str | None = None

    kind = "regressor"

    def __post_init__(self) -> None:
        mjd, values = design_epochs(self.mjd), np.asarray(self.values, float)
        if mjd.ndim != 1 or mjd.shape != values.shape:
            raise InputError(f"regressor {self.name}: mjd and values must both have the shape (n,)")
        known = np.flatnonzero(np.isfinite(mjd + values))
        if len(known) < 2:
            raise InputError(f"regressor {self.name} has fewer than two values")
        order = known[np.argsort(mjd[known])]
        vars(self).update(mjd=mjd[order], values=values[order])

    def columns(self, mjd: np.ndarray) -> list[Any]:
        """NaN more than one of its own steps outside the regressor's span."""
        step = np.median(np.diff(self.mjd))
        covered = (mjd >= self.mjd[0] - step) & (mjd <= self.mjd[-1] + step)
        return [np.where(covered, np.interp(mjd, self.mjd, self.values), np.nan)]

    def labels(self) -> list[tuple[str, str]]:
        return [(self.name, f"mm/{self.unit}")]


@dataclasses.dataclass(frozen=True, eq=False)
class _Tabulated(Term):
    """A user's term whose class is not at hand, from the columns that its result stored."""

    mjd: list[float]
    table: list[list[float]]

    def columns(self, mjd: np.ndarray) -> list[Any]:
        return [Regressor("", self.mjd, row).columns(mjd)[0] for row in self.table]


def describe_term(term: Term, epochs: np.ndarray | None = None) -> dict[str, Any]:
    """Plain values from which `restore_term` builds the term again.

    A user's term also keeps its columns at the `epochs`, so that its result opens anywhere.
    """
    record = {key: _plain(value) for key, value in vars(term).items()} | {"kind": term.kind}
    if epochs is not None and not is_built_in(type(term)):
        columns = np.nan_to_num(np.array(term.columns(epochs), float))
        record["tabulated"] = {"mjd": epochs.tolist(), "table": columns.tolist()}
    return {"kind": term.kind} | record


def _plain(value: Any) -> Any:
    """What JSON can hold, or else the name of the value's type."""
    try:
        return json.loads(json.dumps(np.asarray(value).tolist(), allow_nan=False))
    except (TypeError, ValueError):
        return f"<{type(value).__name__}>"


def restore_term(record: dict[str, Any]) -> Term:
    """A user's class serves if it is defined and gives the stored columns; else those do."""

    def build() -> Term:
        kind = KINDS[record["kind"]]
        return kind(**{k: record[k] for k in inspect.signature(kind).parameters if k in record})

    if "tabulated" not in record:
        if record["kind"] not in KINDS:
            raise InputError(
                f"the term {record['kind']!r} is unknown here; define it, or fit again"
            )
        return build()
    stored = _Tabulated(**record["tabulated"])
    with contextlib.suppress(Exception):  # whatever the user's class does with other arguments
        if np.allclose((term := build()).columns(np.array(stored.mjd)), stored.table):
            return term
    return stored


def stack_columns(terms: Iterable[Term], mjd: np.ndarray) -> Any:
    columns = [column for term in terms for column in term.columns(mjd)]
    return _namespace(*columns).stack(columns).T


def design_matrix(
    mjd: Any,
    offsets: Iterable[Any] = (),
    *,
    periods: Sequence[float] = SEASONS,
    degree: int = 1,
    terms: Iterable[Term] = (),
    reference: float | None = None,
) -> Any:
    """The design (n, p) of a trajectory at the epochs `mjd` (n,).

    Its columns are the intercept at `reference` (by default the middle of the record), the trend
    per year, higher powers up to `degree`, a sine and a cosine for each period in days, a step for
    each offset, and then the other `terms`. It is a NumPy array unless a value is traced.

    >>> gx.design_matrix(51544.0 + np.arange(730), offsets=[52000.0]).shape
    (730, 7)
    """
    if not _is_traced(mjd):
        mjd = design_epochs(mjd)  # in NumPy, since float32 would round an MJD to six minutes
    if mjd.ndim != 1 or mjd.size == 0:
        raise ValueError(f"mjd must have shape (n,) and not be empty, got {mjd.shape}")
    if degree < 0:
        raise ValueError(f"degree must not be negative, got {degree}")
    middle = Offset((mjd.min() + mjd.max()) / 2 if reference is None else reference)
    steps = [Offset(getattr(offset, "mjd", offset)) for offset in one_or_many(offsets)]
    origin, *dated = (t if _is_traced(mjd) else t.among(mjd) for t in (middle, *steps, *terms))
    return stack_columns(
        [Polynomial(degree, vars(origin)["mjd"]), *map(Periodic, periods), *dated], mjd
    )


def _is_traced(values: Any) -> bool:
    if _namespace(values) is np:
        return False
    try:
        np.asarray(values)
    except TypeError:
        return True
    return False
