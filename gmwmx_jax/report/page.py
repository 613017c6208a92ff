"""One self-contained HTML page for a network.

Each station's series is stored as a short string and drawn by the browser when it is opened, so
the page stays small and quick with a thousand stations.
"""

import html
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from gmwmx_jax.errors import counted
from gmwmx_jax.gnss.results import NetworkResult, Site
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.io.files import write_text
from gmwmx_jax.io.printed import describe_frame
from gmwmx_jax.io.read import reread
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.report import colours
from gmwmx_jax.report.coast import outlines
from gmwmx_jax.report.page_data import pack, site_entry
from gmwmx_jax.report.velocity_map import VERTICAL, Layout, lay_out

_POINTS = 3_000_000  # for the whole page; past that, series are thinned evenly
_FEWEST_POINTS, _MOST_POINTS = 500, 12_000
_SCRIPTS = ("common", "calendar", "axes", "charts", "station", "table", "map", "page")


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
    sites = network.sites()
    entries = list(_entries(sites, network, stations))
    if layout := lay_out(sites):
        by_site = {id(site): entry for site, entry in zip(sites, entries, strict=True)}
        for site, place, axes in zip(layout.sites, layout.places, layout.ellipses, strict=True):
            by_site[id(site)] |= {"place": place.tolist(), "ellipse": np.nan_to_num(axes).tolist()}
    failed = sum(not site.ok for site in sites)
    warned = sum(site.ok and bool(site.messages) for site in sites)
    assets = files(__package__)
    parts = {
        "style": (assets / "page.css").read_text("utf-8"),
        "script": "\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        "summary": f"{counted(len(sites), 'station')}: {failed} failed, {warned} with warnings. "
        + html.escape(_frame_note(network)),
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
        "limit": layout.limit,
        "palette": [to_hex(colour) for colour in colormaps[VERTICAL](np.linspace(0, 1, 33))],
        "coast": [[kind, *map(pack, points.T)] for kind, points in outlines(low, high)],
    }


def _map_note(layout: Layout | None, total: int) -> str:
    if layout is None:
        return "No map: no station has a position and a velocity to draw."
    absent = total - len(layout.sites)
    note = f" Not on the map, for want of a position or a velocity: {absent}."
    return "Coasts and borders: GSHHG (Wessel and Smith)." + note * bool(absent)


def _frame_note(network: NetworkResult) -> str:
    """The frames that the files state, and what was taken from the velocities."""
    frames = Counter(site.results[0].frame for site in network.sites() if site.fitted)
    unstated = frames.pop(None, 0)
    stated = [f"{name} ({counted(count, 'station')})" for name, count in frames.most_common()]
    if not frames:
        note = "The files do not state their reference frame."
    elif len(frames) == 1 and not unstated:
        note = f"The files' reference frame is {next(iter(frames))}."
    else:
        rest = [f"and none that is stated ({counted(unstated, 'station')})"] * bool(unstated)
        note = f"The files have different reference frames: {', '.join([*stated, *rest])}."
    return f"{note} {describe_frame(network)}"


def _entries(
    sites: list[Site], network: NetworkResult, stations: Iterable[Station]
) -> Iterator[dict[str, Any]]:
    given = {(station.file, station.name): station for station in stations}
    points = int(np.clip(_POINTS // max(len(network), 1), _FEWEST_POINTS, _MOST_POINTS))
    seen: Counter[str] = Counter()
    for site in sites:
        station, notes = given.get((site.results[0].file, site.name)), []
        if station is None and site.fitted:
            try:
                station = reread(site.results[0], network.settings)
            except ValueError as error:
                notes.append(f"The series cannot be shown: {error}")
        seen[site.name] += 1
        link = f"#station={quote(site.name, safe='', errors='replace')}"
        link += f"/{seen[site.name]}" * (seen[site.name] > 1)
        yield site_entry(site, station, points, notes) | {"link": link}
