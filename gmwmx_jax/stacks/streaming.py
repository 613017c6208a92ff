"""From a stack of any size to its files, with two slabs in memory."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from tqdm import tqdm

from gmwmx_jax.io.stacks.libraries import blaming_damage, library
from gmwmx_jax.io.stacks.slabs import Place, places, slab_shape, stack_slab
from gmwmx_jax.stacks.fields import STATUSES
from gmwmx_jax.stacks.fit import fit_model
from gmwmx_jax.stacks.model import Model
from gmwmx_jax.stacks.outputs import Layout, opened

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

Part = tuple[Place, "Dataset"]

_SAMPLE = 100_000  # points for the medians
_VALUES_A_POINT = 100  # that a row of text weighs as much as, when results are cut up for writing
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
    with (
        opened(outputs, layout) as write,
        tqdm(total=total, unit=" points", disable=None, leave=False) as bar,
    ):
        for place, results in _in_order(_fitted(stack, model, source, bar), layout.results):
            write(results, place)
            codes, counts = np.unique(results.status, return_counts=True)
            statuses.update({STATUSES[code]: n for code, n in zip(codes, counts, strict=True)})
            pairs = np.reshape([results.velocity, results.velocity_sigma], (2, -1))
            sample.append(pairs[:, :: -(-total // _SAMPLE)].copy())
            steep += sum(int((v > _STEEP).sum()) for k, v in results.items() if k == "powerlaw_d")
    return Summary(statuses, np.hstack(sample), steep)


def _fitted(stack: "DataArray", model: Model, source: Path, bar: tqdm) -> Iterator[Part]:
    """Each slab's place and results. The next slab is read while this one is fitted."""
    slab = stack_slab(stack, model.dimension)
    every = list(places([stack.sizes[dim] for dim in slab], [*slab.values()]))

    def read(place: Place) -> "DataArray":
        with blaming_damage(source):
            return stack.isel(dict(zip(slab, place, strict=True))).compute(scheduler="synchronous")

    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(read, every[0])
        for place, following in zip(every, [*every[1:], None], strict=True):
            values = coming.result()
            coming = coming if following is None else reader.submit(read, following)
            results = fit_model(values, model)
            bar.update(results.status.size)
            yield place, results


def _in_order(parts: Iterator[Part], whole: "Dataset") -> Iterator[Part]:
    """In the order of the points. Slabs that lie side by side are joined, and cut into rows."""
    dims, shape = whole.status.dims, whole.status.shape
    for _, group in itertools.groupby(parts, lambda part: part[0][:1]):
        first = next(others := iter(group))
        sizes = first[1].status.shape
        last_cut = max((k for k, size in enumerate(sizes) if size < shape[k]), default=0)
        if math.prod(sizes[:last_cut]) == 1:  # so each slab goes on where the last one ended
            yield from itertools.chain([first], others)
            continue
        band = (sizes[0], *shape[1:])
        joined = {name: np.empty(band, own.dtype) for name, own in whole.items()}
        for place, results in itertools.chain([first], others):
            for name, own in results.items():
                joined[name][:, *place[1:]] = own.values
        top = first[0][0].start
        for rows, *rest in places(band, slab_shape(band, _VALUES_A_POINT)):
            place = slice(top + rows.start, top + rows.stop), *rest
            data = {name: values[rows, *rest] for name, values in joined.items()}
            results = whole.isel(dict(zip(dims, place, strict=True))).copy(data=data)
            yield place, results.compute(scheduler="synchronous")
