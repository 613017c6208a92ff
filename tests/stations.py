"""Simulated stations for the host-side tests. All pad to one shape, which compiles once."""

from dataclasses import replace

import numpy as np

import gmwmx_jax as gx
from gmwmx_jax.gnss.synthetic import simulate_station

NOISE = gx.White(sigma2=1.0) + gx.Flicker(sigma2=1.0)
HOSTILE_NAMES = ["<script>alert(1)</script>", "=1+1", "../x", "$\\oops$ {{data}}"]


def station(name="TEST", seed=0, years=5, offsets=0, **changes):
    """Its velocity is 20, 10 and -2 mm/yr."""
    made = simulate_station(name, (seed,), NOISE, years, offsets=offsets, velocity=(20, 10, -2))
    return replace(made.station, **changes)


def hostile_stations():
    failing = gx.Station.from_arrays([55000, 55001], [1.0, 2.0], name="TINY")
    return [*(station(name, seed, offsets=1) for seed, name in enumerate(HOSTILE_NAMES)), failing]


def moved(base, sizes, column, **changes):
    return replace(base, values=base.values + np.outer(sizes, column), **changes)


def holds_the_truth(results):
    return all(
        abs(r.velocity - v) < 4 * r.velocity_sigma
        for r, v in zip(results, (20, 10, -2), strict=True)
    )
