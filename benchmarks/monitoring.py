"""Predictions, the alarm and campaigns, on real records that are cut short or thinned."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import gmwmx_jax as gx
from benchmarks.common import NETWORKS, SHARED, main, needs_shared, percent, table
from gmwmx_jax.analysis.station import settle
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.network.metadata import Metadata

AHEAD = (1, 30, 365, 1095)
HISTORY = round(3 * YEAR)  # the least epochs before a cut


@cache
def stations(name, quick=False):
    """A network's stations, with the offsets of its catalog."""
    listed = Metadata(NETWORKS[name], None, None)
    found = gx.read_stations(SHARED / "networks" / name)
    return [listed.complete(station) for station in found[:: 12 if quick else 1]]


def part(station, kept):
    """With only these epochs, as a file that has no others would give it."""
    seen = np.flatnonzero(kept & np.isfinite(station.values).any(0))
    span = slice(seen[0], seen[-1] + 1)
    values = np.where(kept, station.values, np.nan)[:, span]
    sigmas = None if station.sigmas is None else station.sigmas[:, span]
    return replace(station, mjd=station.mjd[span], values=values, sigmas=sigmas, loads=None)


def cuts(station, random, count):
    """The record up to each of some random days."""
    days = station.mjd[np.isfinite(station.values).any(0)][HISTORY:]
    return [
        part(station, station.mjd <= day) for day in random.choice(days, count * bool(len(days)))
    ]


@needs_shared
def hindcasts(quick):
    """The later observations are taken as they are, but for those beyond a listed offset."""
    random, rows = np.random.default_rng(33), []
    for name in NETWORKS:
        for station in stations(name, quick):
            for early in cuts(station, random, 4):
                end = early.mjd[-1]
                following = min((e.mjd for e in station.events if e.mjd > end), default=np.inf)
                for result in gx.fit_network(early, predict=[end + days for days in AHEAD]):
                    row = station.values[station.components.index(result.component)]
                    for days, item in zip(AHEAD, result.predictions, strict=False):
                        later = row[np.abs(station.mjd - item["mjd"]) < 0.5]
                        if item["mjd"] < following and np.isfinite(later).any():
                            is_held = item["low"] <= later[0] <= item["high"]
                            half_width = item["high"] - item["value"]
                            rows.append((name, result.component == "up", days, is_held, half_width))
    frame = pd.DataFrame(rows, columns=["network", "is_up", "days", "is_held", "half_width"])

    def by_days(own, column, summary):
        return [summary(own[column][own.days == days]) for days in AHEAD]

    found = [["predictions", *by_days(frame, "is_held", len)]]
    found += [["95% intervals that hold", *by_days(frame, "is_held", percent)]]
    found += [[name, *by_days(own, "is_held", percent)] for name, own in frame.groupby("network")]
    for title, is_up in (("horizontal", False), ("up", True)):
        widths = by_days(frame[frame.is_up == is_up], "half_width", np.median)
        found += [[f"median half-width, {title}, mm", *widths]]
    table("Hindcasts", ["days ahead", *map(str, AHEAD)], found)


def moved(station, random, is_step, days):
    """With 10 mm in one horizontal, at once or gradually, over its last so many days."""
    values, since = station.values.copy(), station.mjd - station.mjd[-1] + days
    shape = since > 0 if is_step else np.clip(since / days, 0, 1)
    horizontals = [k for k, name in enumerate(station.components) if name != "up"]
    values[random.choice(horizontals)] += random.choice([-10, 10]) * shape
    return replace(station, values=values)


MOVES = {
    "a step of 3 days": (True, 3, 3),
    "a step of 4 to 30 days": (True, 4, 30),
    "a step of 31 to 180 days": (True, 31, 180),
    "a ramp of 20 to 60 days": (False, 20, 60),
    "a ramp of 61 to 120 days": (False, 61, 120),
    "a ramp of 121 to 180 days": (False, 121, 180),
}


@needs_shared
def alarm(quick):
    """On records cut at random days: as they are, and with 10 mm added to a horizontal."""
    random, settings = np.random.default_rng(34), Settings()

    def share(records):
        alarms = [settle(record, settings).departure is not None for record in records]
        return len(alarms), percent(alarms)

    def cut_short(name, count):
        return [early for own in stations(name, quick) for early in cuts(own, random, count)]

    def rows():
        for name in NETWORKS:
            yield [f"nothing, {name}", *share(cut_short(name, 4 if NETWORKS[name] is None else 8))]
        for title, (is_step, least, most) in MOVES.items():
            records = cut_short("cascadia", 2) + cut_short("california", 2)
            lengths = random.integers(least, most + 1, len(records))
            pairs = zip(records, lengths, strict=True)
            yield [title, *share(moved(own, random, is_step, days) for own, days in pairs)]

    table("The alarm", ["added", "records", "get the alarm"], rows())


def thinned(station, results, random, visits):
    """Visits of 3 to 5 days, a year or more apart, without the whole record's offsets."""
    values = station.values.copy()
    for row, result in zip(values, results, strict=True):
        row -= sum(offset["size"] * (station.mjd >= offset["mjd"]) for offset in result.offsets)
    days = station.mjd[np.isfinite(values).all(0)]
    for _ in range(100):
        starts = np.sort(random.choice(days, visits))
        if np.diff(starts).min() >= YEAR:
            since = station.mjd[:, None] - starts
            kept = np.any((since >= 0) & (since < random.integers(3, 6, visits)), axis=1)
            return [part(replace(station, values=values, events=()), kept)]
    return []


@needs_shared
def campaigns(quick):
    """Against the velocity of the whole record, if that has no relaxation."""
    random, rows = np.random.default_rng(35), []
    for name in NETWORKS:
        whole = stations(name, quick)
        sites = gx.fit_network(whole).sites()
        truth = {(r.station, r.component): r.velocity for site in sites for r in site.results}
        records = [
            record
            for station, site in zip(whole, sites, strict=True)
            if site.ok and not any(term["kind"] == "log" for term in site.results[0].terms)
            for visits in range(2, 7)
            for record in thinned(station, site.results, random, visits)
        ]
        for prior, others in (("built in", []), ("the network's", whole)):
            for r in gx.fit_network([*records, *others], setup_error=0):
                if r.n_visits:
                    velocity = truth[r.station, r.component]
                    is_held = r.velocity_low <= velocity <= r.velocity_high
                    half_width = r.velocity_high - r.velocity
                    rows.append((prior, name, r.n_visits, r.component == "up", is_held, half_width))
    frame = pd.DataFrame(rows, columns=["prior", "network", "visits", "up", "held", "half_width"])

    def row(title, own):
        widths = (own.half_width[own.up == is_up].median() for is_up in (False, True))
        return [title, len(own), percent(own.held), *widths]

    found = []
    for prior, own in frame.groupby("prior"):
        found.append(row(f"prior: {prior}", own))
        found += [row(f"{count} visits", each) for count, each in own.groupby("visits")]
        found += [row(name, each) for name, each in own.groupby("network")]
    header = ["records", "series", "hold", "median half-width, horizontal", "up, mm/yr"]
    table("Campaigns", header, found)


if __name__ == "__main__":
    main(__doc__, [hindcasts, alarm, campaigns])
