"""The options that say what to write, and the writing."""

import argparse
import itertools
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax.errors import InputError, counted, printable
from gmwmx_jax.io.edits import spell_edits
from gmwmx_jax.io.printed import describe_frame
from gmwmx_jax.io.text import blaming
from gmwmx_jax.io.writers import FORMATS, detected_offsets, format_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gmwmx_jax.gnss.results import NetworkResult
    from gmwmx_jax.io.files import Guard


_WORST = 5


def say(message: object) -> None:
    """A line on standard error."""
    print(printable(message), file=sys.stderr)


def say_messages(
    network: "NetworkResult", warnings: Iterable[str] = (), verbose: bool = False
) -> None:
    """The `warnings` for the whole run, and then each station's messages."""
    for warning in warnings:
        say(f"warning: {warning}")
    for site in network.sites():
        file = site.results[0].file
        for message in [*site.messages, *(f"note: {note}" for note in site.notes if verbose)]:
            say(
                f"{site.name}: {message}"
                if not file or file in message
                else f"{site.name} ({file}): {message}"
            )


def say_summary(network: "NetworkResult", verbose: bool) -> None:
    """How many stations were fitted, and those that most need a look."""
    sites = sorted(network.sites(), key=lambda site: site.concern, reverse=True)
    failed, troubled = sum(not site.ok for site in sites), [site for site in sites if site.messages]
    noted = 0 if verbose else sum(bool(site.notes) for site in sites)
    say(
        f"{counted(len(sites), 'station')}: {len(sites) - failed:,} fitted, {failed:,} failed, "
        f"{len(troubled) - failed:,} with warnings"
        + f"; --verbose shows notes on {noted:,}"
        * bool(noted)
    )
    for site in troubled[:_WORST] if len(sites) > 1 else ():
        more = f" (and {len(site.messages) - 1} more)" * (len(site.messages) > 1)
        say(f"  {site.name}: {textwrap.shorten(site.messages[0], 110, placeholder=' ...')}{more}")


def add_verbose_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-v", "--verbose", action="store_true", help="also print each station's notes"
    )


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "--format",
        choices=tuple(FORMATS),
        help="default: as the output's name ends, or else table",
    )
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="results, the page (.html) or a map (.png, .pdf, .svg); default: standard output",
    )
    add("--report", metavar="FILE", help="an HTML page with a map, a table and figures")
    add("--residuals", metavar="FOLDER", help="each series' residuals and model")
    add("--residuals-format", choices=("csv", "mom"), default="csv", help="default csv")
    add("--save-offsets", metavar="FILE", help="detected offsets, as a list for --steps")
    add("--save-common-mode", metavar="FOLDER", help="each station's common mode, as CSV")
    add("--save-edits", metavar="FILE", help="all that was decided, as a file for --edits")


def output_files(args: argparse.Namespace) -> list[Path]:
    """The outputs that are files, and not devices or pipes."""
    from gmwmx_jax.io.files import is_stream

    paths = (
        Path(path)
        for path in (args.output, args.report, args.save_offsets, args.save_edits)
        if path
    )
    return [path for path in paths if not is_stream(path)]


def check_outputs(args: argparse.Namespace, inputs: list) -> "Guard":
    from gmwmx_jax.io.files import Guard

    if not args.format:
        format_of(args.output)
    if args.report and format_of(args.report, "page") == "figure":
        raise InputError("--report writes the page: give this name to -o for a map", args.report)
    guard = Guard(inputs)
    for path in (args.output, args.report, args.save_offsets, args.save_edits):
        if path is not None:
            guard.file(path)
    for folder in filter(None, (args.residuals, args.save_common_mode)):
        guard.folder(folder)
    return guard


def write_outputs(
    network: "NetworkResult", args: argparse.Namespace, guard: "Guard", always: bool = True
) -> None:
    """Unless `always`, the results are written only where a format or an output is named.

    If a write fails, its error names the files that are already written.
    """
    from gmwmx_jax.io.files import naming_written, write_text

    with naming_written() as written:
        if always or args.format or args.output:
            _write_results(network, args.format or format_of(args.output), args.output)
            written += filter(None, [args.output])
        for path, spell in ((args.save_offsets, detected_offsets), (args.save_edits, spell_edits)):
            if path:
                write_text(path, spell(network))
                written.append(path)
        for path, text in itertools.chain(
            _common_mode_files(network, args, guard) if args.save_common_mode else (),
            _residual_files(network, args, guard) if args.residuals else (),
        ):
            write_text(path, text)
            written.append(path)
        if args.report:
            _write_results(network, "page", args.report)


def _write_results(network: "NetworkResult", kind: str, path: str | None) -> None:
    from gmwmx_jax.io.files import write_text, writing

    if kind == "page" and path:
        from gmwmx_jax.report.page import write_report

        write_report(network, path)
    elif kind == "figure" and path:
        from gmwmx_jax.report.velocity_map import map_figure

        with blaming(path):
            write_figure(map_figure(network), Path(path))
    else:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            text = FORMATS[kind](network)
        for warning in caught:
            say(warning.message)
        if path or kind != "table":
            print(describe_frame(network), end="", file=sys.stderr)
        if path:
            write_text(path, text)
        else:
            with writing("standard output"):
                print(text if isinstance(text, str) else "".join(text), end="", flush=True)


def write_figure(figure: "Figure", path: Path) -> None:
    """In the format that its name ends in."""
    from gmwmx_jax.io.files import replacing, writing

    with writing(path), replacing(path) as partial:
        figure.savefig(partial, format=path.suffix.lower().lstrip("."), dpi=130)


def _common_mode_files(
    network: "NetworkResult", args: argparse.Namespace, guard: "Guard"
) -> Iterator[tuple[Path, str]]:
    from gmwmx_jax.io.export import common_mode_csv

    folder = guard.folder(args.save_common_mode)
    for site in network.sites():
        if filtered := [r for r in site.results if "common_mode" in r.subtracted]:
            yield guard.new_file(folder, site.name, ".csv"), common_mode_csv(filtered)
        else:
            say(f"no common mode for {site.name}: it was not filtered")


def _residual_files(
    network: "NetworkResult", args: argparse.Namespace, guard: "Guard"
) -> Iterator[tuple[Path, str]]:
    from gmwmx_jax.io.export import model_csv, model_mom
    from gmwmx_jax.io.read import reread

    folder = guard.folder(args.residuals)
    for site in (site for site in network.sites() if site.fitted):
        try:
            station = reread(site.results[0], network.settings)
        except InputError as error:
            say(f"no residuals for {site.name}: {error}")
            continue
        for component, result in site.fitted.items():
            if args.residuals_format == "csv":
                texts = {".csv": model_csv(station, result)}
            else:
                texts = {
                    ".model.mom": model_mom(station, result, residuals=False),
                    ".residuals.mom": model_mom(station, result, residuals=True),
                }
            for ending, text in texts.items():
                yield guard.new_file(folder, f"{site.name}_{component}", ending), text
