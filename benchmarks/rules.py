"""The trajectory search on the real networks, and with each of its further rules turned off."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd

import gmwmx_jax as gx
from benchmarks.common import NETWORKS, NGL_CATALOG, SHARED, main, needs_shared, table
from gmwmx_jax.analysis import thresholds

FOLDER = SHARED / "networks"
CATALOGS = NETWORKS | {"japan": NGL_CATALOG, "chile": NGL_CATALOG}
#: The thresholds at which each rule never fires.
RULES = {
    "none": {},
    "lone epochs": {"LONE": np.inf},
    "roughness": {"CHANCE_ROUGHNESS": np.inf},
    "events capped in the noise": {"EXCESS": np.inf},
    "a walk only if significant": {"WALK": 0.0},
    "a second round": {"SAME_NOISE": np.inf},
    "echoes wait": {"ECHO": 0.0},
    "a ramp needs data": {"RAMP_SEEN": -1.0},
    "a ramp's handicap": {"RAMP_HANDICAP": 0.0},
    "a shift lasts": {"LASTING_SHARE": -np.inf},
    "a weak one lasts a year": {"WEAK_SHIFT_WINDOW": thresholds.SHIFT_WINDOW},
    "series of slow slips": {"SERIES": np.inf},
    "further slow slips": {"WEAK_SLIP": 1e9},
    "later relaxations": {"RELAXATIONS": thresholds.RELAXATIONS[:1]},
    "relaxation goes onward": {"ONWARD": -2.0},
    "aftermath": {"AFTERMATH": 0.0},
    "bad stretches": {"ASTRAY": np.inf},
    "odds of a false step": {"EVEN_ODDS": 1e-9},
    "loading in the vertical": {"LOADING": 0.0},
}


@cache
def _stations(name, quick):
    return list(gx.read_stations(FOLDER / name))[:: 8 if quick else 1]


@cache
def _answers():
    gage = pd.read_csv(FOLDER / "answers/gage_nam14.csv", index_col=0)
    before = pd.read_csv(FOLDER / "answers/before_earthquakes.csv", index_col=[1, 2])
    components = ("east", "north", "up")
    known = {(name, c): row[f"v{c[0]}"] for name, row in gage.iterrows() for c in components}
    return known | before.velocity.to_dict()


def _misses(network, default=np.nan):
    misses = [
        r.velocity - _answers().get((r.station, r.component), default) for r in network if r.ok
    ]
    return np.abs([miss for miss in misses if np.isfinite(miss)])


@needs_shared
def great_earthquakes(quick):
    """Japan and Chile against their horizontal rates before Tohoku and Illapel."""

    def rows():
        stations = _stations("japan", quick) + _stations("chile", quick)
        runs = {
            "with the catalog": {"steps": NGL_CATALOG},
            "`--find-offsets`": {"find_offsets": True},
        }
        for title, options in runs.items():
            network = gx.fit_network(stations, **options)
            logs = [
                t["days"] for s in network.sites() for t in s.results[0].terms if t["kind"] == "log"
            ]
            bound = f"{np.sum(np.array(logs) < 1.01)} of {len(logs)}"
            yield [title, *np.percentile(_misses(network), [50, 90, 100]), bound]

    table(
        "Great earthquakes, mm/yr", ["run", "median", "90%", "largest", "logs at one day"], rows()
    )


@needs_shared
def repeats(quick):
    """Whether a run's saved edits give its very numbers again."""

    def numbers(site):
        return [(r.velocity, r.velocity_sigma, r.n_observed, r.slow_slips) for r in site.results]

    def rows():
        for name, catalog in CATALOGS.items():
            listed = {"steps": catalog, "earthquakes": "significant"}
            for options in [{"find_offsets": True}, *[listed] * bool(catalog)]:
                first = gx.fit_network(_stations(name, quick), **options).sites()
                edits = {site.name: site.results[0].edits for site in first}
                again = gx.fit_network(
                    _stations(name, quick), steps=options.get("steps"), edits=edits
                ).sites()
                same = sum(numbers(a) == numbers(b) for a, b in zip(first, again, strict=True))
                yield [name, "catalog" if "steps" in options else "search", len(first), same]

    table("Saved edits", ["network", "run", "stations", "repeated"], rows())


@needs_shared
def without_each_rule(quick):
    """Without a catalog. The western US and Australia had their trends removed, so hold zero."""

    def rows():
        for rule, values in RULES.items():
            with patch.dict(vars(thresholds), values):
                runs = {n: gx.fit_network(_stations(n, quick), find_offsets=True) for n in CATALOGS}
            sites = [site.results[0] for network in runs.values() for site in network.sites()]
            means = [_misses(runs[n], np.nan if c else 0.0).mean() for n, c in CATALOGS.items()]
            counts = [sum(len(r.offsets) for r in sites), sum(len(r.slow_slips) for r in sites)]
            yield [rule, *(f"{mean:.3f}" for mean in means), *counts]

    header = ["turned off", *CATALOGS, "offsets", "slow slips"]
    table("Mean distance from the reference, mm/yr", header, rows())


if __name__ == "__main__":
    main(__doc__, [great_earthquakes, repeats, without_each_rule])
