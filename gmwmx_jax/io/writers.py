"""A network's results as text: a table, CSV, JSON, and the formats of maps."""

import csv
import io
import itertools
import json
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError, printable
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.labels import COMPONENTS
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult, Site
from gmwmx_jax.gnss.tabular import column_order, further_estimates
from gmwmx_jax.io.files import write_text
from gmwmx_jax.io.store import to_json
from gmwmx_jax.io.text import AnyPath


def align(rows: Sequence[Sequence[str]], left: Iterable[int]) -> str:
    """Rows as columns of text, flush right but for those in `left`."""
    flush = set(left)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if k in flush else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "".join(f"{line.rstrip()}\n" for line in lines)


def describe_noise(result: SeriesResult) -> str:
    parts = []
    for process in result.noise["processes"] if result.noise else ():
        index = f" (kappa {process['kappa']:.2f})" if "kappa_sigma" in process else ""
        parts.append(f"{process['process']} {process['amplitude']:.2f}{index}")
    return " + ".join(parts)


def _table(network: NetworkResult) -> str:
    rows = [
        [
            "station",
            "component",
            "velocity",
            "sigma",
            "95% interval (mm/yr)",
            "epochs",
            "outliers",
            "offsets",
            "noise",
            "file",
        ]
    ]
    for r in network:
        cells = ["failed", "", "", "", "", "", ""]
        if r.ok:
            interval = f"{r.velocity_low:8.3f} to {r.velocity_high:8.3f}"
            counts = map(str, (r.n_observed, r.n_outliers, len(r.offsets)))
            cells = [
                f"{r.velocity:.3f}",
                f"{r.velocity_sigma:.3f}",
                interval,
                *counts,
                describe_noise(r),
            ]
        names = [r.station, r.component or "-", *cells, Path(r.file or "").name]
        rows.append(list(map(printable, names)))
    further = [_further_estimates(result) for result in network]
    for name in reversed(dict.fromkeys(name for own in further for name in own)):
        cells_by_row = [
            [printable(name), "sigma"],
            *(_numbers(*own.get(name, (None, None))) for own in further),
        ]
        rows = [[*row[:5], *pair, *row[5:]] for row, pair in zip(rows, cells_by_row, strict=True)]
    last, frame = len(rows[0]) - 1, describe_frame(network)
    return (
        align(rows, left=(0, 1, last - 1, last))
        + _segments(network)
        + _predictions(network)
        + _scores(network)
        + f"\n{frame}" * bool(frame)
        + _stable(network)
    )


def _further_estimates(result: SeriesResult) -> dict[str, tuple[float | None, float | None]]:
    unfiltered = {"unfiltered": (result.unfiltered_velocity, result.unfiltered_velocity_sigma)}
    is_filtered = result.unfiltered_velocity is not None
    return (unfiltered if is_filtered else {}) | further_estimates(result.terms)


def _numbers(*values: float | None) -> list[str]:
    return ["" if value is None else f"{value:.3f}" for value in values]


def _segments(network: NetworkResult) -> str:
    rows = [
        [
            *map(printable, (r.station, r.component)),
            *map(iso_date, (s["start_mjd"], s["end_mjd"])),
            *_numbers(s["velocity"], s["sigma"], s.get("low"), s.get("high")),
        ]
        for r in network
        for s in r.segments
    ]
    header = ["station", "component", "from", "to", "rate", "sigma", "low", "high"]
    title = "Rates in mm/yr, with 95% intervals."
    return f"\n{title}\n{align([header, *rows], left=(0, 1, 2, 3))}" if rows else ""


def _predictions(network: NetworkResult) -> str:
    rows = [
        [
            *map(printable, (r.station, r.component, p["date"])),
            *_numbers(p["value"], p["sigma"], p["low"], p["high"]),
        ]
        for r in network
        for p in r.predictions
    ]
    header = ["station", "component", "date", "position", "sigma", "low", "high"]
    title = "Predicted positions in mm, with 95% intervals."
    return f"\n{title}\n{align([header, *rows], left=(0, 1, 2))}" if rows else ""


def describe_frame(network: NetworkResult) -> str:
    """What the velocities are relative to, in a line or two; nothing for the files' own frame."""
    lines = []
    if base := network.settings.get("relative_to"):
        lines.append(
            f"Velocities are relative to {printable(base)}, which has no result of its own."
        )
    if network.settings.get("common_mode"):
        lines.append("The common mode was removed: a filtered sigma is relative to the network.")
    if plate := network.plate:
        lines.append(
            f"East and north are relative to {plate['name']}: pole at {plate['latitude']:.3f} N, "
            f"{plate['longitude']:.3f} E, {plate['rate']:.4f} degrees/Myr."
        )
    return "".join(f"{line}\n" for line in lines)


def _stable(network: NetworkResult) -> str:
    """An estimated rotation with its covariance, and the residuals of its stations."""
    if not (plate := network.plate) or not plate["covariance"]:
        return ""
    rotation = [["axis", "mas/yr", "sigma", "covariance", "", ""]] + [
        [axis, f"{plate['omega'][k]:.4f}", f"{row[k] ** 0.5:.4f}", *(f"{v:.3e}" for v in row)]
        for k, (axis, row) in enumerate(zip("XYZ", plate["covariance"], strict=True))
    ]
    residuals = [["stable station", "east", "north (mm/yr)", "weight"]] + [
        [printable(s["station"]), *(f"{v:.2f}" for v in (s["east"], s["north"], s["weight"]))]
        for s in plate["stations"]
    ]
    return f"\n{align(rotation, left=[0])}\n{align(residuals, left=[0])}"


def _scores(network: NetworkResult) -> str:
    """A second table, if noise models were compared."""
    compared = [(r, r.noise["scores"]) for r in network if r.noise and len(r.noise["scores"]) > 1]
    if not compared:
        return ""
    rows = [["station", "component", *compared[0][1]]]
    for result, scores in compared:
        cells = ("failed" if value is None else f"{value:.1f}" for value in scores.values())
        rows.append([printable(result.station), printable(result.component), *cells])
    return f"\nScores of the noise models; the lowest was taken.\n{align(rows, left=(0, 1))}"


def spreadsheet_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"
    return value


def _csv(network: NetworkResult) -> str:
    rows = [{spreadsheet_cell(k): spreadsheet_cell(v) for k, v in r.row().items()} for r in network]
    text = io.StringIO()
    table = csv.DictWriter(text, column_order(rows), lineterminator="\n")
    table.writeheader()
    table.writerows(rows)
    return text.getvalue()


def _mappable(network: NetworkResult, needed: Sequence[str], name: str) -> Iterator[Site]:
    for site in network.sites():
        lacking = [component for component in needed if component not in site.fitted]
        if site.latitude is None or lacking:
            reason = f"no {lacking[0]} velocity" if lacking else "no position; give a station list"
            warnings.warn(f"{site.name} is left out of the {name} file: {reason}", stacklevel=2)
        else:
            yield site


def _word(name: str) -> str:
    return re.sub(r"\s", "_", printable(name))


def _mark(site: Site, comment: str) -> list[str]:
    """A line of its own above the row, since GMT would print a mark on the row as its label."""
    return [f"{comment} {_word(site.name)} has no single velocity"] * site.no_single_velocity


def _gmt(network: NetworkResult) -> str:
    lines = ["# lon lat Ve Vn sigma_e sigma_n corr_en site (mm/yr, one sigma; for gmt velo -Se)"]
    for site in _mappable(network, COMPONENTS[:2], "gmt"):
        e, n = site.fitted["east"], site.fitted["north"]
        values = " ".join(
            f"{v:9.3f}" for v in (e.velocity, n.velocity, e.velocity_sigma, n.velocity_sigma, 0)
        )
        lines += _mark(site, "#")
        lines.append(f"{site.longitude:10.5f} {site.latitude:9.5f} {values} {_word(site.name)}")
    return "\n".join(lines) + "\n"


def _site_codes(names: Sequence[str]) -> dict[str, str]:
    """A different code of four characters for each name. With `_GPS`, GLOBK reads no more."""
    codes = {name: name for name in names if re.fullmatch(r"[!-~]{1,4}", name)}
    taken = {code.upper() for code in codes}
    for name in names:
        if name not in codes:
            stem = re.sub(r"[^!-~]", "_", name)[:4]
            endings = (np.base_repr(k, 36) if k else "" for k in itertools.count())
            options = (stem[: 4 - len(ending)] + ending for ending in endings)
            codes[name] = next(code for code in options if code.upper() not in taken)
            taken.add(codes[name].upper())
            warnings.warn(f"{name} is {codes[name]}_GPS in the globk file", stacklevel=2)
    return codes


def _globk(network: NetworkResult) -> str:
    lines = [
        "* Velocities in mm/yr with one sigma. There is no prior, so adjustments equal the rates.",
        "*  Long.      Lat.       E & N Rate      E & N Adj.      E & N +-   RHO "
        "    H Rate   H adj.    +-  SITE",
    ]
    sites = list(_mappable(network, COMPONENTS, "globk"))
    codes = _site_codes([site.name for site in sites])
    for site in sites:
        e, n, u = (site.fitted[component] for component in COMPONENTS)
        numbers = [
            *[e.velocity, n.velocity] * 2,
            e.velocity_sigma,
            n.velocity_sigma,
            0,
            u.velocity,
            u.velocity,
            u.velocity_sigma,
        ]
        values = " ".join(f"{v:8.3f}" for v in numbers)
        assert site.longitude is not None
        lines += _mark(site, "*")
        lines.append(
            f" {site.longitude % 360:9.5f} {site.latitude:9.5f} {values} {codes[site.name]}_GPS"
        )
    return "\n".join(lines) + "\n"


def _geojson(network: NetworkResult) -> str:
    features = []
    for site in network.sites():
        properties: dict[str, Any] = {
            "station": site.name,
            "file": site.results[0].file,
            "status": "ok" if site.ok else "failed",
            "messages": "; ".join(site.messages),
            "no_single_velocity": site.no_single_velocity,
            "left_trend_date": next(
                (result.left_trend["date"] for result in site.results if result.left_trend), None
            ),
        }
        for component in dict.fromkeys([*COMPONENTS, *site.fitted]):
            for key in ("velocity", "velocity_sigma", "velocity_low", "velocity_high"):
                properties[f"{component}_{key}_mm_per_yr"] = getattr(
                    site.fitted.get(component), key, None
                )
        point = {"type": "Point", "coordinates": [site.longitude, site.latitude]}
        geometry = None if site.latitude is None else point
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, indent=1, allow_nan=False) + "\n"


FORMATS: dict[str, Callable[[NetworkResult], Iterable[str]]] = {
    "table": _table,
    "json": to_json,
    "csv": _csv,
    "gmt": _gmt,
    "globk": _globk,
    "geojson": _geojson,
}
FIGURES = ("png", "pdf", "svg")
#: What a name's ending asks for, in every command: one of the `FORMATS`, the page or a figure.
_ENDINGS = {
    **{".json": "json", ".csv": "csv", ".gmt": "gmt", ".vel": "globk", ".geojson": "geojson"},
    **{".txt": "table", ".html": "page", ".htm": "page"},
    **{f".{kind}": "figure" for kind in FIGURES},
}
# A file with one of these endings would be taken for what it is not.
_FOREIGN = (
    ".nc .h5 .tif .tiff .jpg .jpeg .gif .eps .ps .xlsx .xls .parquet .shp .gpkg .kml .kmz .zip .gz"
)


def format_of(path: AnyPath | None, default: str = "table") -> str:
    """What a file of this name is to hold: one of the `FORMATS`, `page` or `figure`."""
    if (ending := Path(path or "").suffix.lower()) in _FOREIGN.split():
        cause = f"stations' results are not written as {ending}: use {', '.join(_ENDINGS)}"
        raise InputError(cause, str(path))
    return _ENDINGS.get(ending, default)


def write_results(network: NetworkResult, path: AnyPath, format: str | None = None) -> None:
    """Write results to a file, whole or not at all.

    Args:
        network: from `fit_network` or `load_results`.
        path: the file to write.
        format: `table`, `json`, `csv`, `gmt`, `globk` or `geojson`; by default as `path` ends.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> station = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1500))
        >>> network = gx.fit_network(station)
        >>> gx.write_results(network, "results.json")
        >>> gx.load_results("results.json") == network
        True
    """
    if format is not None and format not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}")
    if (format := format or format_of(path)) not in FORMATS:
        raise InputError(
            f"the name is that of a {format}: see write_report and plot_velocities", str(path)
        )
    write_text(path, FORMATS[format](network))


def detected_offsets(network: NetworkResult) -> str:
    """The offsets that the search found, as a list that `read_catalog` reads."""
    text = io.StringIO()
    text.write("# station, date (MJD) # day, and size in mm by component\n")
    for site in network.sites():
        sizes: dict[tuple[float, str, bool], list[str]] = {}
        for component, result in site.fitted.items():
            for offset in result.offsets:
                if offset["source"] == "detected":
                    size = f"{printable(component)} {offset['size']:.1f}"
                    sizes.setdefault(
                        (offset["mjd"], offset["date"], offset["earthquake"]), []
                    ).append(size)
        for (mjd, date, quake), parts in sorted(sizes.items()):
            cells = [
                spreadsheet_cell(printable(site.name)),
                f"{mjd:.6f}",
                *["earthquake"] * quake,
            ]
            cells[-1] += f" # {date} {' '.join(parts)}"
            csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()
