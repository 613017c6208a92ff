"""One self-contained HTML page for a network.

Each station's series is stored as a short string and drawn by the browser when it is opened, so
the page stays small and quick with a thousand stations.
"""

import base64
import html
import json
import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from gmwmx_jax.errors import counted
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult, Site
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.io.files import write_text
from gmwmx_jax.io.read import reread
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.io.writers import describe_frame, describe_noise
from gmwmx_jax.report import colours
from gmwmx_jax.report.axes import years
from gmwmx_jax.report.coast import outlines
from gmwmx_jax.report.spectra import band_means, bands, residual_spectrum
from gmwmx_jax.report.velocity_map import ELLIPSE, VERTICAL, Layout, lay_out

_POINTS = 3_000_000  # for the whole page; past that, series are thinned evenly
_FEWEST_POINTS, _MOST_POINTS, _MODEL_POINTS = 500, 12_000, 400
_SCRIPTS = ("common", "table", "charts", "map", "page")


def write_report(network: NetworkResult, path: AnyPath, stations: Iterable[Station] = ()) -> None:
    """Write the map, a table that sorts and filters, and each station's figures.

    Series come from `stations`, or else are read again from the files that the results name. If a
    file has gone or changed, the page says so and shows the rest.

    Args:
        network: the results.
        path: the HTML file to write.
        stations: those that did not come from files.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> station = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1500))
        >>> network = gx.fit_network(station)
        >>> gx.write_report(network, "report.html", [station])
    """
    given = {(station.file, station.name): station for station in stations}
    points = int(np.clip(_POINTS // max(len(network), 1), _FEWEST_POINTS, _MOST_POINTS))
    sites = network.sites()
    entries = [
        _site(site, given.get((site.results[0].file, site.name)), network, points) for site in sites
    ]
    if layout := lay_out(sites):
        places = dict(zip(map(id, layout.sites), layout.places.tolist(), strict=True))
        for site, entry in zip(sites, entries, strict=True):
            entry["place"] = places.get(id(site))
    failed = sum(not site.ok for site in sites)
    warned = sum(site.ok and bool(site.messages) for site in sites)
    assets = files(__package__)
    parts = {
        "style": (assets / "page.css").read_text("utf-8"),
        "script": "\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        "summary": f"{counted(len(sites), 'station')}: {failed} failed, {warned} with warnings. "
        + html.escape(describe_frame(network)),
        "colours": json.dumps({k: v for k, v in vars(colours).items() if k.isupper()}),
        "chart": _script_json(layout and _chart(layout)),
        "map_note": _map_note(layout, len(sites)),
        "settings": html.escape(json.dumps(network.settings, indent=1)),
        "version": html.escape(network.version),
        "data": _script_json(entries),
    }
    template = (assets / "page.html").read_text("utf-8")
    write_text(path, re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], template))


def _script_json(value: Any) -> str:
    """With no "<" in it, no name can close the script element."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


def _chart(layout: Layout) -> dict[str, Any]:
    """The map's first view, and coasts for a box that fills a wide or a tall screen."""
    size, centre = layout.high - layout.low, (layout.high + layout.low) / 2
    half = np.minimum(np.max(size / layout.stretch) * layout.stretch * [2.2, 1.4], [270, 180])
    low, high = np.maximum(centre - half, [-np.inf, -90]), np.minimum(centre + half, [np.inf, 90])
    return {
        "views": layout.views,
        "centre": centre.tolist(),
        "size": size.tolist(),
        "box": [low.tolist(), high.tolist()],
        "stretch": float(layout.stretch[0]),
        "arrow": layout.arrow,
        "ellipse": ELLIPSE,
        "limit": layout.limit,
        "palette": [to_hex(colour) for colour in colormaps[VERTICAL](np.linspace(0, 1, 33))],
        "coast": [[kind, *map(_pack, points.T)] for kind, points in outlines(low, high)],
    }


def _map_note(layout: Layout | None, total: int) -> str:
    if layout is None:
        return "No map: no station has a position and a velocity to draw."
    absent = total - len(layout.sites)
    note = f" Not on the map, for want of a position or a velocity: {absent}."
    return "Coasts and borders: GSHHG (Wessel and Smith)." + note * bool(absent)


def _site(
    site: Site, station: Station | None, network: NetworkResult, points: int
) -> dict[str, Any]:
    note = None
    if station is None and site.fitted:
        try:
            station = reread(site.results[0], network.settings)
        except ValueError as error:
            note = f"The series cannot be shown: {error}"
    return {
        "name": site.name,
        "file": Path(site.results[0].file or "").name,
        "status": "failed" if not site.ok else "warning" if site.messages else "ok",
        "messages": site.messages,
        "notes": [*site.notes, *filter(None, [note])],
        "series": [_series(result, station, points) for result in site.fitted.values()],
    }


def _series(result: SeriesResult, station: Station | None, points: int) -> dict[str, Any]:
    assert result.wavelet is not None and result.noise is not None
    names = (
        "component",
        "velocity",
        "velocity_sigma",
        "velocity_low",
        "velocity_high",
        "velocity_sigma_model",
        "errors",
        "midas",
        "slow_slips",
        "segments",
        "unfiltered_velocity",
        "unfiltered_velocity_sigma",
        "plate_velocity",
        "n_observed",
        "n_outliers",
    )
    start, end = years([result.start_mjd, result.end_mjd]).tolist()
    entry = {name: getattr(result, name) for name in names} | {
        "years": end - start,
        "trend": result.terms[0]["coefficients"][1]["value"],
        "excluded": [years([s["start_mjd"], s["end_mjd"]]).tolist() for s in result.excluded],
        "noise": describe_noise(result),
        "processes": [process["process"] for process in result.noise["processes"]],
        "wavelet": {key: _short(values) for key, values in result.wavelet.items()},
        "offsets": [
            [round(float(years(o["mjd"])), 5), o["source"] == "detected"] for o in result.offsets
        ],
    }
    if station is None:
        return entry
    mjd, values, outlier = result.series(station)
    model = result.model(mjd)
    kept, screened = (
        _thin(np.flatnonzero(~outlier), points),
        _thin(np.flatnonzero(outlier), points // 4),
    )
    steps = np.searchsorted(mjd, [offset["mjd"] for offset in result.offsets]).astype(int)
    line = np.unique(
        np.r_[_thin(np.arange(len(mjd)), min(points, _MODEL_POINTS)), steps, steps - 1].clip(
            0, len(mjd) - 1
        )
    )
    residuals, model = values - model, model - model[0]
    return entry | {
        "thinned": len(kept) < result.n_observed,
        "kept": list(map(_pack, (years(mjd[kept]), residuals[kept], model[kept]))),
        "outliers": list(map(_pack, (years(mjd[screened]), residuals[screened], model[screened]))),
        "model": list(map(_pack, (years(mjd[line]), model[line]))),
        "spectrum": _spectrum(station, result, min(points // 8, 250)),
    }


def _spectrum(station: Station, result: SeriesResult, count: int) -> list[list[Any]]:
    """By band, as powers of ten: the frequency, the mean and peak power, and the model."""
    frequency, power, expected = residual_spectrum(station, result)
    peaks = np.maximum.reduceat(power, bands(len(power), count))
    curves = [band_means(frequency, count), band_means(power, count), peaks]
    curves += [] if expected is None else [band_means(expected, count)]
    return [_pack(np.log10(np.maximum(curve, 1e-30))) for curve in curves]


def _thin(indices: np.ndarray, most: int) -> np.ndarray:
    if len(indices) <= most:
        return indices
    return indices[np.linspace(0, len(indices) - 1, most).round().astype(int)]


def _short(values: Any) -> Any:
    return (
        list(map(_short, values)) if isinstance(values, list) else values and float(f"{values:.4g}")
    )


def _pack(values: np.ndarray) -> list[Any]:
    """The least value, a step, and 16-bit counts of it: finer than any screen."""
    low = float(values.min()) if len(values) else 0.0
    step = float(np.ptp(values)) / 65535 if len(values) else 0.0
    counts = np.round((values - low) / (step or 1)).astype("<u2")
    return [low, step, base64.b64encode(counts.tobytes()).decode()]
