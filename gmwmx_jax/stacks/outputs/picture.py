"""Maps of the velocity, its sigma, and where it is significant."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.crs import is_degrees
from gmwmx_jax.io.stacks.positions import find_axes, positions
from gmwmx_jax.io.writers import FIGURES
from gmwmx_jax.stacks.outputs import Layout, Sink
from gmwmx_jax.stacks.raster import find_raster, spread

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_POINTS = 400_000  # about as many as a map has pixels
_GREY = "#c8c8c8"


@contextmanager
def _picture(kind: str, path: Path, layout: Layout) -> Iterator[Sink]:
    whole, shape = layout.results, layout.results.status.shape
    raster = find_raster(whole)
    axes = raster.axes if raster else next(iter(find_axes(whole)), None)
    if (
        axes
        and not raster
        and np.isnan(positions(spread(whole, axes.x), spread(whole, axes.y), axes)).all()
    ):
        axes = None
    is_grid = len(long := [k for k, size in enumerate(shape) if size > 1]) == 2
    if len(long) > 2 or not (axes or is_grid):
        raise InputError("a map needs one grid, or points with their positions")
    stride, parts = math.ceil((math.prod(shape) / _MOST_POINTS) ** (1 / max(len(long), 1))), []

    def keep(results: "Dataset", place: tuple[slice, ...]) -> None:
        numbers = np.mgrid[place]
        x, y = (
            positions(spread(results, axes.x), spread(results, axes.y), axes)
            if axes
            else numbers[long[::-1]]
        )
        is_shown = np.all(numbers % stride == 0, axis=0)
        is_clear = results.velocity_low.values * results.velocity_high.values > 0
        rows = x, y, results.velocity.values, results.velocity_sigma.values, is_clear
        parts.append([row[is_shown] for row in rows])

    yield keep
    x, y, *values = np.hstack(parts)
    if is_grid:
        sizes = [-(-shape[k] // stride) for k in long]
        x, y, *values = (row.reshape(sizes) for row in (x, y, *values))
    elif raster and stride == 1:
        rows, columns = raster.rows, raster.columns
        images = np.full((3, rows.size, columns.size), np.nan)
        images[:, rows.pixels(y), columns.pixels(x)] = values
        centres = (axis.first + axis.step * np.arange(axis.size) for axis in (columns, rows))
        (x, y), values = np.meshgrid(*centres), list(images)
    labels = axes[:2] if axes else [str(whole.status.dims[k]) for k in long[::-1]]
    is_geographic = axes is not None and is_degrees(axes.crs)
    figure = _draw(x, y, values, labels, is_geographic, layout)
    if not axes:
        figure.axes[0].invert_yaxis()
    with path.open("wb") as file:
        figure.savefig(file, format=kind, dpi=130)


def _draw(
    x: np.ndarray, y: np.ndarray, values: Any, labels: Any, is_geographic: bool, layout: Layout
) -> Any:
    """Of points (m,), or of pixels (rows, columns)."""
    from matplotlib.figure import Figure

    from gmwmx_jax.report.axes import literal
    from gmwmx_jax.report.velocity_map import VERTICAL

    velocity, sigma, is_clear = values
    stretch = 1 / max(math.cos(math.radians(np.nanmean(y))), 0.1) if is_geographic else 1
    width, height = (np.nanmax(own) - np.nanmin(own) or 1 for own in (x, y))
    tall = float(np.clip(stretch * height / width, 0.12, 1.6))
    is_wide = tall < 0.55  # so the maps go below each other
    size = (10, 3 * (8 * tall + 0.7) + 0.5) if is_wide else (14, 4.2 * tall + 1.9)
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(*((3, 1) if is_wide else (1, 3)), sharex=True, sharey=True)
    is_fitted, unit = np.isfinite(velocity), literal(layout.results.velocity.units)
    scale = VERTICAL, -_usual_largest(velocity), _usual_largest(velocity)
    if np.ptp(fitted := velocity[is_fitted] if is_fitted.any() else 0) < np.abs(fitted).min():
        scale = "cividis", np.min(fitted), np.max(fitted)  # around zero they would all look alike
    share = np.sum(is_clear > 0) / max(is_fitted.sum(), 1)
    maps = {
        "velocity": (velocity, *scale),
        "sigma": (sigma, "viridis", 0, _usual_largest(sigma)),
        f"significant at 95%: {share:.0%} of the points": (
            np.where(is_clear > 0, velocity, np.nan),
            *scale,
        ),
    }
    _paint(panels[2], x, y, np.where(is_fitted, 0, np.nan), cmap=_plain(_GREY))
    for ax, (title, (own, colours, low, high)) in zip(panels, maps.items(), strict=True):
        painted = _paint(ax, x, y, own, cmap=colours, vmin=low, vmax=high)
        ends, side = "both" if low else "max", "right" if is_wide else "bottom"
        bar = figure.colorbar(painted, ax=ax, label=unit, extend=ends, location=side, aspect=20)
        bar.ax.locator_params(nbins=5)
        ax.set(title=title, xlabel=literal(labels[0]), ylabel=literal(labels[1]))
        ax.set_box_aspect(tall)
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.locator_params(nbins=5)
        ax.label_outer()
    said = layout.results.attrs
    figure.suptitle(literal(f"{layout.title}, {said['start']} to {said['end']}, {said['noise']}"))
    return figure


def _usual_largest(values: np.ndarray) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.quantile(sizes, 0.98) if len(sizes) else 0) or 1.0


def _plain(colour: str) -> Any:
    from matplotlib.colors import ListedColormap

    return ListedColormap([colour])


def _paint(ax: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, **style: Any) -> Any:
    if x.ndim == 2 and np.isfinite(x + y).all():
        return ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)
    area = float(np.clip(3e4 / x.size, 0.5, 30))
    return ax.scatter(x, y, area, values, linewidths=0, rasterized=True, **style)


OUTPUTS = {f".{kind}": partial(_picture, kind) for kind in FIGURES}
