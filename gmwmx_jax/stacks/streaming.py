"""From a stack of any size to its files, with two slabs in memory."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from tqdm import tqdm

from gmwmx_jax.io.stacks.libraries import blaming_damage, library
from gmwmx_jax.io.stacks.slabs import slabs
from gmwmx_jax.stacks.fields import STATUSES
from gmwmx_jax.stacks.fit import fit_model
from gmwmx_jax.stacks.model import Model
from gmwmx_jax.stacks.outputs import Layout, opened

if TYPE_CHECKING:
    from xarray import DataArray

_SAMPLE = 100_000  # points for the medians
_STEEP = 1.2  # d, beyond which sigma grows without bound


class Summary(NamedTuple):
    statuses: Counter[str]
    sample: np.ndarray  # (2, points): velocities and their sigmas
    steep: int  # points whose d ran off


def stream(stack: "DataArray", model: Model, source: Path, outputs: Sequence[Path]) -> Summary:
    """Fit the `stack` of the file `source`. No output appears unless all of it was fitted."""
    blank = library("dask.array").empty(stack.shape, chunks=-1)
    layout = Layout(fit_model(stack.copy(False, blank), model), stack.attrs, source.name)
    total, statuses, sample, steep = layout.results.status.size, Counter[str](), [], 0
    with ExitStack() as held:
        sinks = [held.enter_context(opened(path, layout)) for path in outputs]
        bar = held.enter_context(tqdm(total=total, unit=" points", disable=None, leave=False))
        for place, slab in _read_ahead(stack, model.dimension, source):
            results = fit_model(slab, model)
            for sink in sinks:
                sink(results, place)
            codes, counts = np.unique(results.status, return_counts=True)
            statuses.update({STATUSES[code]: n for code, n in zip(codes, counts, strict=True)})
            pairs = np.reshape([results.velocity, results.velocity_sigma], (2, -1))
            sample.append(pairs[:, :: -(-total // _SAMPLE)].copy())
            steep += sum(int((v > _STEEP).sum()) for k, v in results.items() if k == "powerlaw_d")
            bar.update(results.status.size)
    return Summary(statuses, np.hstack(sample), steep)


def _read_ahead(
    stack: "DataArray", time: str, source: Path
) -> Iterator[tuple[tuple[slice, ...], "DataArray"]]:
    """Each slab and its place. The next is read while this one is fitted."""
    dims = [dim for dim in stack.dims if dim != time]
    places = list(slabs([stack.sizes[dim] for dim in dims], stack.sizes[time]))

    def read(place: tuple[slice, ...]) -> "DataArray":
        with blaming_damage(source):
            return stack.isel(dict(zip(dims, place, strict=True))).compute(scheduler="synchronous")

    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(read, places[0])
        for place, following in zip(places, [*places[1:], None], strict=True):
            slab = coming.result()
            coming = coming if following is None else reader.submit(read, following)
            yield place, slab
