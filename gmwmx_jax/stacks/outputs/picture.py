"""Maps of each velocity, its sigma, and where it is significant."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.crs import WGS84, is_degrees, transformed
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.positions import Axes, find_axes, positions
from gmwmx_jax.io.writers import FIGURES
from gmwmx_jax.stacks.fields import REFERENCE, velocity_names
from gmwmx_jax.stacks.groups import outlines
from gmwmx_jax.stacks.outputs import Layout, Sink
from gmwmx_jax.stacks.raster import Raster, find_raster, spread

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_POINTS = 400_000  # about as many as a map has pixels


@contextmanager
def _picture(kind: str, path: Path, layout: Layout) -> Iterator[Sink]:
    from gmwmx_jax.stacks.maps import Ground, draw_maps

    whole, shape, names = (
        layout.results,
        layout.results.status.shape,
        velocity_names(layout.results),
    )
    raster, polygons = find_raster(whole), outlines(whole)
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
    stride = math.ceil((math.prod(shape) / _MOST_POINTS) ** (1 / max(len(long), 1)))
    parts, references = [], list[np.ndarray]()

    def keep(results: "Dataset", place: tuple[slice, ...]) -> None:
        numbers = np.mgrid[place]
        places = (
            positions(spread(results, axes.x), spread(results, axes.y), axes)
            if axes
            else numbers[long[::-1]]
        )
        rows = [*places]
        for name in names:
            is_clear = results[f"{name}_low"].values * results[f"{name}_high"].values > 0
            rows += [results[name].values, results[f"{name}_sigma"].values, is_clear]
        is_shown = np.all(numbers % stride == 0, axis=0)
        parts.append([row[is_shown] for row in rows])
        references.extend(places[:, results.status.values == REFERENCE].T)

    yield keep
    rows = np.hstack(parts)
    if is_grid:
        rows = rows.reshape(-1, *(-(-shape[k] // stride) for k in long))
    elif raster and stride == 1:
        rows = _on_raster(rows, raster)
    ground = Ground(
        rows[0],
        rows[1],
        None if polygons is None else polygons[::stride],
        axes[:2] if axes else tuple(str(whole.status.dims[k]) for k in long[::-1]),
        axes is not None and is_degrees(axes.crs),
        _reference_ring(whole.attrs, axes, references),
    )
    values = dict(zip(names, np.split(rows[2:], len(names)), strict=True))
    figure = draw_maps(ground, values, whole, layout.title)
    if not axes:
        figure.axes[0].invert_yaxis()
    with path.open("wb") as file:
        figure.savefig(file, format=kind, dpi=130)


def _on_raster(rows: np.ndarray, raster: Raster) -> np.ndarray:
    """Images from x, y and values of points. An empty border gives a lone row its height."""
    sides = raster.columns, raster.rows
    centres = np.meshgrid(*(own.first + own.step * np.arange(-1, own.size + 1) for own in sides))
    images = np.full((len(rows), *centres[0].shape), np.nan)
    images[:, raster.rows.pixels(rows[1]) + 1, raster.columns.pixels(rows[0]) + 1] = rows
    images[:2] = centres
    return images


def _reference_ring(said: dict[Any, Any], axes: Axes | None, found: list[Any]) -> np.ndarray | None:
    """(2, k) on the map's axes: the reference's place, and then the circle of its radius."""
    if not said.get("reference_radius") and found:
        return np.array(found[0])[:, None]
    if "reference" not in said or axes is None or axes.crs is None:
        return None
    bearings = np.linspace(0, 360, 74)
    metres = np.where(bearings > 0, said["reference_radius"], 0)
    bearings[-1] = bearings[1]  # which closes the circle
    centre = (np.full(len(bearings), said[f"reference_{key}"]) for key in ("longitude", "latitude"))
    ring = np.array(library("pyproj").Geod(ellps="WGS84").fwd(*centre, bearings, metres)[:2])
    return transformed(ring, WGS84, axes.crs) / axes.scale


OUTPUTS = {f".{kind}": partial(_picture, kind) for kind in FIGURES}
