"""Draw three maps of each velocity: itself, its sigma, and where it is significant."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path

from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.report.axes import literal
from gmwmx_jax.report.velocity_map import VERTICAL
from gmwmx_jax.stacks.groups import CELL_SIZE

if TYPE_CHECKING:
    from xarray import Dataset

_GREY, _MARK = "#c8c8c8", "#ffdd00"


class Ground(NamedTuple):
    """What the values are painted on: points (m,), pixels (rows, columns), or polygons (m,)."""

    x: np.ndarray
    y: np.ndarray
    polygons: np.ndarray | None
    labels: tuple[str, ...]
    is_geographic: bool
    reference: np.ndarray | None  # (2, k): its place, and then any circle around it


def draw_maps(
    ground: Ground, values: dict[str, np.ndarray], results: "Dataset", title: str
) -> Figure:
    """`values` has each velocity, its sigma and whether it is significant, (3, ...) by name."""
    tall, count = _height_by_width(ground), len(values)
    if is_wide := tall < 0.55:  # so a velocity's maps go below each other
        width = 10 if count == 1 else 7.5
        size = width * count, 3 * ((width - 2) * tall + 0.7) + 0.8
    else:
        size = 14, count * (4.2 * tall + 1.5) + 0.7
    figure = Figure(figsize=size, layout="constrained")
    shape = (3, count) if is_wide else (count, 3)
    panels = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False)
    things = "cells" if CELL_SIZE in results.attrs else "points"
    things = things if ground.polygons is None else "areas"
    for (name, own), row in zip(values.items(), panels.T if is_wide else panels, strict=True):
        for ax, painted in zip(row, _draw_velocity(row, ground, name, own, things), strict=True):
            ends, side = "both" if painted.norm.vmin else "max", "right" if is_wide else "bottom"
            unit = literal(results[name].units)
            bar = figure.colorbar(painted, ax=ax, label=unit, extend=ends, location=side, aspect=20)
            bar.ax.locator_params(nbins=5)
    for ax in panels.flat:
        if ground.reference is not None:
            _mark_reference(ax, ground)
        ax.set(xlabel=literal(ground.labels[0]), ylabel=literal(ground.labels[1]))
        ax.set_box_aspect(tall)
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.locator_params(nbins=5)
        ax.label_outer()
    figure.suptitle(literal(_heading(results, title, ground.reference is not None)), wrap=True)
    return figure


def _heading(results: "Dataset", title: str, is_marked: bool) -> str:
    said = results.attrs
    first = f"{title}, {said['start']} to {said['end']}, {said['noise']}"
    first += ", averaged errors" * (said["errors"] == "averaged")
    notes = [f"cells of {said[CELL_SIZE]:g} m"] if CELL_SIZE in said else []
    if "north_velocity" in said:
        notes.append("north is taken for zero")
    zero = said.get("reference", "the input's own zero") + " (★)" * is_marked
    notes.append(f"velocities and their significance are relative to {zero}")
    return f"{first}\n{'; '.join(notes)}"


def _height_by_width(ground: Ground) -> float:
    x, y = ground.x, ground.y
    if ground.polygons is not None:
        x, y = library("shapely").total_bounds(ground.polygons).reshape(2, 2).T
        if ground.reference is not None:
            x, y = np.hstack([[x, y], ground.reference])
    stretch = 1 / max(math.cos(math.radians(np.nanmean(y))), 0.1) if ground.is_geographic else 1
    width, height = (np.nanmax(own) - np.nanmin(own) or 1 for own in (x, y))
    return float(np.clip(stretch * height / width, 0.12, 1.6))


def _draw_velocity(panels: Any, ground: Ground, name: str, values: np.ndarray, things: str) -> list:
    """What was painted on each of three `panels`."""
    velocity, sigma, is_clear = values
    is_fitted = np.isfinite(velocity)
    scale = VERTICAL, -_usual_largest(velocity), _usual_largest(velocity)
    if np.ptp(fitted := velocity[is_fitted] if is_fitted.any() else 0) < np.abs(fitted).min():
        scale = "cividis", np.min(fitted), np.max(fitted)  # around zero they would all look alike
    share = np.sum(is_clear > 0) / max(is_fitted.sum(), 1)
    maps = {
        name.replace("_", " "): (velocity, *scale),
        "sigma": (sigma, "viridis", 0, _usual_largest(sigma)),
        f"significant at 95%: {share:.0%} of the {things}": (
            np.where(is_clear > 0, velocity, np.nan),
            *scale,
        ),
    }
    _paint(panels[2], ground, np.where(is_fitted, 0, np.nan), ListedColormap([_GREY]), 0, 1)
    for ax, title in zip(panels, maps, strict=True):
        ax.set_title(title)
    return [_paint(ax, ground, *own) for ax, own in zip(panels, maps.values(), strict=True)]


def _usual_largest(values: np.ndarray) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.quantile(sizes, 0.98) if len(sizes) else 0) or 1.0


def _paint(ax: Axes, ground: Ground, values: np.ndarray, colours: Any, low: Any, high: Any) -> Any:
    x, y, style = ground.x, ground.y, {"cmap": colours, "norm": Normalize(low, high)}
    if ground.polygons is not None:
        paths = [_as_path(polygon) for polygon in ground.polygons]
        painted = PathCollection(paths, array=values, edgecolors="#444444", linewidths=0.4, **style)
        ax.add_collection(painted)
        ax.autoscale_view()
        return painted
    if x.ndim == 2 and np.isfinite(x + y).all():
        return ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)
    area = float(np.clip(3e4 / x.size, 0.5, 30))
    return ax.scatter(x, y, area, values, linewidths=0, rasterized=True, **style)


def _as_path(polygon: Any) -> Path:
    """A hole is left open if it runs the other way round, which `normalize` sees to."""
    shapely = library("shapely")
    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(polygon)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))


def _mark_reference(ax: Axes, ground: Ground) -> None:
    assert ground.reference is not None
    x, y = ground.reference
    if ground.is_geographic:  # the map's longitudes may run to 180 or to 360
        x = x + 360 * np.round((np.nanmean(ground.x) - x) / 360)
    ax.plot(x[1:], y[1:], color="black", lw=0.9)
    ax.plot(x[0], y[0], "*", ms=11, color=_MARK, mec="black", mew=0.7)
