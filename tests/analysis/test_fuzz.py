"""Odd but legal stations. Each gets a result, or a reason that is right for it."""

import re

import numpy as np
import pytest

import gmwmx_jax as gx
from gmwmx_jax.analysis import thresholds

NEARLY_SINGULAR = [128, 181, 187, 230, 427, 453, 466]  # seeds whose relaxations are all but equal


def odd_station(seed, longest=1900):
    random = np.random.default_rng(seed)

    def chance(probability):
        return random.random() < probability

    n, period = int(random.choice([35, 90, 400, longest])), random.choice([1, 1, 1, 7, 1 / 24])
    mjd, time = 55000.5 + period * np.arange(n), np.arange(n)
    names = random.choice(["east", "north", "up"], random.integers(1, 4), replace=False).tolist()
    values = random.normal(size=(n, len(names))) * (not chance(0.1))
    values += random.normal(size=values.shape).cumsum(0) * random.choice([0, 0.1, 1])
    epochs = [*random.choice([0, 1, 3, n - 4, n - 2, n - 1], 2), *random.integers(n, size=7)]
    epochs = random.choice(epochs, random.choice([0, 2, 9]))
    for epoch in epochs:
        since = np.maximum(time - epoch, 0)
        shapes = [time >= epoch, np.log1p(since / 9), np.tanh(since / 9), since / 99, time == epoch]
        size = 10 ** random.uniform(0, 4) * random.normal(size=len(names))
        values += np.outer(shapes[random.integers(len(shapes))] + chance(0.5) * shapes[0], size)
    first, last = np.sort(random.integers(n, size=2))
    if chance(0.25):
        values[first:last] = values[first]
    elif chance(0.5):
        values[first:last, : random.integers(1, 4)] = np.nan
    values[random.random(n) < random.choice([0, 0.1, 0.7])] = np.nan
    values[[0, -1]] = np.nan_to_num(values[[0, -1]])
    values = np.round(values, random.choice([0, 6])) * random.choice([1, 1, 1e-6, 1e6])
    events = [
        gx.Event(mjd[epoch] + random.choice([-period / 2, 0]), "catalog", chance(0.8), 8.0, 50.0)
        for epoch in epochs
        if chance(0.6)
    ]
    return gx.Station.from_arrays(mjd, values, components=names, name=f"S{seed}", offsets=events)


def right_reason(station, component):
    """A pattern for why this component cannot be fitted, from its data alone, or None if it can."""
    values = station.values[station.components.index(component)]
    values = values[~np.isnan(values)]
    if len(values) < thresholds.LEAST_EPOCHS:
        return rf"too (little data: {len(values)} rows?,|sparse: {len(values)} of )"
    return "the series is constant" if np.ptp(values) == 0 else None


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("seeds", "options"),
    [
        ([*range(40), *NEARLY_SINGULAR], {"find_offsets": True}),
        (range(40, 80), {"earthquakes": "significant", "postseismic": "log+exp"}),
    ],
)
def test_a_series_fails_only_for_a_reason_that_its_data_show(seeds, options):
    stations = {station.name: station for station in map(odd_station, seeds)}
    network = gx.fit_network(
        stations.values(), noise="white+flicker", bad_stretches="remove", **options
    )
    assert len(network) == sum(len(station.components) for station in stations.values())
    for result in network:
        where = result.station, result.component, result.error
        if reason := right_reason(stations[result.station], result.component):
            assert re.match(reason, str(result.error)), where
        else:
            assert result.ok, where
            numbers = [result.velocity, result.velocity_sigma, result.velocity_doubt]
            assert np.isfinite(numbers).all() and result.velocity_sigma > 0, where
    assert np.mean([result.ok for result in network]) > 0.5
