"""What the search decides for each kind of event, and what each further rule prevents."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stations import moved, station

import gmwmx_jax as gx
from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.preparation import prepare
from gmwmx_jax.analysis.search import selection
from gmwmx_jax.analysis.search.model import Find
from gmwmx_jax.analysis.search.rounds import search
from gmwmx_jax.analysis.station import settle
from gmwmx_jax.gnss.edits import Span, joined
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.terms import Offset

SEEDS = range(4)
MJD = station(years=10).mjd
DATE = 55500.0


@cache
def quiet(seed=0):
    return station(seed=seed, years=10)


def found(changed, **options):
    return settle(changed, Settings(**{"find_offsets": True} | options)).found


def dates(edits):
    return [event.mjd for event in edits.events]


def ramp(days, date=DATE):
    return np.clip((MJD - date) / days + 0.5, 0, 1)


def relaxing(date, share, days):
    return (date < MJD) + share * gx.Logarithmic(date, days).columns(MJD)[0]


def without(base, gap):
    return replace(base, values=np.where(gap, np.nan, base.values))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("size", "days"), [(12, 30), (20, 14), (60, 14), (150, 60)])
def test_one_slow_slip_is_one_event(seed, size, days):
    edits = found(moved(quiet(seed), [-0.8 * size, -0.6 * size, 0], ramp(days)))
    (slip,) = edits.slow_slips
    assert abs(slip.mjd - DATE) < days / 4 and not edits.estimated and not edits.spans
    assert all(abs(date - DATE) > 100 for date in dates(edits))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("size", "days"), [(-60, 45), (40, 30), (-200, 100)])
def test_a_lasting_vertical_ramp_stays_in_and_is_warned_of(seed, size, days):
    sunk = moved(quiet(seed), [0, 0, size], ramp(days))
    for find_offsets in (True, False):
        data = settle(sunk, Settings(find_offsets=find_offsets))
        assert not (data.found.spans or data.slow_slips) and "stays there" in str(data.warnings)
        assert all(abs(date - DATE) > days for date in dates(data.found))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [20, 60])
def test_eight_equal_earthquakes_all_relax(seed, size):
    days = 54100.0 + 400 * np.arange(8)
    events = tuple(gx.Event(date, "catalog", True, 7.5, 80.0) for date in days)
    motion = sum(relaxing(date, 0.5, 100.0) for date in days)
    edits = found(moved(quiet(seed), [0.8 * size, -0.6 * size, 0], motion, events=events))
    assert [term.mjd for term in edits.estimated] == [*days] and not edits.slow_slips
    assert abs(np.mean(np.log([term.days / 100 for term in edits.estimated]))) < 20 / size


@pytest.mark.parametrize("is_listed", [False, True])
@pytest.mark.parametrize("share", [0.0, 0.05, 0.5, 0.95])
def test_the_day_of_an_earthquake_does_not_set_its_time_constant(is_listed, share):
    motion = relaxing(DATE, 0.3, 40.0) * np.where(np.floor(MJD) == DATE, share, 1)
    events = (gx.Event(DATE, "catalog", True, 8.0),) * is_listed
    edits = found(moved(quiet(), [-70, 30, 0], motion, events=events))
    (term,) = edits.estimated
    assert (
        abs(term.mjd - DATE) <= 1 and 28 < term.days < 55 and len(edits.events) == (not is_listed)
    )


def test_an_earthquake_in_a_gap_is_no_ramp():
    shaken = without(
        moved(quiet(), [-200, 90, 0], relaxing(DATE, 0.2, 5.0)), abs(MJD - DATE + 20) < 22
    )
    edits = found(shaken)
    assert len(edits.events) == 1 and edits.estimated and not edits.slow_slips


def test_earthquakes_on_successive_days_share_a_relaxation():
    events = tuple(gx.Event(DATE + k, "catalog", True, 6.5 + k / 2, 20.0) for k in (0, 1))
    edits = found(moved(quiet(), [-40, 20, 0], relaxing(DATE + 1, 0.3, 40.0), events=events))
    assert [term.mjd for term in edits.estimated] == [DATE + 1]


def test_a_plain_relaxation_follows_a_small_jump():
    motion = 0.6 * (DATE < MJD) + gx.Logarithmic(DATE, 50.0).columns(MJD)[0]
    shaken = moved(quiet(), [10, 0, 0], motion, events=(gx.Event(DATE, "catalog", True, 7.0),))
    assert [term.mjd for term in found(shaken).estimated] == [DATE]


def test_a_relaxation_that_is_not_wanted_is_no_slow_slip():
    shaken = moved(quiet(), [-90, 40, 0], relaxing(DATE, 0.5, 30.0))
    edits = found(shaken, postseismic="none")
    assert len(edits.events) == 1 and not (edits.estimated or edits.slow_slips or edits.spans)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("half", [190, 400])
def test_a_step_within_a_long_gap(seed, half):
    stepped = without(moved(quiet(seed), [0, 0, 60], DATE < MJD), abs(MJD - DATE) < half)
    assert any(0 < date - DATE - half + 1 < 4 for date in dates(found(stepped)))


@pytest.mark.parametrize("days", [3, 8, 40])
def test_a_metre_for_some_days_leaves_no_trace(days):
    edits = found(moved(quiet(), [900, 1300, 0], (DATE < MJD) & (DATE + days > MJD)))
    assert not (edits.events or edits.estimated or edits.slow_slips)
    assert len(edits.spans) == (days > 5)


@pytest.mark.parametrize(("days", "rule"), [(35, "LASTING_SHARE"), (70, "WEAK_SHIFT_WINDOW")])
def test_a_step_that_fades_is_no_offset(monkeypatch, days, rule):
    wet = moved(quiet(), [6.5, 0, 0], (DATE < MJD) * np.clip(4 - (MJD - DATE) / days, 0, 3) / 3)
    assert not found(wet, bad_stretches="keep").events
    monkeypatch.setattr(
        thresholds, rule, -np.inf if rule == "LASTING_SHARE" else thresholds.SHIFT_WINDOW
    )
    assert found(wet, bad_stretches="keep").events


def test_two_close_steps_in_different_directions_both_stay():
    twice = moved(moved(quiet(), [12, 0, 0], DATE < MJD), [-6, 8, -30], DATE + 9 < MJD)
    assert_allclose(dates(found(twice, bad_stretches="keep")), [DATE, DATE + 9], atol=1, rtol=0)


def test_noisy_years_make_few_offsets(monkeypatch):
    noisy = replace(quiet(), values=quiet().values + _storm())
    few = len(found(noisy, bad_stretches="keep").events)
    monkeypatch.setattr(thresholds, "CHANCE_ROUGHNESS", np.inf)
    assert 2 * few < len(found(noisy, bad_stretches="keep").events)


def _storm():
    """Flicker noise of four times the usual size, for two years."""
    noise = gx.simulate(jax.random.key(0), gx.Flicker(sigma2=16.0), (3, len(MJD)))
    return np.array(noise) * np.clip(4 - abs(MJD - DATE) / 100, 0, 1)


def test_a_listed_date_may_be_a_day_off():
    early = moved(quiet(), [15, 0, 0], DATE + 2 < MJD, events=(gx.Event(DATE),))
    assert not found(early).events and not settle(early, Settings()).warnings


def test_weak_shifts_in_one_direction_are_slow_slip(monkeypatch):
    days = 54000.0 + 330 * np.arange(10)
    sizes = np.where(np.arange(10) % 2, 4.0, 6.5)
    sawtooth = moved(quiet(), [-1, -0.4, 0], sizes @ [ramp(8, date) for date in days])
    edits = found(sawtooth)
    assert len(edits.slow_slips) >= 8 and not edits.events
    monkeypatch.setattr(thresholds, "WEAK_SLIP", 1e9)
    assert len(found(sawtooth).slow_slips) < len(edits.slow_slips)


def test_a_clear_step_is_no_member_of_a_series_of_weak_slips():
    days = 54000.0 + 400 * np.arange(8)
    sawtooth = moved(quiet(), [-6, -2, 0], sum(ramp(8, date) for date in days))
    stepped = without(moved(sawtooth, [-14, -4, 0], DATE - 100 < MJD), abs(MJD - DATE + 100) < 3)
    assert_allclose(dates(found(stepped)), [DATE - 100], atol=2, rtol=0)


def test_two_bad_summers_are_left_out_and_a_later_step_is_found():
    short = station(years=7)
    mjd, days = short.mjd, [54500, 54750, 54920, 55100, 55600]
    level = [-1, 1, -1, 1, 0.8] @ (mjd > np.array(days)[:, None])
    edits = found(moved(short, [0, 0, 75], level))
    assert len(edits.spans) == 2 and any(abs(date - 55600) < 3 for date in dates(edits))


def test_a_foreshock_does_not_make_a_ramp_of_an_earthquake():
    motion = 0.35 * (DATE - 2 < MJD) + 0.65 * relaxing(DATE, 0.4, 30.0)
    edits = found(moved(quiet(), [4, -22, 0], motion))
    assert edits.estimated and not edits.slow_slips and not edits.spans


def test_a_jump_that_creeps_back_is_no_earthquake():
    assert not found(moved(quiet(), [40, 20, 0], relaxing(DATE, -0.1, 50.0))).estimated


def test_a_great_earthquake_gets_three_terms_and_no_staircase():
    motion = relaxing(DATE, 0.07, 4.0) + 0.3 * gx.Logarithmic(DATE, 500.0).columns(MJD)[0]
    edits = found(moved(quiet(), [1500, -800, 0], motion))
    assert dates(edits) == [DATE] and len(edits.estimated) == 3 and not edits.slow_slips


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(thresholds, "MOST_FINDS", 2)
    stairs = moved(quiet(), [30, 0, 0], np.floor((MJD - MJD[0]) / 700))
    assert "the search stopped" in str(settle(stairs, Settings(find_offsets=True)).warnings)


def test_of_equal_candidates_the_first_wins_whatever_the_rounding(monkeypatch):
    model = search(prepare(quiet(), Settings()))
    for date in DATE + 100 * np.arange(8):
        equal = [Find(Offset(date), threshold=0.0) for _ in range(11)]
        monkeypatch.setattr(selection, "proposals", lambda _, own=equal: [own])
        assert selection.select(model).finds[len(model.finds)] is equal[0]


def test_spans_of_different_kinds_stay_apart():
    spans = [Span(1, 9, None, "a"), Span(10, 20, None, "b"), Span(5, 12, None, "a")]
    assert joined(spans) == [Span(1, 12, None, "a"), Span(10, 20, None, "b")]


def test_the_real_stations_of_each_kind(shared):
    catalog = gx.read_catalog(shared / "data/catalogs/steps.txt")

    def settled(pattern, is_listed=False):
        real = gx.read(next(shared.glob(f"*/*/{pattern}*")))
        real = replace(real, events=tuple(catalog.get(real.name, ())) * is_listed)
        return settle(real, Settings(find_offsets=not is_listed))

    for is_listed in (False, True):
        assert len(settled("HUA2", is_listed).slow_slips) >= 7
        assert "velocity seems to change" in str(settled("TJWQ", is_listed).warnings)
        assert not settled("MSLU", is_listed).slow_slips + settled("I001", is_listed).slow_slips
        assert not settled("G073", is_listed).slow_slips
        assert settled("PEDR", is_listed).found.estimated
        for name in ("ZIMM.tenv", "METS.tenv", "BARC", "POTS.tenv3", "00NA.tenv3", "BTON"):
            edits = settled(name, is_listed).found
            assert not edits.slow_slips and not edits.estimated
