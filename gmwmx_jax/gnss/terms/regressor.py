"""A series of the user's as a term."""

import dataclasses
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.epochs import design_epochs
from gmwmx_jax.gnss.terms.base import (
    Series,
    Term,
    is_traced,
    namespace,
)


@dataclasses.dataclass(frozen=True, eq=False)
class Regressor(Term):
    """A series of the user's, such as a loading model, interpolated linearly between its epochs.

    Args:
        name: of its coefficient.
        mjd: (m,) its own epochs.
        values: (m,), NaN where missing. Traced values cannot be missing.
        unit: of `values`.
        station: in `fit_network`, confines the term to this station.
        component: likewise.

    Examples:
        >>> load = gx.Regressor("load", [58000, 58200], [0.0, 4.0])
        >>> gx.design_matrix([58000, 58100], terms=[load])[:, -1].tolist()
        [0.0, 2.0]
    """

    name: str
    mjd: Series
    values: Series
    unit: str = "mm"
    station: str | None = None
    component: str | None = None

    kind = "regressor"

    def __post_init__(self) -> None:
        mjd, is_known = design_epochs(self.mjd), not is_traced(self.values)
        values = np.asarray(self.values, float) if is_known else self.values
        if mjd.ndim != 1 or mjd.shape != values.shape:
            raise InputError(f"regressor {self.name}: mjd and values must both have the shape (n,)")
        known = np.flatnonzero(np.isfinite(mjd + values if is_known else mjd))
        if len(known) < 2:
            raise InputError(f"regressor {self.name} has fewer than two values")
        order = known[np.argsort(mjd[known])]
        vars(self).update(mjd=mjd[order], values=values[order])

    def columns(self, mjd: np.ndarray) -> list[Any]:
        """NaN more than one of its own steps outside the regressor's span."""
        step = np.median(np.diff(self.mjd))
        covered = (mjd >= self.mjd[0] - step) & (mjd <= self.mjd[-1] + step)
        if not is_traced(self.values):
            return [np.where(covered, np.interp(mjd, self.mjd, self.values), np.nan)]
        # The places are found in NumPy, since float32 would round an MJD to six minutes.
        place = np.interp(mjd, self.mjd, np.arange(len(self.mjd)))
        before = np.minimum(place.astype(int), len(self.mjd) - 2)
        share = np.where(covered, place - before, 0).astype(np.result_type(self.values, np.float32))
        column = self.values[before] * (1 - share) + self.values[before + 1] * share
        return [namespace(column).where(covered, column, np.nan)]

    def labels(self) -> list[tuple[str, str]]:
        return [(self.name, f"mm/{self.unit}")]
