"""A change of rate: the sum of the steps at all later epochs."""

from collections.abc import Iterator

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.search.model import Find, SearchModel, Tuning
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.terms import VelocityChange

_DATES = 64
_NOMINATED = 0.25  # of the threshold: gaps and offsets make the information below far too large


def propose(model: SearchModel) -> Iterator[list[Find]]:
    """Beside a trend, a change's information is L³ / 3 S(√3 / L), with the noise's spectrum S.

    L is the epochs before it times those after it, over all. That is exact for white noise and
    for a random walk.
    """
    record, known = model.record, model.sensitivity
    seen, least = np.flatnonzero(known.observed), int(thresholds.RATE_YEARS * YEAR / record.period)
    searched = (find.term for find in (*model.finds, *model.tried))
    if len(seen) <= 2 * least + 2 or any(isinstance(term, VelocityChange) for term in searched):
        return
    epochs = np.linspace(seen[least + 1], seen[-least - 2], _DATES).astype(int)
    lengths = (epochs - seen[0]) * (seen[-1] - epochs) / (seen[-1] - seen[0])
    products = np.cumsum(np.add.reduceat(model.scan.steps, epochs, axis=1)[:, ::-1], axis=1)[
        :, ::-1
    ]
    squares = np.sum(products**2 * 3 * known.spectrum(3**0.5 / lengths) / lengths**3, 0)
    if squares.max() > _NOMINATED * thresholds.RATE_CHANGE:
        low, best, high = record.mjd[epochs[[0, squares.argmax(), -1]]] / YEAR
        tuning = Tuning(best, low, high, None, lambda years: VelocityChange(float(years * YEAR)))
        yield [Find(tuning.term(best), threshold=thresholds.RATE_CHANGE, tuning=tuning)]
