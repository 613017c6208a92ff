"""Hector's control files, and the `gmwmx` command that does the same.

The keywords and their defaults are those of Hector's manual, version 3.2, section 10.
"""

import re
import shlex
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

from gmwmx_jax.gnss.labels import MILLIMETRES, unit_of

_PROCESSES = {
    "white": "white",
    "powerlaw": "powerlaw",
    "powerlawapprox": "powerlaw",
    "flicker": "flicker",
    "flickerggm": "flicker",
    "randomwalk": "randomwalk",
    "randomwalkggm": "randomwalk",
    "ggm": "ggm",
    "matern": "matern",
    "ar1": "ar1",
    "arma": "arma",
}
_AS_POWER_LAW = 1e-4  # the 1 - φ below which a record cannot tell GGM from a power law
# These steer how Hector computes or what it prints, and not what is fitted.
_IDLE = (
    "interpolate ts_format timeunit verbose json plotname likelihoodmethod randomisefirstguess "
    "tolerance maxiterations timenoisestart"
)
# Here the lines in a file's header always count.
_ALWAYS = ("estimateoffsets", "estimatepostseismic", "estimateslowslipevent", "estimatemultitrend")


class Translation(NamedTuple):
    command: str
    lacking: list[str]  # the settings that have no counterpart


def is_control_file(head: str) -> bool:
    keys = {key.lower() for key in re.findall(r"^[ \t]*([A-Za-z]\w+)[ \t]+\S", head, re.M)}
    others = {"datadirectory", "outputfile", "noisemodels", "physicalunit"}
    return bool(keys & {"datafile", "simulationdir"} and keys & others)


class _Settings:
    """A file's settings by their keywords in lower case. Those that are never taken remain."""

    def __init__(self, text: str) -> None:
        rows = (line.partition("#")[0].split() for line in text.split("\n"))
        self.rest = {
            row[0].lower(): row for row in rows if row and row[0].lower() not in _IDLE.split()
        }
        self.lacking: list[str] = []

    def peek(self, key: str, default: str = "") -> str:
        return " ".join(self.rest.get(key, [key, default])[1:])

    def take(self, key: str, default: str = "") -> str:
        value = self.peek(key, default)
        self.rest.pop(key, None)
        return value

    def is_on(self, key: str) -> bool:
        return self.take(key).lower() == "yes"

    def number(self, key: str, default: float | None = None) -> float | None:
        """It stays untaken, and so does one that is no number."""
        try:
            return float(self.peek(key))
        except ValueError:
            return default


def translate(text: str, name: str) -> Translation:
    """For the content and the name of a control file. Paths stay relative to Hector's folder."""
    settings = _Settings(text)
    words = _simulation(settings) if "simulationdir" in settings.rest else _fit(settings, name)
    rest = [" ".join(row) for row in settings.rest.values()]
    return Translation(shlex.join(["gmwmx", *words]), [*settings.lacking, *rest])


def _simulation(settings: _Settings) -> list[str]:
    words = ["simulate", settings.take("simulationdir"), "--gaps", "0", "--offsets", "0"]
    words += ["--stations", settings.take("numberofsimulations", "1")]
    if settings.number("samplingperiod", 1) == 1 and (days := settings.number("numberofpoints")):
        words += ["--years", f"{days / 365.25:.4g}"]
        settings.take("samplingperiod"), settings.take("numberofpoints")
    return words


def _fit(settings: _Settings, name: str) -> list[str]:
    folder = settings.take("datadirectory", ".")
    is_spectrum = "spectrum" in name.lower()
    words = ["plot" if is_spectrum else "fit", str(PurePath(folder, settings.take("datafile")))]
    if column := settings.take("columnname"):
        words += ["--columns", column]
    words += _unit(settings)
    if is_spectrum:
        return words
    screens = bool({"iq_factor", "spike_factor"} & settings.rest.keys())
    if settings.number("iq_factor") == 3:
        settings.take("iq_factor")
    words += [*_noise(settings), *_trajectory(settings, folder)]
    if "findoffset" in name.lower() or {"offsetthreshold", "maxoffsets"} & settings.rest.keys():
        words += ["--find-offsets", "--bad-stretches", "keep"]
    if not screens:
        words.append("--keep-outliers")
    if output := settings.take("outputfile"):
        words += ["--residuals", str(PurePath(output).parent), "--residuals-format", "mom"]
    return words


def _unit(settings: _Settings) -> list[str]:
    """Hector multiplies the file's numbers by ScaleFactor, which gives the PhysicalUnit."""
    unit = unit_of(f"unit {settings.peek('physicalunit', 'mm')}")
    size = MILLIMETRES.get(unit or "", 0) * (settings.number("scalefactor", 1) or 0)
    own = next((name for name, mm in MILLIMETRES.items() if abs(size / mm - 1) < 1e-9), None)
    if own or settings.number("scalefactor") == 1:
        settings.take("scalefactor")
    if unit:
        settings.take("physicalunit")
    return ["--unit", own] if own else []


def _noise(settings: _Settings) -> list[str]:
    names, is_restricted = settings.take("noisemodels").split(), settings.is_on("usermle")
    settings.lacking += [f"NoiseModels {name}" for name in names if name.lower() not in _PROCESSES]
    known = [_PROCESSES[name.lower()] for name in names if name.lower() in _PROCESSES]
    is_power_law = (settings.number("ggm_1mphi") or 1) < _AS_POWER_LAW
    if is_power_law:
        settings.take("ggm_1mphi")
        known = ["powerlaw" if name == "ggm" else name for name in known]
    spelt = [_process(name, settings) for name in sorted(known, key=lambda name: name != "white")]
    if names and not is_restricted:
        settings.lacking.append("useRMLE no")
    return ["--noise", "+".join(spelt), "--method", "mle"] if spelt else []


def _process(name: str, settings: _Settings) -> str:
    if name == "arma":
        return f"arma({settings.take('ar_p', '0')},{settings.take('ma_q', '0')})"
    if name in ("powerlaw", "ggm") and (kappa := settings.number("kappa_fixed")) is not None:
        settings.take("kappa_fixed")
        return f"{name}(d={-kappa / 2:g})"
    if name == "ar1" and (phi := settings.take("phi_ar1_fixed")):
        return f"ar1(phi={phi})"
    return name


def _trajectory(settings: _Settings, folder: str) -> Iterator[str]:
    seasons = {"seasonalsignal": "365.25", "halfseasonalsignal": "182.625"}
    periods = [days for key, days in seasons.items() if settings.is_on(key)]
    periods += settings.take("periodicsignals").split()
    yield from ("--periods", ",".join(dict.fromkeys(periods)) or "none")
    if (degree := settings.number("degreepolynomial", 1) or 0) >= 1:
        settings.take("degreepolynomial")
        yield from ("--degree", f"{degree:g}") * (degree > 1)
    for key in _ALWAYS:
        if settings.peek(key).lower() == "yes":
            settings.take(key)
    signals = PurePath(settings.take("multivariatedir", folder), settings.take("multivariatefile"))
    if settings.is_on("estimatemultivariate"):
        yield from ("--regressor", str(signals))
