"""`fit_network`: the library's way to what `gmwmx fit` does."""

import dataclasses
import itertools
import os
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from gmwmx_jax.estimator.choices import Errors, Method
from gmwmx_jax.gnss.epochs import Time
from gmwmx_jax.gnss.results import NetworkResult
from gmwmx_jax.gnss.settings import (
    Earthquakes,
    NoiseChoice,
    Offsets,
    Postseismic,
    Precision,
    Settings,
    Stretches,
    Weights,
)
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.gnss.terms import Term
from gmwmx_jax.io.cache import compiled_folder
from gmwmx_jax.io.find import find_sources
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.network.engine import Engine
from gmwmx_jax.network.job import Finished, Input, Job
from gmwmx_jax.network.metadata import EditSource, Positions, Steps
from gmwmx_jax.network.plates import Frame, Plate, Stable
from gmwmx_jax.network.programs import shared_programs
from gmwmx_jax.network.residuals import temporary_folder
from gmwmx_jax.network.subtraction import Models


def fit_network(
    stations: Station | AnyPath | Iterable[Station | AnyPath],
    *,
    steps: Steps = None,
    positions: Positions = None,
    edits: EditSource = None,
    progress: bool = False,
    workers: int = 1,
    cache: bool = True,
    noise: NoiseChoice = Settings.noise,
    errors: Errors | None = Settings.errors,
    iterations: int = Settings.iterations,
    method: Method = Settings.method,
    precision: Precision = Settings.precision,
    start: Time | None = Settings.start,
    end: Time | None = Settings.end,
    keep_outliers: bool = Settings.keep_outliers,
    bad_stretches: Stretches | None = Settings.bad_stretches,
    exclude: Sequence[tuple[Time, Time]] = Settings.exclude,
    offsets: Offsets = Settings.offsets,
    min_magnitude: float | None = Settings.min_magnitude,
    earthquake_radius: float | None = Settings.earthquake_radius,
    earthquakes: Earthquakes = Settings.earthquakes,
    find_offsets: bool = Settings.find_offsets,
    false_alarm: float = Settings.false_alarm,
    periods: str | Sequence[float | str] = Settings.periods,
    degree: int = Settings.degree,
    postseismic: Postseismic = Settings.postseismic,
    terms: Sequence[Term] = Settings.terms,
    subtract: Models = (),
    loading: str | Sequence[str] = Settings.loading,
    relative_to: str | None = Settings.relative_to,
    common_mode: bool = Settings.common_mode,
    common_mode_radius: float = Settings.common_mode_radius,
    plate: Plate = None,
    stable: Stable = (),
    weights: Weights = Settings.weights,
    rate_every: float | None = Settings.rate_every,
    predict: Time | Sequence[Time] = Settings.predict,
    setup_error: float = Settings.setup_error,
) -> NetworkResult:
    """Screen and fit stations, or the files and folders that hold them.

    A station that cannot be read or fitted gives a failed result, and the others go on.

    Args:
        stations: from `read` or `Station`'s constructors, or paths.
        steps: a catalog's path, a mapping from station names to dates, or a list of either.
        positions: a station list's path, or a mapping from names to (latitude, longitude).
        edits: the path of a file of edits, or a mapping from names to its lines.
        progress: show a progress bar.
        workers: processes to share the stations among. One uses all cores for the fits alone,
            which is about half of the work. More are started afresh, which takes seconds,
            so they need many stations. They import the calling script only if it defines a process
            or a term that is used, and then it needs `if __name__ == "__main__":`.
        cache: keep compiled code for later processes, in the folder that the command uses.
        noise: a model or its name, several to compare, or `"auto"`. By default white noise plus
            a power law.
        errors: `"averaged"` over a family of noise models, or those of the fitted `"model"`. By
            default averaged for daily and weekly series, unless a model or a method is named.
        iterations: 1 for GMWMX-1, 2 for GMWMX-2.
        method: as in `fit`.
        precision: of the fits. Host code always works in float64.
        start: the first day to use.
        end: the last day to use.
        keep_outliers: screen nothing out.
        bad_stretches: `"remove"` or `"keep"` the stretches in which an instrument failed. By
            default removed, unless a model or a method is named and no offsets are searched for.
        exclude: pairs of a first and a last day to leave out at every station.
        offsets: dates of offsets at every station.
        min_magnitude: ignore smaller earthquakes.
        earthquake_radius: ignore earthquakes beyond this times 10^(0.5 M - 0.8) km.
        earthquakes: keep `"all"`, or only those whose jump is `"significant"`.
        find_offsets: search for offsets that are not listed.
        false_alarm: the chance that the search finds one in a record that has none.
        periods: of the periodic terms: days, or names such as `"annual"` and `"draconitic"`.
        degree: of the polynomial trend.
        postseismic: relaxation after large earthquakes: where significant, never, or in a form.
        terms: further terms of every station's trajectory.
        subtract: model series to remove with a gain of one: a path, in which `{station}` stands
            for each station's name, a `Station`, a mapping from names to them, or a list of these.
        loading: the files' own loading models to remove, such as `"air+ocean"`.
        relative_to: fit the differences from the station of this name or file.
        common_mode: subtract the other stations' mean residual, and fit again.
        common_mode_radius: the distance in km from which those stations are taken.
        plate: as in `relative_to_plate`.
        stable: as in `relative_to_plate`.
        weights: `"formal"` scales each epoch's white noise by the station's formal sigmas, for
            records of mixed quality.
        rate_every: years. Fit a continuous line with a rate for each such interval. The rates are
            a result's `segments`, and its `velocity` is their mean over the record.
        predict: dates at which each result gets `predictions`, ahead of the record or in its gaps.
        setup_error: in mm, the sigma of setting up the antenna at each visit of a campaign.

    Returns:
        A result for each component of each station, in the order of the input.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> y = 3.0 * (mjd - mjd[0]) / 365.25 + np.random.default_rng(0).normal(size=1500)
        >>> (result,) = gx.fit_network(gx.Station.from_arrays(mjd, y))
        >>> round(result.velocity), result.errors
        (3, 'averaged')
    """
    given = locals()
    settings = Settings(**{field.name: given[field.name] for field in dataclasses.fields(Settings)})
    from tqdm import tqdm

    job = Job(settings, steps, positions, None, edits, subtract, Frame(plate, stable))
    if not isinstance(workers, int) or workers < 1:
        raise ValueError(f"workers must be a whole number from 1, got {workers!r}")
    # Stations that are made one by one stay so, unless workers or a second pass need them all.
    sources = _sources(stations)
    listed = list(sources) if workers > 1 or common_mode else []
    surveyed = job.survey(itertools.chain(listed, sources))
    engine = Engine(shared_programs(compiled_folder() if cache else None))

    def run(job: Job, inputs: Iterable[Input]) -> Finished:
        finished = job.share(enumerate(inputs), engine, workers)
        yield from tqdm(finished, unit=" stations", disable=not progress)

    with ExitStack() as stack:
        if common_mode:
            residuals = job.residuals(Path(stack.enter_context(temporary_folder())))
            deque(run(job.unfiltered(residuals), listed), maxlen=0)
            job.filter_by(residuals, listed)
        network = job.collect(job.with_learnt_prior(dict(run(job, surveyed)), engine))
    for warning in job.warnings(network):
        warnings.warn(warning, stacklevel=2)
    return network


def _sources(stations: Station | AnyPath | Iterable[Station | AnyPath]) -> Iterator[Input]:
    """Paths that follow each other are searched together, so that their parts are joined."""
    items = [stations] if isinstance(stations, Station | str | os.PathLike) else stations
    paths: list[AnyPath] = []
    for item in itertools.chain(items, [None]):
        if item is not None and not isinstance(item, Station):
            paths.append(item)
            continue
        (sources, notes), paths = find_sources(paths), []
        for note in notes:
            warnings.warn(note, stacklevel=2)
        yield from sources
        if item is not None:
            yield item
