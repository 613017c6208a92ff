"""The design matrix of a trajectory."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gmwmx_jax.gnss.epochs import Time, design_epochs, one_or_many
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.terms.base import (
    Series,
    Term,
    is_traced,
    namespace,
)
from gmwmx_jax.gnss.terms.secular import SEASONS, Offset, Periodic, Polynomial, as_periods


def stack_columns(terms: Iterable[Term], mjd: np.ndarray) -> Any:
    columns = [column for term in terms for column in term.columns(mjd)]
    return namespace(*columns).stack(columns).T


def design_matrix(
    mjd: Series,
    offsets: Time | Event | Iterable[Time | Event] = (),
    *,
    periods: str | Sequence[float | str] = SEASONS,
    degree: int = 1,
    terms: Iterable[Term] = (),
    reference: Time | None = None,
) -> Any:
    """The design matrix of a trajectory.

    Its columns are the intercept, the trend per year, higher powers up to `degree`, a sine and a
    cosine for each period, a step for each offset, and then the other `terms`.

    Args:
        mjd: (n,) MJD, decimal years or dates. Whole dates go to noon.
        offsets: the times of jumps.
        periods: in days, or by the names that `fit_network` takes.
        degree: of the polynomial trend.
        terms: further terms.
        reference: the time of the intercept; by default the middle of the record.

    Returns:
        (n, p): a NumPy array, unless a value is traced.

    Examples:
        >>> gx.design_matrix(51544.0 + np.arange(730), offsets=[52000.0]).shape
        (730, 7)
    """
    if not is_traced(mjd):
        mjd = design_epochs(mjd)  # in NumPy, since float32 would round an MJD to six minutes
    if mjd.ndim != 1 or mjd.size == 0:
        raise ValueError(f"mjd must have shape (n,) and not be empty, got {mjd.shape}")
    if degree < 0:
        raise ValueError(f"degree must not be negative, got {degree}")
    middle = Offset((mjd.min() + mjd.max()) / 2 if reference is None else reference)
    steps = [Offset(getattr(offset, "mjd", offset)) for offset in one_or_many(offsets)]
    origin, *dated = (t if is_traced(mjd) else t.among(mjd) for t in (middle, *steps, *terms))
    return stack_columns(
        [Polynomial(degree, vars(origin)["mjd"]), *map(Periodic, _days(periods)), *dated], mjd
    )


def _days(periods: str | Sequence[Any]) -> list[Any]:
    """Numbers stay as they are, since they may be traced."""
    items = [periods] if isinstance(periods, str) else periods
    return [
        days for item in items for days in (as_periods(item) if isinstance(item, str) else [item])
    ]
