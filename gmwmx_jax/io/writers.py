"""A network's results as files: which format a name asks for, CSV, and the formats of maps."""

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
from gmwmx_jax.gnss.labels import COMPONENTS
from gmwmx_jax.gnss.results import NetworkResult, Site
from gmwmx_jax.gnss.tabular import column_order
from gmwmx_jax.io.files import write_text
from gmwmx_jax.io.printed import results_table
from gmwmx_jax.io.store import to_json
from gmwmx_jax.io.text import AnyPath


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
    "table": results_table,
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
