"""Download stations from NGL or EarthScope, with their catalog of offsets."""

import argparse
import os
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.io import sources

if TYPE_CHECKING:
    from gmwmx_jax.io.download import Downloader

TOKEN_VARIABLE = "EARTHSCOPE_TOKEN"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("stations", nargs="*", metavar="STATION", help="station names, in any case")
    add(
        "--region",
        nargs=4,
        type=float,
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
        help="all NGL stations within these degrees",
    )
    add("--list", action="store_true", help="print the stations' names and fetch no series")
    add(
        "--source",
        type=str.lower,
        choices=("ngl", "earthscope"),
        default="ngl",
        help=f"the archive (default: ngl); earthscope needs a token in ${TOKEN_VARIABLE}",
    )
    add(
        "--frame",
        help="NGL: IGS20 (default), IGS14 or a plate such as NA; EarthScope: igs14, nam14",
    )
    add("-o", "--output", type=Path, default=Path(), metavar="FOLDER", help="default: this folder")
    add("--no-steps", action="store_true", help="do not fetch the catalog of offsets")

    add = parser.add_argument_group("server and cache").add_argument
    add(
        "--base-url",
        metavar="URL",
        help="another address for the archive (default: $GMWMX_NGL_URL or $GMWMX_EARTHSCOPE_URL)",
    )
    add("--path-pattern", metavar="PATH", help="a series' path, as in tenv3/{station}.tenv3")
    add("--steps-path", metavar="PATH", help="the path of the catalog of offsets")
    add("--holdings-path", metavar="PATH", help="the path of the station list that --region uses")
    add(
        "--cache",
        type=Path,
        metavar="FOLDER",
        help="where files are kept for a day (default: $GMWMX_CACHE, or the user's cache folder)",
    )
    add("--refresh", action="store_true", help="download even what is in the cache")
    add("--timeout", type=float, default=30.0, metavar="SECONDS", help="of silence (default: 30)")
    add("--retries", type=int, default=3, metavar="N", help="for each file (default: 3)")


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.download import Downloader, DownloadError

    source = _source(args)
    _check_usage(args, source)
    token = os.environ.get(TOKEN_VARIABLE, "").strip() if source.needs_token else None
    if token == "":
        raise InputError(f"EarthScope needs your token in the variable {TOKEN_VARIABLE}")
    age = 0.0 if args.refresh else 86400.0
    downloader = Downloader(
        args.cache, token=token, timeout=args.timeout, retries=args.retries, max_age=age
    )
    with closing(downloader):
        try:
            stations = _stations(args, source, downloader)
        except DownloadError as error:
            print(f"gmwmx fetch: the list of stations: {error}", file=sys.stderr)
            return 1
        if not stations:
            print("gmwmx fetch: no station lies in this region", file=sys.stderr)
            return 1
        if args.list:
            print("\n".join(stations))
            return 0
        return _fetch_all(args, source, downloader, stations)


def _source(args: argparse.Namespace) -> sources.Source:
    archive = sources.ngl if args.source == "ngl" else sources.earthscope
    source = archive(args.frame) if args.frame else archive()
    # Each archive has its own variable, so that a mirror of NGL is never sent the token.
    if base := args.base_url or os.environ.get(f"GMWMX_{args.source.upper()}_URL"):
        # A mirror serves everything, even a catalog that the archive keeps on another host.
        source = replace(source, base=base, steps=urlsplit(source.steps).path)
    return replace(
        source,
        series=(args.path_pattern or source.series).replace("{STA}", "{station}"),
        steps=args.steps_path or source.steps,
        holdings=args.holdings_path or source.holdings,
    )


def _check_usage(args: argparse.Namespace, source: sources.Source) -> None:
    if not args.stations and not args.region:
        raise InputError("name some stations, or give --region")
    if args.region and not source.holdings:
        raise InputError("this archive has no list of stations for --region: name the stations")
    if args.region and not -90 <= args.region[2] <= args.region[3] <= 90:
        raise InputError("--region takes WEST EAST SOUTH NORTH, with latitudes from -90 to 90")
    if not 0 < args.timeout < 1e6 or args.retries < 0:
        raise InputError("--timeout must be positive, and --retries zero or more")


def _stations(
    args: argparse.Namespace, source: sources.Source, downloader: "Downloader"
) -> list[str]:
    from gmwmx_jax.io.positions import read_positions

    names = [name.upper() for given in args.stations for name in given.split(",") if name]
    if args.region and source.holdings:
        holdings = downloader.fetch(source.url(source.holdings), read_positions)
        names += sources.in_region(read_positions(holdings), args.region)
    return list(dict.fromkeys(names))


def _fetch_all(
    args: argparse.Namespace, source: sources.Source, downloader: "Downloader", stations: list[str]
) -> int:
    from tqdm import tqdm

    from gmwmx_jax.io.catalogs import read_catalog

    fetched = 0
    for station in tqdm(stations, unit="station", disable=None, leave=False):
        try:
            path = downloader.save(source.station_url(station), args.output, _check_series)
        except InputError as error:
            tqdm.write(f"gmwmx fetch: {station}: {error}", file=sys.stderr)
        else:
            tqdm.write(str(path))
            fetched += 1
    has_steps = args.no_steps
    if fetched and not args.no_steps:
        try:
            print(downloader.save(source.url(source.steps), args.output, read_catalog))
            has_steps = True
        except InputError as error:
            print(f"gmwmx fetch: the catalog of offsets: {error}", file=sys.stderr)
    print(f"fetched {fetched:,} of {counted(len(stations), 'station')}", file=sys.stderr)
    return 0 if fetched == len(stations) and has_steps else 1


def _check_series(path: Path) -> None:
    from gmwmx_jax.io.read import read
    from gmwmx_jax.io.sheet import CUT_OFF

    if any(CUT_OFF in warning for warning in read(path, unit="mm").warnings):
        raise InputError("its last line is cut off")
