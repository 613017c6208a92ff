"""Join a cube whose values start again whenever its reference date moves on, as OPERA's do."""

import warnings
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.io.stacks.dates import stack_dates
from gmwmx_jax.io.stacks.slabs import by_slabs

if TYPE_CHECKING:
    from xarray import DataArray

_SAME_DAY = 0.75  # days between two statements of one acquisition's time


def chained(stack: "DataArray", references: np.ndarray, is_sure: bool = False) -> "DataArray":
    """All values from the first reference. `references` has the MJD that each is counted from.

    Unless that `is_sure`, the values are looked at, since they may have been chained already.
    """
    time, mjd, _ = stack_dates(stack)
    links = []  # a date's place, and that of its reference
    for place in np.argsort(mjd):
        if references[place] - references.min() < _SAME_DAY:
            continue
        distances = np.abs(mjd - references[place]) + np.where(mjd < mjd[place], 0, np.inf)
        if distances.min() > _SAME_DAY:
            raise InputError(
                f"the values of {iso_date(mjd[place])} are counted from "
                f"{iso_date(references[place])}, which is no earlier date of the stack, so they "
                "cannot be chained: add that date"
            )
        links.append((int(place), int(distances.argmin())))
    if not links:
        return stack
    firsts = {reference: place for place, reference in reversed(links)}
    if not (is_sure or _starts_again(stack, time, firsts)):
        warnings.warn(
            "the reference date moves, but the values go on, so they are taken as already chained",
            stacklevel=2,
        )
        return stack
    moves = counted(len(firsts), "later reference date")
    warnings.warn(f"the values start again at {moves}, and are chained", stacklevel=2)
    return by_slabs(stack, time, partial(_add_references, links=links))


def _starts_again(stack: "DataArray", time: str, firsts: dict[int, int]) -> bool:
    """Whether the first values after a new reference lie nearer to zero than to the last ones.

    OPERA's own tools keep the reference dates in a cube that they have chained. The slab that
    decides is the one nearest to the middle that has values.
    """
    blocks = stack.transpose(time, ...).data.blocks
    middle = np.array(blocks.shape) // 2
    for index in sorted(np.ndindex(blocks.shape), key=lambda own: np.abs(own - middle).sum()):
        block = blocks[index].compute(scheduler="synchronous")
        before, after = block[[*firsts]], block[[*firsts.values()]]
        if (is_known := np.isfinite(before + after) & (before != 0)).any():
            return bool(np.abs(after)[is_known].sum() < np.abs(after - before)[is_known].sum())
    return True


def _add_references(block: np.ndarray, axis: int, links: list[tuple[int, int]]) -> np.ndarray:
    series = np.moveaxis(block := block.copy(), axis, 0)
    for place, reference in links:
        series[place] += series[reference]
    return block
