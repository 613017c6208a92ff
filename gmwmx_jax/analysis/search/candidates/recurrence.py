"""A weak shift in the direction of several others: frequent slow slip passes for noise."""

from collections.abc import Iterator

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.robust import cosines
from gmwmx_jax.analysis.search.candidates.shifts import shapes
from gmwmx_jax.analysis.search.model import Find, SearchModel
from gmwmx_jax.analysis.search.sensitivity import STRIDE
from gmwmx_jax.gnss.terms import Dated, Offset


def propose(model: SearchModel) -> Iterator[list[Find]]:
    scan, known, record = model.scan, model.sensitivity, model.record
    may_be_slow = [
        bool(find.rival) and not (isinstance(find.term, Offset) and score > thresholds.CLEAR)
        for find, score in zip(model.finds, model.scores, strict=True)
    ]
    sizes = model.sizes[np.flatnonzero(may_be_slow)]
    alike = cosines(sizes * record.sideways) > thresholds.ALIKE
    if not alike.size or alike.sum(1).max() < thresholds.SERIES:
        return
    usual = np.median(sizes[alike[alike.sum(1).argmax()]], axis=0) + 1e-100
    variances = np.tensordot(usual**2, known.coarse_ramps * scan.roughness[:, None, ::STRIDE], 1)
    sigmas = np.max(np.tensordot(usual, scan.coarse_ramps, 1) / np.sqrt(variances + 1e-200), 0)
    tried = [find.term for find in model.tried if find.threshold == thresholds.WEAK_SLIP]
    taken, epochs = [term.mjd for term in (*model.terms, *tried) if isinstance(term, Dated)], []
    high = np.flatnonzero(sigmas > (thresholds.ENTRY * thresholds.WEAK_SLIP) ** 0.5)
    for epoch in known.centres[high[np.argsort(-sigmas[high])]]:
        if np.abs(record.mjd[epoch] - taken).min() > thresholds.SLIPS_APART:
            taken.append(record.mjd[epoch])
            epochs.append(epoch)
    yield from shapes(model, np.array(epochs), thresholds.WEAK_SLIP)
