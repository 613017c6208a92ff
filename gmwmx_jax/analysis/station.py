"""One station from its positions to its results."""

from gmwmx_jax.analysis.fitting import Fitter, Fitting
from gmwmx_jax.analysis.postseismic import add_postseismic, drop_insignificant_earthquakes
from gmwmx_jax.analysis.preparation import prepare
from gmwmx_jax.analysis.search import OffsetSearch, warn_of_jumps
from gmwmx_jax.analysis.summary import summarise
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station


def analyse(station: Station, settings: Settings) -> Fitting[list[SeriesResult]]:
    """One result for each of the station's components."""
    fitter = Fitter(prepare(station, settings), settings)
    search = OffsetSearch(fitter)
    yield from fitter.refit(search.guess() if settings.find_offsets else fitter.trajectory)
    yield from add_postseismic(fitter)
    if settings.find_offsets:
        yield from search.run()
    if settings.earthquakes == "significant":
        yield from drop_insignificant_earthquakes(fitter)
    if not settings.find_offsets:
        warn_of_jumps(fitter)
    scores = yield from fitter.choose_noise()
    return summarise(fitter.data, fitter.trajectory, fitter.estimates, scores)
