"""The options that say what to fit, shared by the commands."""

import argparse
import dataclasses
import glob
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmwmx_jax.cli.reading import add_reading_arguments, reading_options
from gmwmx_jax.cli.runtime import add_runtime_arguments
from gmwmx_jax.gnss.errors import InputError

if TYPE_CHECKING:
    from gmwmx_jax.io.job import Job

_GRADUAL = {
    "log": "logarithmic relaxation from DATE; the time constant is estimated unless given",
    "exp": "exponential relaxation, likewise",
    "tanh": "slow slip centred on DATE, likewise",
}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("noise and method").add_argument
    add(
        "--noise",
        metavar="MODEL",
        help="a sum of white, powerlaw, flicker, randomwalk, matern, fgn, ar1, arma(P,Q), ggm and "
        "quantization (default white+powerlaw); models separated by commas, or auto, to compare",
    )
    add(
        "--errors",
        choices=("averaged", "model"),
        help="error bars from an average over noise models, or from the fitted one alone (default: "
        "averaged for daily and weekly series, unless a model or another method is named)",
    )
    add("--iterations", type=int, metavar="N", help="1 for GMWMX-1, 2 for GMWMX-2 (the default)")
    add("--method", choices=("corrected", "paper", "mle"), help="default corrected")
    add("--precision", choices=("float64", "float32"), help="default float64")

    add = parser.add_argument_group("data").add_argument
    add(
        "--start", metavar="DATE", help="first day to use: 2011-03-11, 11MAR11, MJD or decimal year"
    )
    add("--end", metavar="DATE", help="last day to use")
    add("--keep-outliers", action="store_true", help="screen nothing out")
    add("--positions", metavar="FILE", help="station list with latitudes and longitudes")

    add = parser.add_argument_group("offsets").add_argument
    add(
        "--steps",
        action="append",
        metavar="FILE",
        help="NGL steps, GAGE off, or a station-and-date list",
    )
    add(
        "--offset",
        action="append",
        dest="offsets",
        metavar="DATE",
        help="an offset at every station",
    )
    add("--min-magnitude", type=float, metavar="M", help="ignore smaller earthquakes")
    add(
        "--earthquake-radius",
        type=float,
        metavar="F",
        help="ignore earthquakes beyond F times NGL's distance for their magnitude",
    )
    add(
        "--earthquakes",
        choices=("all", "significant"),
        help="keep all (the default), or only those that moved the station",
    )
    add("--find-offsets", action="store_true", help="search for offsets that are not listed")
    add(
        "--false-alarm",
        type=float,
        metavar="P",
        help="chance of a false find in a record (default 0.05)",
    )

    add = parser.add_argument_group("trajectory").add_argument
    add(
        "--periods",
        type=_periods,
        metavar="DAYS",
        help="separated by commas, or none (default 365.25,182.625)",
    )
    add("--degree", type=int, metavar="N", help="of the polynomial trend (default 1)")
    add(
        "--velocity-change",
        action="append",
        default=[],
        metavar="DATE",
        help="a change of velocity",
    )
    for kind, meaning in _GRADUAL.items():
        add(f"--{kind}", action="append", default=[], metavar="DATE[,DAYS]", help=meaning)
    add(
        "--postseismic",
        choices=("auto", "none", "log", "exp", "log+exp"),
        help="relaxation after large earthquakes: where significant (auto), never, or in this form",
    )
    add(
        "--regressor",
        action="append",
        default=[],
        metavar="FILE",
        help="a series to regress on; {station} in the path stands for each station's name",
    )
    add_reading_arguments(parser)
    add_runtime_arguments(parser)


def _periods(text: str) -> list[float]:
    try:
        return [] if text.lower() == "none" else [float(days) for days in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("write days such as 365.25,182.625, or none") from None


def regressor_files(args: argparse.Namespace) -> list[tuple[str, str | None]]:
    """Each file, and the station that its path names."""
    files: list[tuple[str, str | None]] = []
    for pattern in (str(Path(given)) for given in args.regressor):
        pieces = pattern.split("{station}")
        paths = sorted(glob.glob("*".join(map(glob.escape, pieces))))  # noqa: PTH207 (may be absolute)
        if not paths:
            raise InputError("no such regressor file", pattern)
        for path in paths:
            match = re.fullmatch("(.*)".join(map(re.escape, pieces)), path)
            files.append((path, match[1] if match and len(pieces) > 1 else None))
    return files


def model_inputs(args: argparse.Namespace) -> list[str | None]:
    return [*(args.steps or ()), args.positions, *(path for path, _ in regressor_files(args))]


def _terms(args: argparse.Namespace) -> list[Any]:
    from gmwmx_jax.gnss.terms import KINDS, Regressor, VelocityChange
    from gmwmx_jax.io.read import read

    terms: list[Any] = list(map(VelocityChange, args.velocity_change))
    for kind in _GRADUAL:
        for text in getattr(args, kind):
            date, _, days = text.partition(",")
            try:
                terms.append(KINDS[kind](date, float(days) if days else None))
            except ValueError as error:
                raise InputError(f"--{kind} {text}: write DATE or DATE,DAYS ({error})") from None
    for path, station in regressor_files(args):
        series = read(path, unit=args.unit or "mm")
        for component, values in zip(series.components, series.values, strict=True):
            own = component if component in ("east", "north", "up") else None
            name = Path(path).stem if own or component == "value" else component
            terms.append(Regressor(name, series.mjd, values, "mm", station, own))
    return terms


def build_job(args: argparse.Namespace) -> "Job":
    from gmwmx_jax.gnss.settings import Settings
    from gmwmx_jax.io.job import Job

    names = [field.name for field in dataclasses.fields(Settings)]
    given = {name: value for name in names if (value := getattr(args, name, None)) is not None}
    return Job(
        Settings(**given, terms=_terms(args)), args.steps, args.positions, reading_options(args)
    )
