"""From a stack of any size to its files, with two slabs in memory."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from tqdm import tqdm

from gmwmx_jax.io.stacks.libraries import blaming_damage, library
from gmwmx_jax.io.stacks.slabs import Place, places, slab_shape, stack_slab
from gmwmx_jax.stacks.fields import STATUSES, velocity_names
from gmwmx_jax.stacks.fit import computed, fit_model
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
    samples: dict[str, np.ndarray]  # (2, points) of each velocity and its sigma
    steep: int  # points whose d ran off


def stream(stack: "DataArray", model: Model, source: Path, outputs: Sequence[Path]) -> Summary:
    """Fit the `stack` of the file `source`. No output appears unless all of it was fitted."""
    blank = library("dask.array").empty(stack.shape, chunks=-1)
    layout = Layout(fit_model(stack.copy(False, blank), model), stack.attrs, source.name)
    total = layout.results.status.size
    with tqdm(total=total, unit=" points", disable=None, leave=False) as bar:
        return _write(
            _in_order(_fitted(stack, model, source, bar), layout.results), layout, outputs
        )


def write_means(
    tracks: Sequence["Dataset"],
    sources: Sequence[Path],
    outputs: Sequence[Path],
    combine: Callable[[Sequence["Dataset"]], "Dataset"] = lambda tracks: tracks[0],
) -> Summary:
    """Compute the lazy results of each track's cells or areas, and write what `combine` makes.

    The stacks pass through memory a few slabs at a time, and only the results stay there.
    """

    def parts() -> Iterator[Part]:
        done = []
        for track, source in zip(tracks, sources, strict=True):
            progress = library("tqdm.dask").TqdmCallback(tqdm_class=tqdm, disable=None, leave=False)
            with blaming_damage(source), progress:
                done.append(computed(track))
        results = combine(done)
        (dim,), shape = results.status.dims, results.status.shape
        for place in places(shape, slab_shape(shape, _VALUES_A_POINT)):
            yield place, results.isel({dim: place[0]})

    title = " and ".join(source.name for source in sources)
    return _write(parts(), Layout(combine(tracks), {}, title), outputs)


def _write(parts: Iterable[Part], layout: Layout, outputs: Sequence[Path]) -> Summary:
    """The outputs are opened, and so may be refused, before the first part is asked for."""
    stride, statuses, steep = -(-layout.results.status.size // _SAMPLE), Counter[str](), 0
    samples: dict[str, list[np.ndarray]] = {name: [] for name in velocity_names(layout.results)}
    with opened(outputs, layout) as write:
        for place, results in parts:
            write(results, place)
            codes, counts = np.unique(results.status, return_counts=True)
            statuses.update({STATUSES[code]: n for code, n in zip(codes, counts, strict=True)})
            for name, sample in samples.items():
                pairs = np.reshape([results[name], results[f"{name}_sigma"]], (2, -1))
                sample.append(pairs[:, ::stride].copy())
            steep += sum(int((v > _STEEP).sum()) for k, v in results.items() if k == "powerlaw_d")
    return Summary(statuses, {name: np.hstack(own) for name, own in samples.items()}, steep)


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
