"""The options that say what to fit, shared by the commands."""

import argparse
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmwmx_jax.cli.reading import add_reading_arguments, reading_options
from gmwmx_jax.cli.runtime import add_runtime_arguments
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.settings import CHOICES, DEFAULT_NOISE, LOADS, Settings
from gmwmx_jax.gnss.terms import KINDS, Dated, Gradual, Regressor, Term
from gmwmx_jax.gnss.terms.secular import NAMED_PERIODS, as_periods
from gmwmx_jax.noise import process_names

if TYPE_CHECKING:
    from gmwmx_jax.network.job import Job


def term_options() -> dict[str, type[Dated]]:
    """The terms that have an option, by its name in the parsed arguments."""
    return {
        k: term for k, term in KINDS.items() if issubclass(term, Dated) and vars(term).get("help")
    }


def _choice(name: str, meaning: str = "") -> dict[str, Any]:
    default = f"default {getattr(Settings, name)}"
    return {"choices": CHOICES[name], "help": f"{meaning} ({default})" if meaning else default}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("noise and method").add_argument
    add(
        "--noise",
        metavar="MODEL",
        help=f"a sum of {', '.join(process_names())}, as in {DEFAULT_NOISE} (the default) or "
        "white+arma(2,1); models separated by commas, or auto, to compare",
    )
    add(
        "--errors",
        choices=CHOICES["errors"],
        help="error bars from an average over noise models, or from the fitted one alone (default: "
        "averaged for daily and weekly series, unless a model or another method is named)",
    )
    add(
        "--iterations",
        type=int,
        metavar="N",
        help=f"1 for GMWMX-1, 2 for GMWMX-2 (default {Settings.iterations})",
    )
    add("--method", **_choice("method"))
    add("--weights", **_choice("weights", "formal scales the white noise by the file's sigmas"))
    add("--precision", **_choice("precision"))

    add = parser.add_argument_group("data").add_argument
    add_span_arguments(add)
    add("--keep-outliers", action="store_true", help="screen nothing out")
    add(
        "--bad-stretches",
        choices=CHOICES["bad_stretches"],
        help="stretches in which an instrument failed (default: remove, unless a model or "
        "another method is named without --find-offsets)",
    )
    add_exclude_argument(add, "station")
    add("--edits", metavar="FILE", help="decisions for single stations: spans, offsets, terms")
    add("--positions", metavar="FILE", help="station list with latitudes and longitudes")

    add = parser.add_argument_group("offsets").add_argument
    add(
        "--steps",
        action="append",
        metavar="FILE",
        help="NGL steps, GAGE off, or a station-and-date list",
    )
    add_offset_argument(add, "station")
    add("--min-magnitude", type=float, metavar="M", help="ignore smaller earthquakes")
    add(
        "--earthquake-radius",
        type=float,
        metavar="F",
        help="ignore earthquakes beyond F times NGL's distance for their magnitude",
    )
    add("--earthquakes", **_choice("earthquakes", "keep all, or only those that moved the station"))
    add("--find-offsets", action="store_true", help="search for offsets that are not listed")
    add(
        "--false-alarm",
        type=float,
        metavar="P",
        help=f"chance of a false find in a record (default {Settings.false_alarm})",
    )

    add = parser.add_argument_group("trajectory").add_argument
    add_trajectory_arguments(add)
    add(
        "--postseismic",
        **_choice(
            "postseismic",
            "relaxation after large earthquakes: where significant, never, or in this form",
        ),
    )
    add(
        "--regressor",
        action="append",
        default=[],
        metavar="FILE",
        help="a series to regress on; {station} in the path stands for each station's name",
    )

    add = parser.add_argument_group("prediction and campaigns").add_argument
    add(
        "--predict",
        action="append",
        metavar="DATE",
        help="the position on that day, with its error",
    )
    add(
        "--setup-error",
        type=float,
        metavar="MM",
        help="the sigma of setting up the antenna at each visit of a campaign "
        f"(default {Settings.setup_error:g})",
    )

    add = parser.add_argument_group("what to remove").add_argument
    add(
        "--subtract",
        action="append",
        default=[],
        metavar="FILE",
        help="a model series, with a gain of one; {station} as in --regressor",
    )
    add(
        "--loading",
        metavar="LOADS",
        help=f"a sum of {', '.join(LOADS)}, from the columns of NGL's tenv3 with loads",
    )
    add("--relative-to", metavar="STATION", help="fit the differences from this station or file")
    add_plate_argument(add)
    parser.set_defaults(common_mode=False, common_mode_radius=None, stable="")
    add_reading_arguments(parser)
    add_runtime_arguments(parser)


def add_span_arguments(add: Callable[..., object]) -> None:
    add(
        "--start", metavar="DATE", help="first day to use: 2011-03-11, 11MAR11, MJD or decimal year"
    )
    add("--end", metavar="DATE", help="last day to use")


def add_exclude_argument(add: Callable[..., object], place: str) -> None:
    add(
        "--exclude",
        action="append",
        type=lambda text: text.split(",") if "," in text else [text, text],
        metavar="FROM,TO",
        help=f"days to leave out at every {place}, or one DATE",
    )


def add_offset_argument(add: Callable[..., object], place: str) -> None:
    add(
        "--offset",
        action="append",
        dest="offsets",
        metavar="DATE",
        help=f"an offset at every {place}",
    )


def add_trajectory_arguments(
    add: Callable[..., object], estimates_time_constants: bool = True
) -> None:
    """Those that a station and a stack share."""
    add(
        "--periods",
        type=_periods,
        metavar="DAYS",
        help=f"days or {', '.join(NAMED_PERIODS)}, separated by commas; or none "
        f"(default {','.join(map(str, Settings.periods))})",
    )
    add(
        "--degree",
        type=int,
        metavar="N",
        help=f"of the polynomial trend (default {Settings.degree})",
    )
    add(
        "--rate-every",
        type=float,
        metavar="YEARS",
        help="a continuous line with a rate for each interval; the velocity is their mean",
    )
    gradual = "DATE,DAYS", "; DAYS is the time constant"
    if estimates_time_constants:
        gradual = "DATE[,DAYS]", "; the time constant is estimated unless given"
    for kind, term in term_options().items():
        form, remark = gradual if issubclass(term, Gradual) else ("DATE", "")
        flag, meaning = f"--{kind.replace('_', '-')}", f"{term.help}{remark}"
        add(flag, action="append", default=[], metavar=form, help=meaning)


def add_plate_argument(add: Callable[..., object]) -> None:
    add(
        "--plate",
        metavar="PLATE",
        help="velocities relative to a plate of ITRF2020-PMM such as NOAM, or to a pole "
        "LAT,LON,RATE in degrees and degrees/Myr (write --plate=-8,... if LAT is negative)",
    )


def add_stable_argument(add: Callable[..., object]) -> None:
    add(
        "--stable",
        default="",
        metavar="A,B,C",
        help="velocities relative to the rotation of these stations",
    )


def add_network_arguments(parser: argparse.ArgumentParser) -> None:
    """Those that need many stations."""
    add = parser.add_argument_group("the whole network").add_argument
    add(
        "--common-mode",
        action="store_true",
        help="subtract the other stations' mean residual, and fit again",
    )
    add(
        "--common-mode-radius",
        type=float,
        metavar="KM",
        help=f"how far those stations may be (default {Settings.common_mode_radius:g})",
    )
    add_stable_argument(add)


def _periods(text: str) -> tuple[float, ...]:
    try:
        return as_periods(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _files(patterns: list[str]) -> list[tuple[str, str | None]]:
    from gmwmx_jax.io.find import station_files

    return [found for pattern in patterns for found in station_files(pattern)]


def model_inputs(args: argparse.Namespace) -> list[str | None]:
    return [
        *(args.steps or ()),
        args.positions,
        args.edits,
        args.relative_to if args.relative_to and Path(args.relative_to).is_file() else None,
        *(path for path, _ in _files([*args.regressor, *args.subtract])),
    ]


def dated_terms(args: argparse.Namespace) -> list[Term]:
    terms: list[Term] = []
    for kind, term in term_options().items():
        for text in getattr(args, kind):
            date, _, days = text.partition(",")
            try:
                terms.append(term(date, *([float(days)] if days else [])))
            except (ValueError, TypeError) as error:
                forms = "DATE or DATE,DAYS" if issubclass(term, Gradual) else "DATE"
                raise InputError(
                    f"--{kind.replace('_', '-')} {text}: write {forms} ({error})"
                ) from None
    return terms


def _terms(args: argparse.Namespace) -> list[Term]:
    from gmwmx_jax.io.read import read

    terms = dated_terms(args)
    for path, station in _files(args.regressor):
        series = read(path, unit=args.unit or "mm")
        for component, values in zip(series.components, series.values, strict=True):
            own = component if component in ("east", "north", "up") else None
            name = Path(path).stem if own or component == "value" else component
            terms.append(Regressor(name, series.mjd, values, "mm", station, own))
    return terms


def build_job(args: argparse.Namespace) -> "Job":
    from gmwmx_jax.network.job import Job
    from gmwmx_jax.network.plates import Frame

    names = [field.name for field in dataclasses.fields(Settings) if field.name != "terms"]
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    return Job(
        Settings(**given, terms=_terms(args)),
        args.steps,
        args.positions,
        reading_options(args),
        args.edits,
        args.subtract,
        Frame(args.plate, args.stable),
    )
