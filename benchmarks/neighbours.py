"""The test of neighbouring pieces: do two stretches of a station agree within their error bars?

    python -m benchmarks.neighbours FOLDER... [options of gmwmx fit]

Each record is cut into pieces of 3, 5 and 7 years, and each piece is fitted on its own. For two
neighbours, z = (v₁ - v₂) / s, with s = √(σ₁² + σ₂²) and Welch's degrees of freedom.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import gmwmx_jax as gx
from benchmarks.common import percent, table
from gmwmx_jax.cli.modelling import add_model_arguments, build_job
from gmwmx_jax.io.find import find_sources
from gmwmx_jax.io.read import read_source
from gmwmx_jax.network.engine import Engine

YEARS = (3, 5, 7)
LEAST_SHARE = 0.7  # of a piece's epochs must have data
LEAST_PAIRS = 100  # for a component of a network to count as the worst
COLUMNS = ["pairs", "95% coverage", "68% coverage", "score", "width, mm/yr"]


def cut(station):
    """Each piece's years, its number and the piece itself. They lie back to back, and centred."""
    for years in YEARS:
        length = round(years * 365.25 / station.period)
        count, spare = divmod(len(station.mjd), length)
        for number in range(count if count > 1 else 0):
            part = slice(start := spare // 2 + number * length, start + length)
            values = station.values[:, part]
            if np.isfinite(values).any(axis=0).mean() >= LEAST_SHARE:
                sigmas = None if station.sigmas is None else station.sigmas[:, part]
                piece = replace(
                    station, mjd=station.mjd[part], values=values, sigmas=sigmas, loads=None
                )
                yield years, number, piece


def pair_up(stations, fit):
    """A row for each two neighbours. `fit` turns a list of stations into a `NetworkResult`."""
    keys, pieces = [], []
    for index, station in enumerate(stations):
        for years, number, piece in cut(station):
            pieces.append(replace(piece, file=str(len(keys))))
            keys.append((index, years, number))
    fitted = {
        (*keys[int(r.file)], r.component): r
        for r in fit(pieces)
        if r.ok and not any(term["kind"] in ("log", "exp") for term in r.terms)
    }
    rows = []
    for (index, years, number, component), first in fitted.items():
        if second := fitted.get((index, years, number + 1, component)):
            variances = np.array([r.velocity_sigma**2 for r in (first, second)])
            dofs = [r.velocity_dof or 1e9 for r in (first, second)]
            sigma = variances.sum() ** 0.5
            welch = sigma**4 / np.sum(variances**2 / dofs)
            z = (first.velocity - second.velocity) / sigma
            rows.append((first.station, component, years, number, z, sigma, welch))
    return pd.DataFrame(rows, columns=["station", "component", "years", "piece", "z", "s", "dof"])


def compare(networks, **options):
    """The pairs of `networks`, which maps names to stations or files, and a catalog."""
    frames = []
    for name, (sources, catalog) in networks.items():
        stations = (s if isinstance(s, gx.Station) else gx.read(s) for s in sources)
        pairs = pair_up(stations, lambda p, c=catalog: gx.fit_network(p, steps=c, **options))
        frames.append(pairs.assign(network=name))
    return pd.concat(frames)


def covered(pairs, level=0.95):
    return np.abs(pairs.z) < stats.t.ppf((1 + level) / 2, pairs.dof)


def figures(pairs):
    """The `COLUMNS`. The score is minus the log density of v₁ - v₂: lower is better."""
    score = np.mean(np.log(pairs.s) - stats.t.logpdf(pairs.z, pairs.dof))
    width = stats.gmean(pairs.s * stats.t.ppf(0.975, pairs.dof))
    coverages = (percent(covered(pairs, level)) for level in (0.95, 0.6827))
    return [len(pairs), *coverages, f"{score:.3f}", f"{width:.2f}"]


def report(pairs):
    """The figures of all pairs, by length, and by network and component."""
    rows = [["all", *figures(pairs)]]
    rows += [[f"{years} years", *figures(part)] for years, part in pairs.groupby("years")]
    by_component = pairs.groupby(["network", "component"])
    rows += [[", ".join(key), *figures(part)] for key, part in by_component]
    table("Neighbouring pieces", ["pieces", *COLUMNS], rows)


def summarise(title, kinds):
    """A row for each named set of pairs."""

    def row(name, pairs):
        lengths = [percent(covered(pairs[pairs.years == years])) for years in YEARS]
        groups = [part for _, part in pairs.groupby(["network", "component"])]
        large = [covered(part).mean() for part in groups if len(part) >= LEAST_PAIRS]
        return [name, *figures(pairs), *lengths, percent(min(large)) if large else ""]

    header = ["error bars", *COLUMNS, *(f"{years} years" for years in YEARS), "worst component"]
    table(title, header, (row(*item) for item in kinds.items()))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="one a network")
    add_model_arguments(parser)
    args = parser.parse_args(argv)
    job = build_job(args)

    def stations(folder):
        for source in find_sources(folder)[0]:
            for station in read_source(source, **job.reading):
                if isinstance(station, gx.Station):
                    yield station
                else:
                    print(f"left out: {station.error}")

    def fit(pieces):
        return job.collect(dict(job.run(pieces, Engine())))

    pairs = pd.concat(pair_up(stations(f), fit).assign(network=f.name) for f in args.folders)
    if pairs.empty:
        raise SystemExit(f"no station has two neighbouring pieces of {YEARS[0]} years")
    report(pairs)
    worst = pairs.iloc[np.argsort(stats.t.sf(np.abs(pairs.z), pairs.dof))[:10]]
    columns = ["station", "component", "years", "piece", "z"]
    table("The pairs that disagree most", columns, worst[columns].values)


if __name__ == "__main__":
    main()
