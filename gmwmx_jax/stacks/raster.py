"""The north-up raster that a stack's pixels or points lie on, if there is one."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gmwmx_jax.io.stacks.crs import metres_in_unit
from gmwmx_jax.io.stacks.positions import Axes, find_axes
from gmwmx_jax.stacks.groups import CELL_SIZE

if TYPE_CHECKING:
    from xarray import Dataset

_MISFIT = 0.05  # of a pixel
_SPARSEST = 100  # pixels a point, beyond an EGMS tile's million


class Axis(NamedTuple):
    first: float  # the centre of the first pixel
    step: float
    size: int

    @property
    def edge(self) -> float:
        """The outer edge of the first pixel."""
        return self.first - self.step / 2

    def pixels(self, values: np.ndarray) -> np.ndarray:
        return np.round((values.astype(float) - self.first) / self.step).astype(int)


class Raster(NamedTuple):
    axes: Axes
    rows: Axis
    columns: Axis

    @property
    def corner(self) -> tuple[float, float]:
        """The outer corner of the first pixel, x first, in the unit of the CRS."""
        return self.columns.edge * self.axes.scale, self.rows.edge * self.axes.scale

    @property
    def steps(self) -> tuple[float, float]:
        """From one column and from one row to the next, in the unit of the CRS."""
        return self.columns.step * self.axes.scale, self.rows.step * self.axes.scale

    def pixels(self, results: "Dataset") -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each point, in the shape of the results."""
        y, x = (spread(results, name) for name in (self.axes.y, self.axes.x))
        return self.rows.pixels(y), self.columns.pixels(x)


def spread(results: "Dataset", name: str) -> np.ndarray:
    """A coordinate at every point."""
    return results[name].variable.set_dims(results.status.sizes).values


def find_raster(results: "Dataset") -> Raster | None:
    if CELL_SIZE in results.attrs:
        return _of_cells(results)
    for axes in find_axes(results) if "polygon" not in results.dims else ():
        y, x = results[axes.y], results[axes.x]
        others = [size for dim, size in results.sizes.items() if dim not in (*y.dims, *x.dims)]
        if y.ndim + x.ndim > 2 or np.prod(others) > 1:
            continue
        rows, columns = _axis(y.values, -1), _axis(x.values, 1)
        if rows and columns and _is_dense(rows, columns, results):
            raster = Raster(axes, rows, columns)
            if y.dims != x.dims or np.unique(raster.pixels(results), axis=1).shape[1] == y.size:
                return raster
    return None


def _of_cells(results: "Dataset") -> Raster | None:
    """Their size is known, and need not be told from their centres."""
    crs, x, y = results.attrs.get("crs"), results.easting.values, results.northing.values
    side = results.attrs[CELL_SIZE] / (metres_in_unit(crs) if crs else 1)
    rows = Axis(float(y.max()), -side, round(np.ptp(y) / side) + 1)
    columns = Axis(float(x.min()), side, round(np.ptp(x) / side) + 1)
    is_dense = _is_dense(rows, columns, results)
    return Raster(Axes("easting", "northing", crs), rows, columns) if is_dense else None


def _is_dense(rows: Axis, columns: Axis, results: "Dataset") -> bool:
    return rows.size * columns.size <= 1e6 + _SPARSEST * results.status.size


def _axis(values: np.ndarray, direction: int) -> Axis | None:
    centres = np.unique(values).astype(float)[::direction]
    if len(centres) < 2 or not np.isfinite(centres).all():
        return None
    steps = np.abs(np.diff(centres))
    numbers = np.append(0, np.round(steps / steps[steps < 1.5 * steps.min()].mean()).cumsum())
    step = (centres[-1] - centres[0]) / numbers[-1]
    is_regular = np.abs((centres - centres[0]) / step - numbers).max() < _MISFIT
    return Axis(float(centres[0]), float(step), int(numbers[-1]) + 1) if is_regular else None
