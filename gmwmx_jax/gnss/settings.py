"""The choices that shape a network's fit."""

import dataclasses
import hashlib
import json
import numbers
import re
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from gmwmx_jax.estimator.averaging import ERRORS
from gmwmx_jax.estimator.selection import CANDIDATES
from gmwmx_jax.gnss.dates import parse_date
from gmwmx_jax.gnss.errors import InputError
from gmwmx_jax.gnss.station import as_events
from gmwmx_jax.gnss.terms import SEASONS, Periodic, Regressor, Term, describe_term
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.names import parse_noise, spell_noise

DEFAULT_NOISE = "white+powerlaw"
CHOICES = {
    "method": ("corrected", "paper", "mle"),
    "postseismic": ("auto", "none", "log", "exp", "log+exp"),
    "earthquakes": ("all", "significant"),
    "precision": ("float64", "float32"),
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keyword arguments of `fit_network`, checked. Dates become MJD and noise a tuple."""

    noise: Any = None
    iterations: int = 2
    method: str = "corrected"
    start: Any = None
    end: Any = None
    keep_outliers: bool = False
    offsets: Sequence[Any] = ()
    periods: Sequence[float] = SEASONS
    degree: int = 1
    terms: Sequence[Term] = ()
    postseismic: str = "auto"
    earthquakes: str = "all"
    min_magnitude: float | None = None
    earthquake_radius: float | None = None
    find_offsets: bool = False
    false_alarm: float = 0.05
    precision: str = "float64"
    errors: str | None = None  # None leaves it to `errors_for`

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in allowed:
                raise InputError(f"{name} must be one of {', '.join(allowed)}")
        if self.errors not in (None, *ERRORS):
            raise InputError(f"errors must be one of {', '.join(ERRORS)}")
        is_named = self.noise is not None and not _is_auto(self.noise)
        if self.errors is None and (is_named or self.method != "corrected"):
            vars(self).update(errors="model")
        for name, most in (("iterations", 100), ("degree", 10)):
            value = getattr(self, name)
            if not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
                raise InputError(f"{name} must be a whole number from 1 to {most}, not {value}")
        if not 0 < self.false_alarm < 1:
            raise InputError(f"the false-alarm rate must lie between 0 and 1: {self.false_alarm}")
        if self.earthquake_radius is not None and not 0 <= self.earthquake_radius < np.inf:
            raise InputError(
                f"the earthquake radius must not be negative: {self.earthquake_radius}"
            )
        if self.method == "mle" and self.precision != "float64":
            raise InputError("the method mle needs float64 precision")
        if not all(isinstance(term, Term) for term in self.terms):
            raise InputError("terms must be such as Logarithmic(...) or Regressor(...)")
        start, end = (None if date is None else parse_date(date) for date in (self.start, self.end))
        if start is not None and end is not None and start > end:
            raise InputError(f"the start {self.start} is after the end {self.end}")
        vars(self).update(
            noise=_models(DEFAULT_NOISE if self.noise is None else self.noise),
            start=start,
            end=end,
            offsets=tuple(event.mjd for event in as_events(self.offsets, "user")),
            periods=tuple(dict.fromkeys(Periodic(float(days)).days for days in self.periods)),
            terms=tuple(self.terms),
        )

    def errors_for(self, period: float) -> str:
        """The kind of error bars at this sampling. The family was tried on days and weeks only."""
        return self.errors or ("averaged" if 0.99 < period < 7.01 else "model")

    def describe(self) -> dict[str, Any]:
        """Plain values for the results file."""
        values = vars(self) | {
            "noise": ",".join(map(spell_noise, self.noise)),
            "terms": [_summary(term) for term in self.terms],
        }
        return json.loads(json.dumps(values, default=lambda number: number.item()))


def _summary(term: Term) -> dict[str, Any]:
    record = describe_term(term)
    if isinstance(term, Regressor):
        data = np.array([record.pop("mjd"), record.pop("values")])
        record["checksum"] = hashlib.sha256(data.tobytes()).hexdigest()
    return record


def _is_auto(noise: Any) -> bool:
    return isinstance(noise, str) and noise.strip().lower() == "auto"


def _models(noise: Any) -> tuple[Noise, ...]:
    given = [noise] if isinstance(noise, str | Noise) else list(noise)
    models: list[Noise] = []
    for item in given:
        if isinstance(item, Noise):
            models.append(jax.tree.map(np.asarray, item))
            continue
        names = CANDIDATES if _is_auto(item) else re.split(r",(?![^(]*\))", str(item))
        try:
            models.extend(map(parse_noise, names))
        except ValueError as error:
            raise InputError(str(error)) from None
    if not models:
        raise InputError("name at least one noise model")
    return tuple(models)
