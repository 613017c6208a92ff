"""A map of horizontal velocities."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gmwmx_jax.gnss.results import NetworkResult, Site
from gmwmx_jax.gnss.station import wrap_longitude
from gmwmx_jax.report.colours import DATA, MODEL
from gmwmx_jax.report.figures import literal, new_axes

_ELLIPSE = np.sqrt(-2 * np.log(0.05))  # semi-axes of a 95% ellipse, in sigmas


def mappable(network: NetworkResult) -> list[Site]:
    return [
        s for s in network.sites() if s.latitude is not None and {"east", "north"} <= {*s.fitted}
    ]


def _unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """Cut the circle at its widest empty stretch, so that a Pacific network stays whole."""
    ordered = np.sort(longitudes)
    west = ordered[(np.diff(ordered, append=ordered[0] + 360).argmax() + 1) % len(ordered)]
    return np.where(longitudes < west, longitudes + 360, longitudes)


def plot_velocities(network: NetworkResult, ax: Axes | None = None) -> Axes:
    """Arrows with 95% error ellipses on axes of longitude and latitude, without a base map.

    Stations need a position, and east and north velocities. Names that would overlap are left out.

    Args:
        network: the results.
        ax: the matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> mjd, enu = 58000.5 + np.arange(1500), np.random.default_rng(0).normal(size=(1500, 3))
        >>> network = gx.fit_network(gx.Station.from_arrays(mjd, enu, latitude=47, longitude=8))
        >>> gx.plot_velocities(network).get_ylabel()
        'latitude (°N)'
    """
    sites = mappable(network)
    if not sites:
        raise ValueError("no station has a position with east and north velocities")
    ax = new_axes(ax)
    x, y = _unwrapped(np.array([s.longitude for s in sites])), np.array([s.latitude for s in sites])
    rates, sigmas = (
        np.array([[getattr(s.fitted[c], key) for s in sites] for c in ("east", "north")])
        for key in ("velocity", "velocity_sigma")
    )
    stretch = np.array([[1 / max(np.cos(np.radians(y.mean())), 0.2)], [1]])
    extent = max(np.ptp(x) / stretch[0, 0], np.ptp(y), 0.2)
    key = MaxNLocator(1, steps=[1, 2, 5]).tick_values(0, max(np.median(np.hypot(*rates)), 0.1))[1]
    degrees = stretch * extent * np.clip(0.3 / np.sqrt(len(sites)), 0.02, 0.06) / key  # for 1 mm/yr
    tips = np.array([x, y]) + rates * degrees

    ax.plot(x, y, ".", color=DATA, ms=4 if len(sites) < 200 else 1.5)
    width = 0.0022 if len(sites) < 200 else 0.001
    arrows = ax.quiver(
        x, y, *(rates * degrees), angles="xy", scale_units="xy", scale=1, color=DATA, width=width
    )
    widths, heights = 2 * _ELLIPSE * sigmas * degrees
    ax.add_collection(
        EllipseCollection(
            widths,
            heights,
            angles=0,
            units="xy",
            offsets=tips.T,
            offset_transform=ax.transData,
            facecolors="none",
            edgecolors=MODEL,
            linewidths=0.6,
        )
    )
    ax.quiverkey(
        arrows, 0.15, 1.03, key * degrees[0, 0], f"{key:g} mm/yr, 95% ellipses", labelpos="E"
    )
    # A wild velocity may leave the frame, but must not shrink the network to a dot.
    reach, pad = stretch * extent * 0.25, stretch * extent * 0.07
    corners = np.array([[x.min(), x.max()], [y.min(), y.max()]])
    points = np.hstack([corners, np.clip(tips, corners[:, :1] - reach, corners[:, 1:] + reach)])
    low, high = points.min(1) - pad[:, 0], points.max(1) + pad[:, 0]
    ax.set(xlim=(low[0], high[0]), ylim=(max(low[1], -90), min(high[1], 90)), aspect=stretch[0, 0])
    ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{wrap_longitude(value):g}"))
    ax.grid(lw=0.3)
    _label(ax, sites, np.array([x, y]).T, (rates * degrees).T)
    return ax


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
