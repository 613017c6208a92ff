"""A map of horizontal velocities or vertical rates."""

from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.geodesy import wrap_longitude
from gmwmx_jax.gnss.results import NetworkResult, Site
from gmwmx_jax.report.axes import literal, new_axes
from gmwmx_jax.report.coast import outlines
from gmwmx_jax.report.colours import DATA, FAINT, LAND, MODEL, WATER

VERTICAL = "RdBu_r"  # uplift is red


class Layout(NamedTuple):
    """What the figure and the page share. Pairs are longitude and latitude, in degrees."""

    sites: list[Site]
    places: np.ndarray  # (sites, 2)
    low: np.ndarray
    high: np.ndarray
    stretch: np.ndarray  # degrees for the length of a degree of latitude
    views: list[str]
    key: float  # a round, usual speed in mm/yr
    arrow: float  # degrees of latitude for 1 mm/yr
    limit: float  # of the colours, in mm/yr

    @property
    def ellipses(self) -> np.ndarray:
        """The semi-axes (sites, 2) of the 95% ellipses, east and north, in mm/yr."""
        sigmas, dof = (
            _values(self.sites, key, "east", "north") for key in ("velocity_sigma", "velocity_dof")
        )
        return sigmas * ellipse_radius(np.nan_to_num(dof, nan=1e12))


def ellipse_radius(dof: np.ndarray) -> np.ndarray:
    """In sigmas. A Student t in two dimensions exceeds r with the chance (1 + r²/ν)^(-ν/2)."""
    return np.sqrt(dof * np.expm1(-2 * np.log(0.05) / dof))


def _values(sites: list[Site], key: str, *components: str) -> np.ndarray:
    """(sites, components), NaN where one was not fitted."""
    rows = [[getattr(site.fitted.get(c), key, None) for c in components] for site in sites]
    return np.array(rows, float)


def _round(value: float) -> float:
    """Up to 1, 2 or 5 times a power of ten."""
    steps = 10 ** np.floor(np.log10(max(value, 0.1))) * np.array([1, 2, 5, 10])
    return float(steps[steps >= value][0])


def lay_out(sites: list[Site]) -> Layout | None:
    sites = [s for s in sites if s.has_arrow or (s.latitude is not None and "up" in s.fitted)]
    if not sites:
        return None
    places = np.array(
        [_unwrapped(np.array([s.longitude for s in sites])), [s.latitude for s in sites]]
    ).T
    rates, up = _values(sites, "velocity", "east", "north"), _values(sites, "velocity", "up")
    speeds, up = np.hypot(*rates[~np.isnan(rates).any(1)].T), up[~np.isnan(up)]
    stretch = np.array([1 / max(np.cos(np.radians(places[:, 1].mean())), 0.2), 1])
    extent = max(*np.ptp(places, axis=0) / stretch, 0.2)
    usual = max(np.percentile(speeds, 75), 0.1) if len(speeds) else 1.0
    arrow = float(extent * np.clip(0.6 / np.sqrt(len(sites)), 0.02, 0.1) / usual)
    # A wild velocity may leave the frame, but must not shrink the network to a dot.
    reach, pad = stretch * extent * 0.25, stretch * extent * 0.07
    points = np.vstack(
        [places, places + np.nan_to_num(rates * arrow * stretch).clip(-reach, reach)]
    )
    low, high = (
        np.maximum(points.min(0) - pad, [-np.inf, -90]),
        np.minimum(points.max(0) + pad, [np.inf, 90]),
    )
    views = ["horizontal"] * bool(len(speeds)) + ["vertical"] * bool(len(up))
    limit = _round(np.percentile(np.abs(up), 90) if len(up) else 1.0)
    return Layout(sites, places, low, high, stretch, views, _round(usual / 2), arrow, limit)


def _unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """Cut the circle at its widest empty stretch, so that a Pacific network stays whole."""
    ordered = np.sort(longitudes)
    west = ordered[(np.diff(ordered, append=ordered[0] + 360).argmax() + 1) % len(ordered)]
    return np.where(longitudes < west, longitudes + 360, longitudes)


def plot_velocities(
    network: NetworkResult,
    ax: Axes | None = None,
    *,
    view: Literal["horizontal", "vertical"] | None = None,
) -> Axes:
    """A map with coastlines, on axes of longitude and latitude.

    Stations need a position. Names that would overlap are left out.

    Args:
        network: the results.
        ax: the matplotlib axes to draw on; by default those of a new figure.
        view: `"horizontal"` arrows with 95% ellipses, or `"vertical"` rates in colour. By default
            the first that the network has.

    Returns:
        The axes.

    Examples:
        >>> mjd, enu = 58000.5 + np.arange(1500), np.random.default_rng(0).normal(size=(1500, 3))
        >>> network = gx.fit_network(gx.Station.from_arrays(mjd, enu, latitude=47, longitude=8))
        >>> gx.plot_velocities(network).get_ylabel()
        'latitude (°N)'
    """
    if view not in (None, "horizontal", "vertical"):
        raise ValueError(f"view must be horizontal or vertical, not {view!r}")
    layout = lay_out(network.sites())
    if layout is None or view not in (None, *layout.views):
        needed = "a vertical rate" if view == "vertical" else "east and north velocities"
        raise ValueError(f"no station has a position with {needed}")
    ax, (west, south), (east, north) = new_axes(ax), layout.low, layout.high
    ax.set(xlim=(west, east), ylim=(south, north), aspect=layout.stretch[0], facecolor=WATER)
    ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{wrap_longitude(value):g}"))
    ax.grid(lw=0.3)
    arrows = (_draw_arrows if (view or layout.views[0]) == "horizontal" else _draw_rates)(
        ax, layout
    )
    _draw_ground(ax, layout)
    shown = np.flatnonzero(~np.isnan(arrows).any(1))
    _label(ax, [layout.sites[k] for k in shown], layout.places[shown], arrows[shown])
    return ax


def map_figure(network: NetworkResult) -> Figure:
    """Each view that the network has, side by side."""
    if (layout := lay_out(network.sites())) is None:
        raise InputError("no station has a position and a velocity to draw: fit with --positions")
    width, height = (layout.high - layout.low) / layout.stretch
    size = np.array([width, height]) * 6 / max(width, height) + [2, 1.2]
    figure = Figure(figsize=(size[0] * len(layout.views), size[1]), layout="constrained")
    views: list[Any] = layout.views
    for ax, view in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        plot_velocities(network, ax, view=view)
    return figure


def _draw_ground(ax: Axes, layout: Layout) -> None:
    """Outlines go under the fills, which hides the seams at the date line."""
    margin = (layout.high - layout.low) / 2
    shapes = list(outlines(layout.low - margin, layout.high + margin))
    areas = [
        (points, LAND if kind == "land" else WATER) for kind, points in shapes if kind != "border"
    ]
    borders, rings = [points for kind, points in shapes if kind == "border"], [a[0] for a in areas]
    for collection in (
        LineCollection(rings, colors=FAINT, linewidths=1.0, zorder=0.1),
        PolyCollection(rings, facecolors=[colour for _, colour in areas], linewidths=0, zorder=0.2),
        LineCollection(borders, colors="#cccccc", linewidths=0.6, zorder=0.3),
    ):
        ax.add_collection(collection, autolim=False)


def _draw_arrows(ax: Axes, layout: Layout) -> np.ndarray:
    """Returns the arrows (sites, 2) in degrees."""
    degrees, is_few = layout.arrow * layout.stretch, len(layout.sites) < 200
    arrows = degrees * _values(layout.sites, "velocity", "east", "north")
    shown = ~np.isnan(arrows).any(1)
    places, (widths, heights) = layout.places[shown], 2 * (degrees * layout.ellipses)[shown].T
    ax.plot(*places.T, ".", color=DATA, ms=4 if is_few else 1.5)
    style: dict[str, Any] = {"color": DATA, "units": "inches", "width": 0.012 if is_few else 0.006}
    quiver = ax.quiver(*places.T, *arrows[shown].T, angles="xy", scale_units="xy", scale=1, **style)
    ax.add_collection(
        EllipseCollection(
            widths,
            heights,
            angles=0,
            units="xy",
            offsets=places + arrows[shown],
            offset_transform=ax.transData,
            facecolors="none",
            edgecolors=MODEL,
            linewidths=0.6,
        )
    )
    label = f"{layout.key:g} mm/yr, 95% ellipses"
    ax.quiverkey(quiver, 0.15, 1.02, layout.key * degrees[0], label, labelpos="E")
    ax.set_title(ax.get_title() or " ")  # so that the layout leaves room for the key
    return arrows


def _draw_rates(ax: Axes, layout: Layout) -> np.ndarray:
    """Returns arrows (sites, 2) of no length, which are NaN where there is no rate."""
    up, size = _values(layout.sites, "velocity", "up"), 40 if len(layout.sites) < 400 else 10
    style: dict[str, Any] = {
        "vmin": -layout.limit,
        "vmax": layout.limit,
        "cmap": VERTICAL,
        "lw": 0.4,
    }
    x, y = layout.places.T
    dots = ax.scatter(x, y, size, up[:, 0], edgecolors="#444444", zorder=2, **style)
    ax.figure.colorbar(dots, ax=ax, label="up (mm/yr)", extend="both", shrink=0.7)
    return up * [0, 0]


def _label(ax: Axes, sites: list[Site], places: np.ndarray, arrows: np.ndarray) -> None:
    """Each name goes on the side away from its arrow, if there is room."""
    if len(sites) > 150:
        return
    ax.apply_aspect()
    along = places + np.linspace(0.1, 1, 30)[:, None, None] * arrows
    shafts = ax.transData.transform(along.reshape(-1, 2))
    boxes: list = []
    for site, place, (east, north) in zip(sites, places, arrows, strict=True):
        text = ax.annotate(
            literal(site.name[:16]),
            tuple(place),
            (-2 if east > 0 else 2, -2 if north > 0 else 2),
            textcoords="offset points",
            ha="right" if east > 0 else "left",
            va="top" if north > 0 else "bottom",
            fontsize=7,
        )
        box = text.get_window_extent().padded(1)
        if box.count_overlaps(boxes) or box.padded(-1).count_contains(shafts):
            text.remove()
        else:
            boxes.append(box)
