"""The offset search, post-seismic terms, and what to do with a catalog's small earthquakes."""

from dataclasses import replace

import numpy as np
import pandas as pd

import gmwmx_jax as gx
from benchmarks import hector
from benchmarks.common import (
    GAGE_CATALOG,
    MODEL,
    SHARED,
    main,
    needs_hector,
    needs_shared,
    on_cores,
    percent,
    table,
    timed,
)
from gmwmx_jax.analysis.events import catalog_radius
from gmwmx_jax.gnss.synthetic import simulate_station

NOISE = gx.White(sigma2=1.0) + gx.Flicker(sigma2=1.0)


def _stations(seed, count, offsets=0, size=3.0, years=10):
    options = {"offsets": offsets, "offset_size": size}
    return [simulate_station(f"S{k}", (seed, k), NOISE, years, **options) for k in range(count)]


def _unlisted(simulated):
    return [replace(item.station, events=()) for item in simulated]


def _found(network):
    return [np.array([o["mjd"] for o in site.results[0].offsets]) for site in network.sites()]


def _near(dates, others):
    return np.array([np.any(np.abs(np.asarray(others) - date) <= 5) for date in dates], bool)


def _score(simulated, found):
    """Each true offset's size in its standard errors, whether it was found, and the false finds."""
    known = gx.fit_network([item.station for item in simulated], errors="model").sites()
    sizes, hits, false = [], [], 0
    for item, site, dates in zip(simulated, known, found, strict=True):
        true = [offset["mjd"] for offset in site.results[0].offsets]
        if all(len(result.offsets) == item.offset_sizes.shape[1] for result in site.results):
            sigmas = [[offset["sigma"] for offset in result.offsets] for result in site.results]
            sizes += list(np.linalg.norm(item.offset_sizes / sigmas, axis=0))
            hits += list(_near(true, dates))
        false += np.sum(~_near(dates, true))
    return np.array(sizes), np.array(hits), int(false)


def search(quick):
    count = 30 if quick else 500
    simulated = _stations(9, count, offsets=2)
    sizes, hits, false = _score(
        simulated, _found(gx.fit_network(_unlisted(simulated), find_offsets=True))
    )
    bands = {"0 to 4": (0, 4), "4 to 6": (4, 6), "6 to 7": (6, 7), "6 or more": (6, np.inf)}
    chosen = {name: (sizes >= low) & (sizes < high) for name, (low, high) in bands.items()}
    rows = ([name, band.sum(), percent(hits[band])] for name, band in chosen.items())
    table("Offsets found within 5 days", ["size in standard errors", "offsets", "found"], rows)
    print(f"\n{false} finds on these {count} stations were not within 5 days of an offset.")


def _weathered(station, seed):
    """Its day-to-day scatter doubles in winter and in the first years, and has heavy tails."""
    random, years = np.random.default_rng(seed), (station.mjd - station.mjd[0]) / 365.25
    size = np.cos(np.pi * years) ** 4 * 2 + 2 * np.exp(-years / 2)
    extra = random.standard_t(4, station.values.shape) / 2**0.5 * size * [[1], [1], [3]]
    return replace(station, values=station.values + extra)


def false_alarms(quick):
    """Stations without an offset, with noise of one variance and with noise like a real one's."""
    steady = _unlisted(_stations(10, 30 if quick else 500))
    rough = [_weathered(station, seed) for seed, station in enumerate(steady)]

    def rows():
        for title, stations in (("steady", steady), ("seasonal scatter, heavy tails", rough)):
            sites = gx.fit_network(stations, find_offsets=True).sites()
            firsts = [site.results[0] for site in sites]
            warned = [bool(site.messages) for site in gx.fit_network(stations).sites()]
            finds = ([bool(r.offsets) for r in firsts], [bool(r.slow_slips) for r in firsts])
            yield [title, *map(percent, (*finds, warned))]

    header = ["noise", "get an offset", "get a slow slip", "are warned of, without the search"]
    table("False alarms at the 5% setting", header, rows())


def _hectors_offsets(station):
    runs = [hector.find_offsets(hector.mom_text(station.mjd, row)) for row in station.values]
    dates = np.sort([date for found, _ in runs for date in found])
    return dates[np.diff(dates, prepend=-np.inf) > 5], sum(seconds for _, seconds in runs)


@needs_hector
def beside_hector(quick):
    """One core each, in turns. Hector searches each component alone."""

    def rows():
        for years in (10, 20)[: 1 if quick else None]:
            simulated = _stations(11, 2 if quick else 8, offsets=2, years=years)
            stations, theirs, times = _unlisted(simulated), [], []
            gx.fit_network(stations[:2], find_offsets=True)
            with on_cores(1):
                for station in stations:
                    dates, seconds = _hectors_offsets(station)
                    network, ours = timed(gx.fit_network, stations, find_offsets=True)
                    theirs.append(dates)
                    times.append([seconds, ours / len(stations)])
            seconds = np.mean(times, axis=0)
            for name, found, own in zip(
                ("Hector", "gmwmx_jax"), (theirs, _found(network)), seconds, strict=True
            ):
                _, hits, false = _score(simulated, found)
                yield [years, name, f"{hits.sum()} of {len(hits)}", false, own, seconds[0] / own]

    header = ["years", "program", "hits", "false", "seconds a station", "times Hector"]
    table("Beside findoffsets", header, rows())


def relaxation(quick):
    """An earthquake of 60 mm after four of ten years. The rule finds the log; the exp is named."""
    amplitudes, jump, days = np.array([20.0, -12.0, 8.0]), np.array([50.0, -30.0, 15.0]), 30.0

    def rows():
        for kind, options in ((gx.Logarithmic, {}), (gx.Exponential, {"postseismic": "exp"})):
            simulated, stations = _stations(12, 20 if quick else 500), []
            for station, *_ in simulated:
                date = station.mjd[1461] - 0.5
                motion = np.outer(amplitudes, kind(date, days).columns(station.mjd)[0])
                motion += np.outer(jump, station.mjd > date)
                event = gx.Event(date, "catalog", True, 7.5, 100.0)
                stations.append(replace(station, values=station.values + motion, events=(event,)))
            network = gx.fit_network(stations, noise=MODEL, **options)
            truth = np.concatenate([item.velocity for item in simulated])
            covered = [
                r.velocity_low <= v <= r.velocity_high for r, v in zip(network, truth, strict=True)
            ]
            terms = [
                r.terms[-1]
                for r in network
                if r.component == "east" and r.terms[-1]["kind"] == kind.kind
            ]
            found, errors = np.array([[t["days"], t["days_sigma"]] for t in terms]).T
            east = np.median([t["coefficients"][0]["value"] for t in terms])
            yield [
                kind.kind,
                len(terms),
                east,
                np.median(found),
                percent(np.abs(found - days) < 2 * errors),
                percent(covered),
            ]

    header = [
        "form",
        "stations with the term",
        "east amplitude (20)",
        "days (30)",
        "days within 2 sigma",
        "velocity covered",
    ]
    table("Relaxation", header, rows())


def _shaken(item, random):
    """30 earthquakes spread evenly over NGL's circles, moving the station by moment / distance²."""
    station = item.station
    magnitudes = 5 + random.exponential(0.9, 30).clip(max=3)
    shares = np.sqrt(random.uniform(0.01, 1, 30))
    dates = random.choice(station.mjd[1:-1], 30, replace=False) - 0.5
    sizes = 0.3 / shares**2 * random.normal(size=(3, 30))  # mm: 0.3 at the circle, 30 at a tenth
    events = tuple(
        gx.Event(date, "catalog", True, m, share * catalog_radius(m))
        for date, m, share in zip(dates, magnitudes, shares, strict=True)
    )
    return replace(
        station, values=station.values + sizes @ (station.mjd >= dates[:, None]), events=events
    )


def earthquakes(quick):
    simulated = _stations(13, 15 if quick else 200)
    random = np.random.default_rng(13)
    shaken = [_shaken(item, random) for item in simulated]
    still = [
        replace(s, values=item.station.values) for s, item in zip(shaken, simulated, strict=True)
    ]
    truth = np.concatenate([item.velocity for item in simulated])
    policies = {
        "all": {},
        "significant": {"earthquakes": "significant"},
        "radius 0.5": {"earthquake_radius": 0.5},
    }

    def rows():
        for name, options in policies.items():
            row = [name]
            for stations in (shaken, still):
                frame = gx.fit_network(
                    stations, noise=MODEL, postseismic="none", **options
                ).to_dataframe()
                horizontal = (frame.velocity - truth)[frame.component != "up"]
                covered = (frame.velocity_low <= truth) & (truth <= frame.velocity_high)
                row += [frame.n_offsets.mean(), np.sqrt(np.mean(horizontal**2)), percent(covered)]
            yield row

    header = ["offsets", "horizontal RMSE", "covered"]
    table(
        "Small earthquakes: moving the station, then moving nothing",
        ["policy", *header, *header],
        rows(),
    )


@needs_shared
def real(quick):
    names = (
        "tenv/ZIMM.tenv",
        "tenv/METS.tenv",
        "tenv/BARC.IGS08.tenv.txt",
        "tenv3/POTS.tenv3",
        "tenv3/00NA.tenv3",
        "tenv3/BTON.NA.tenv3",
    )
    stations = [gx.read(SHARED / "data" / name) for name in names]
    listed = _found(gx.fit_network(stations, steps=SHARED / "data/catalogs/steps.txt"))
    found = _found(gx.fit_network(stations, find_offsets=True))
    rows = (
        [s.name, len(a), len(b), _near(b, a).sum()]
        for s, a, b in zip(stations, listed, found, strict=True)
    )
    table("Quiet stations", ["station", "in the catalog", "found", "both"], rows)


def _clear_offsets(site):
    """The dates of a station's offsets that have a χ² over 36."""
    squares = {}
    for offset in (offset for result in site.fitted.values() for offset in result.offsets):
        squares[offset["mjd"]] = (
            squares.get(offset["mjd"], 0) + (offset["size"] / offset["sigma"]) ** 2
        )
    return [date for date, total in squares.items() if total > 36]


@needs_shared
def networks(quick):
    """Cascadia and California against GAGE's velocities, with and without the catalog."""
    answers = pd.read_csv(SHARED / "networks/answers/gage_nam14.csv", index_col=0)
    stations = gx.read_stations([SHARED / "networks" / name for name in ("cascadia", "california")])
    stations = stations[:: 8 if quick else 1]
    listed, searched = (
        gx.fit_network(stations, steps=GAGE_CATALOG),
        gx.fit_network(stations, find_offsets=True),
    )
    robust = {
        (s.name, c): pair
        for s in stations
        for c, *pair in zip(s.components, *gx.midas(s), strict=True)
    }
    runs = {
        "with the catalog": {
            (r.station, r.component): (r.velocity, r.velocity_sigma) for r in listed
        },
        "`--find-offsets`, no catalog": {
            (r.station, r.component): (r.velocity, r.velocity_sigma) for r in searched
        },
        "MIDAS, no catalog": robust,
    }

    def row(title, velocities):
        known = {key: value for key, value in velocities.items() if key[0] in answers.index}
        theirs = np.array([answers.loc[name, [f"v{c[0]}", f"s{c[0]}"]] for name, c in known], float)
        ours, is_up = np.array(list(known.values())), np.array([c == "up" for _, c in known])
        gaps = np.abs(ours - theirs)[:, 0]
        far = gaps > 3 * np.hypot(ours[:, 1], theirs[:, 1])
        return [
            title,
            *(f"{np.nanpercentile(gaps[part], 95):.3f}" for part in (~is_up, is_up)),
            percent(far),
        ]

    header = ["run", "horizontal", "up", "beyond three sigmas"]
    table(
        "95th percentile of the difference from GAGE, mm/yr",
        header,
        (row(*run) for run in runs.items()),
    )
    plain = gx.fit_network(stations, steps=GAGE_CATALOG, noise="white+powerlaw")
    hits = [
        any(abs(date - other) <= 10 for other in found)
        for site, found in zip(plain.sites(), _found(searched), strict=True)
        for date in _clear_offsets(site)
    ]
    cascadia = [site for site in listed.sites() if "cascadia" in site.results[0].file]
    print(f"\nFound within ten days: {percent(hits)} of the catalog's {len(hits)} clear offsets.")
    warned = sum(bool(site.messages) for site in cascadia)
    print(f"With the catalog, {warned} of {len(cascadia)} in Cascadia have a warning.")


if __name__ == "__main__":
    main(__doc__, [search, false_alarms, beside_hector, relaxation, earthquakes, real, networks])
