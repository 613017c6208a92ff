"""The choices that shape a network's fit, with their defaults.

The command's help reads them, so the noise models, and with them JAX, are imported on use.
"""

import dataclasses
import hashlib
import json
import numbers
import re
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.choices import DEFAULT_ITERATIONS, DEFAULT_METHOD, Errors, Method
from gmwmx_jax.gnss.dates import parse_date
from gmwmx_jax.gnss.edits import Span, span
from gmwmx_jax.gnss.epochs import Time, one_or_many
from gmwmx_jax.gnss.events import Event, as_events
from gmwmx_jax.gnss.terms import SEASONS, Regressor, Term, check_interval, describe_term
from gmwmx_jax.gnss.terms.secular import as_periods

if TYPE_CHECKING:
    from gmwmx_jax.noise.base import Noise

NoiseChoice: TypeAlias = "str | Noise | Sequence[str | Noise] | None"
Offsets: TypeAlias = Time | Event | Sequence[Time | Event]
Postseismic = Literal["auto", "none", "log", "exp", "log+exp"]
Earthquakes = Literal["all", "significant"]
Stretches = Literal["remove", "keep"]
Precision = Literal["float64", "float32"]
Weights = Literal["equal", "formal"]

DEFAULT_NOISE = "white+powerlaw"
STACK_NOISE = "white+flicker"  # a few hundred dates hardly determine d
LOADS = ("air", "ocean", "water")
CHOICES: dict[str, tuple[str, ...]] = {
    "method": get_args(Method),
    "errors": get_args(Errors),
    "postseismic": get_args(Postseismic),
    "earthquakes": get_args(Earthquakes),
    "bad_stretches": get_args(Stretches),
    "precision": get_args(Precision),
    "weights": get_args(Weights),
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """The options of `fit_network`, which describes them, checked and with dates as MJD."""

    noise: NoiseChoice = None
    iterations: int = DEFAULT_ITERATIONS
    method: Method = DEFAULT_METHOD
    start: Any = None
    end: Any = None
    keep_outliers: bool = False
    offsets: Any = ()
    periods: Any = SEASONS
    degree: int = 1
    terms: Sequence[Term] = ()
    postseismic: Postseismic = "auto"
    earthquakes: Earthquakes = "all"
    min_magnitude: float | None = None
    earthquake_radius: float | None = None
    find_offsets: bool = False
    false_alarm: float = 0.05
    precision: Precision = "float64"
    errors: Errors | None = None  # None leaves it to `errors_for`
    exclude: Any = ()
    bad_stretches: Stretches | None = None  # None leaves it to `removes_stretches`
    loading: str | Sequence[str] = ()
    relative_to: str | None = None
    common_mode: bool = False
    common_mode_radius: float = 1000.0  # km
    weights: Weights = "equal"
    rate_every: float | None = None  # years
    predict: Any = ()
    setup_error: float = 1.0  # mm

    def __post_init__(self) -> None:
        self._check()
        start, end = (None if date is None else parse_date(date) for date in (self.start, self.end))
        if start is not None and end is not None and start > end:
            raise InputError(f"the start {self.start} is after the end {self.end}")
        # Whoever names a model or a method means to compare it, and gets it as it stands.
        is_plain = self.names_noise or self.method != "corrected"
        if self.errors is None and is_plain:
            vars(self).update(errors="model")
        if self.bad_stretches is None and (
            self.keep_outliers or (is_plain and not self.find_offsets)
        ):
            vars(self).update(bad_stretches="keep")
        if self.rate_every and self.postseismic == "auto":  # the rates are to show the relaxation
            vars(self).update(postseismic="none")
        vars(self).update(
            start=start,
            end=end,
            offsets=tuple(event.mjd for event in as_events(self.offsets, "user")),
            periods=as_periods(self.periods),
            loading=_loads(self.loading),
            terms=tuple(self.terms),
            exclude=_spans(self.exclude),
            predict=tuple(map(parse_date, one_or_many(self.predict))),
        )

    def _check(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in (*allowed, getattr(Settings, name)):
                raise InputError(f"{name} must be one of {', '.join(allowed)}")
        for name, most in (("iterations", 100), ("degree", 10)):
            value = getattr(self, name)
            if not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
                raise InputError(f"{name} must be a whole number from 1 to {most}, not {value}")
        check_interval(self.rate_every)
        if self.rate_every and self.degree > 1:
            raise InputError("choose between a rate for each interval and a higher degree")
        if not 0 <= self.setup_error < np.inf:
            raise InputError(f"the error of setting up must not be negative: {self.setup_error}")
        if not 0 < self.false_alarm < 1:
            raise InputError(f"the false-alarm rate must lie between 0 and 1: {self.false_alarm}")
        if self.earthquake_radius is not None and not 0 <= self.earthquake_radius < np.inf:
            raise InputError(
                f"the earthquake radius must not be negative: {self.earthquake_radius}"
            )
        if not 0 < self.common_mode_radius < np.inf:
            raise InputError(
                f"the common mode's radius must be positive: {self.common_mode_radius}"
            )
        if self.common_mode and self.relative_to:
            raise InputError("differences from a station have no common mode: choose one of them")
        if not all(isinstance(term, Term) for term in self.terms):
            raise InputError("terms must be such as Logarithmic(...) or Regressor(...)")
        if not self.models:
            raise InputError("name at least one noise model")
        self._check_models()

    def _check_models(self) -> None:
        from gmwmx_jax.noise.arma import is_white

        for noise in self.models:
            if self.weights == "formal" and not any(map(is_white, noise)):
                raise InputError(f"formal weights scale the white noise, and {noise} has none")
            is_markov = all(process.unit_markov for process in noise)
            if self.method == "mle" and self.precision != "float64" and not is_markov:
                raise InputError(f"the method mle needs float64 precision for {noise}")

    @cached_property
    def models(self) -> tuple["Noise", ...]:
        """The noise models to compare; usually one."""
        import jax

        from gmwmx_jax.estimator.selection import CANDIDATES
        from gmwmx_jax.noise.base import Noise, as_model
        from gmwmx_jax.noise.names import parse_noise

        noise = DEFAULT_NOISE if self.noise is None else self.noise
        models: list[Noise] = []
        for item in [noise] if isinstance(noise, str | Noise | type) else noise:
            if isinstance(item, Noise | type):
                models.append(jax.tree.map(np.asarray, as_model(item)))
                continue
            names = CANDIDATES if _is_auto(item) else re.split(r",(?![^(]*\))", str(item))
            try:
                models.extend(map(parse_noise, names))
            except ValueError as error:
                raise InputError(str(error)) from None
        return tuple(models)

    def model_named(self, name: str) -> "Noise":
        """That one of the `models` which a result names."""
        from gmwmx_jax.noise.names import spell_noise

        return {spell_noise(noise): noise for noise in self.models}[name]

    @property
    def names_noise(self) -> bool:
        return self.noise is not None and not _is_auto(self.noise)

    @property
    def knows_noise(self) -> bool:
        """Whether every parameter of the noise is given."""
        return not any(noise.free for noise in self.models)

    def errors_for(self, period: float) -> Errors:
        """The kind of error bars at this sampling. The family was tried on days and weeks only."""
        return self.errors or ("averaged" if 0.99 < period < 7.01 else "model")

    def removes_stretches(self, period: float) -> bool:
        """The rules count in days, and were tried on daily positions only."""
        return self.bad_stretches != "keep" and period == 1

    def describe(self) -> dict[str, Any]:
        """Plain values for the results file."""
        from gmwmx_jax.noise.names import spell_noise

        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)} | {
            "noise": ",".join(map(spell_noise, self.models)),
            "terms": [_summary(term) for term in self.terms],
            "exclude": [item[:2] for item in self.exclude],
        }
        return json.loads(json.dumps(values, default=lambda number: number.item()))


def _summary(term: Term) -> dict[str, Any]:
    record = describe_term(term)
    if isinstance(term, Regressor):
        data = np.array([record.pop("mjd"), record.pop("values")])
        record["checksum"] = hashlib.sha256(data.tobytes()).hexdigest()
    return record


def _spans(pairs: Any) -> tuple[Span, ...]:
    """From one pair of dates, or several."""
    pairs = list(pairs)
    pairs = [pairs] if pairs and len(one_or_many(pairs[0])) == 1 else pairs
    if any(len(one_or_many(pair)) != 2 for pair in pairs):
        raise InputError("exclude takes pairs of dates: the first and last day to leave out")
    return tuple(span(*pair) for pair in pairs)


def _loads(loading: str | Sequence[str]) -> tuple[str, ...]:
    names = re.findall(r"[^+,\s]+", loading) if isinstance(loading, str) else loading
    if not {name.lower() for name in names} <= {*LOADS}:
        raise InputError(f"loading must be a sum of {', '.join(LOADS)}, not {loading!r}")
    return tuple(dict.fromkeys(name.lower() for name in names))


def _is_auto(noise: object) -> bool:
    return isinstance(noise, str) and noise.strip().lower() == "auto"
