"""Records of a few visits."""

from dataclasses import replace

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.special import softmax
from stations import holds_the_truth, moved, station

import gmwmx_jax as gx
from gmwmx_jax.analysis.campaigns import regression
from gmwmx_jax.analysis.campaigns.prior import TypicalNoise
from gmwmx_jax.analysis.campaigns.visits import is_campaign
from gmwmx_jax.io.export import tenv3
from gmwmx_jax.report.figures import station_figure

BASE = station(years=10)


def visited(starts, days=4, base=BASE):
    """With data on so many days from each of these epochs."""
    kept = (np.add.outer(starts, np.arange(days))).ravel()
    kept = kept[np.isfinite(base.values[:, kept]).all(0)]
    return gx.Station.from_arrays(
        base.mjd[kept], base.values[:, kept].T, name="CAMP", latitude=45.0, longitude=7.0
    )


@pytest.mark.parametrize(
    ("epochs", "period", "expected"),
    [
        ([0, 365], 365, True),
        ([0, 1, 2, 700, 701], 1, True),
        ([0, 1, 2, 100, 101], 1, False),  # too short
        (np.arange(0, 3000, 14), 1, False),  # sparse, but one long visit
        (np.arange(24) * 30.4, 30.4, False),
        (np.arange(40) * 365.25, 365.25, False),  # enough for a fit of its own
    ],
)
def test_a_campaign_is_told_by_its_sampling(epochs, period, expected):
    assert is_campaign(np.array(epochs, float), period) == expected


def test_the_average_matches_dense_gls_on_the_daily_grid():
    days = np.r_[0:3, 400:404, 1130:1132, 1500]
    numbers, noise = np.r_[0, 0, 0, 1, 1, 1, 1, 2, 2, 3], TypicalNoise(0.6, 0.3, 1e-3, 0.5, 0.1)
    random = np.random.default_rng(0)
    y, shares = random.normal(size=10) + days / 100, random.uniform(0.5, 2, 10)
    design, lags = np.c_[days**0, days / 365.25, days > 1000], np.abs(days[:, None] - days)
    flicker = -toeplitz(oracles.power_law_semivariogram(1501, 0.3, 0.5))[np.ix_(days, days)]
    steady = np.diag(0.6 * shares) + flicker + 0.5 * np.cos(2 * np.pi * lags / 365.25)
    members = []
    for log_size in regression._LOG_SIZES:
        for log_walk in regression._LOG_WALKS:
            walk = np.exp(log_walk) * 1e-3 * np.minimum.outer(days, days)
            sigma = np.exp(2 * log_size) * (steady + walk + 10) + 4 * (numbers[:, None] == numbers)
            scaled = np.r_[log_size / regression._SIZE_SPREAD, log_walk / regression._WALK_SPREAD]
            weight = (
                oracles.log_likelihood(y, design, sigma, True) - 3.5 * np.log1p(scaled**2 / 6).sum()
            )
            rate = oracles.gls_weights(design, sigma)[1]
            members.append((weight, rate @ y, rate @ sigma @ rate))
    logs, rates, variances = np.transpose(members)
    weights = softmax(logs)
    visits = regression.Visits(1.0 * days, numbers, noise, 2.0, [182.625], shares)
    found = regression.averaged_regression(visits, y, design[:, 1:])
    assert_allclose(found.coefficients[0], weights @ rates, rtol=1e-8)
    # The t that stands for the mixture has about its 95% interval.
    draws = random.choice(len(weights), 200_000, p=weights)
    errors = random.normal(rates[draws], variances[draws] ** 0.5) - weights @ rates
    t = random.standard_t(found.dof[0], 200_000) * found.covariance[0, 0] ** 0.5
    assert_allclose(np.quantile(np.abs(t), 0.95), np.quantile(np.abs(errors), 0.95), rtol=0.05)


@pytest.mark.parametrize(("starts", "days"), [([10, 375], 1), ([10, 375], 3), ([10, 900, 3000], 5)])
def test_two_visits_a_year_apart_are_enough(starts, days):
    network = gx.fit_network(visited(starts, days))
    assert holds_the_truth(network) and {r.n_visits for r in network} == {len(starts)}
    assert not network[0].seasonal and "built-in prior" in str(network[0].notes)
    assert (
        gx.fit_network(visited(starts, days), setup_error=5)[0].velocity_sigma
        > 2 * network[0].velocity_sigma
    )


def test_seasons_are_terms_only_where_the_visits_determine_them():
    yearly, spread = (gx.fit_network(visited(10 + step * np.arange(10)))[0] for step in (365, 290))
    assert not yearly.seasonal and [wave["period_days"] for wave in spread.seasonal] == [
        365.25,
        182.625,
    ]


def test_a_listed_earthquake_is_an_offset_or_leaves_no_velocity():
    date = BASE.mjd[1000]
    shaken = moved(BASE, [80, 0, 0], BASE.mjd > date)
    network = gx.fit_network(visited([10, 800, 1500, 3000], base=shaken), offsets=date)
    (offset,) = network[0].offsets
    assert holds_the_truth(network) and abs(offset["size"] - 80) < 4 * offset["sigma"]
    (result, *_) = gx.fit_network(visited([10, 1500], base=shaken), offsets=date)
    assert not result.ok and "no velocity is left" in result.error
    unlisted = gx.fit_network(visited([10, 800, 1500, 3000], base=shaken))[0]
    assert "far more than expected" in str(unlisted.warnings) and unlisted.velocity_sigma > 3


def test_a_bad_day_is_an_outlier():
    campaign = visited([10, 800, 1500], 5)
    spoilt = moved(campaign, [60, 0, 0], campaign.mjd == campaign.mjd[2])
    network = gx.fit_network(spoilt)
    assert network[0].outlier_mjd == [campaign.mjd[2]] and holds_the_truth(network)


def test_the_prior_is_that_of_the_runs_continuous_stations(run, tmp_path):
    loud = replace(BASE, values=4 * BASE.values)
    campaign = visited([10, 375], 1, loud)
    alone, among = gx.fit_network(campaign)[0], gx.fit_network(iter([campaign, loud]))[0]
    assert (
        "1 continuous station" in str(among.notes)
        and among.velocity_sigma > 2 * alone.velocity_sigma
    )
    for own in (visited([10, 800], 3, loud), loud):
        (tmp_path / f"{own.name}.tenv3").write_text(tenv3(own))
    arguments = ("fit", *sorted(tmp_path.glob("*.tenv3")), "-o", output := tmp_path / "a.json")
    assert run(*arguments)[0] == 0 and "1 continuous station" in str(
        (first := gx.load_results(output))[0].notes
    )
    assert run(*arguments, "--resume")[0] == 0 and gx.load_results(output) == first


def test_a_campaign_predicts_and_is_drawn(tmp_path):
    campaign, epoch = visited([10, 800, 1500]), np.flatnonzero(np.isfinite(BASE.values[0]))[2500]
    network = gx.fit_network(campaign, predict=BASE.mjd[epoch])
    (item,) = network[0].predictions
    assert abs(item["value"] - BASE.values[0, epoch]) < 4 * item["sigma"] < 20
    assert len(station_figure(campaign, list(network)).axes) == 6
    gx.write_results(network, tmp_path / "a.json")
    assert gx.load_results(tmp_path / "a.json") == network


@pytest.mark.parametrize("days", [1, 3])
def test_a_far_prediction_has_the_velocitys_error(days):
    campaign = visited([10, 375], days)
    result = gx.fit_network(campaign, predict=campaign.mjd.mean() + 20 * 365.25)[0]
    assert result.predictions[0]["sigma"] == pytest.approx(20 * result.velocity_sigma, rel=0.1)


def test_known_noise_needs_no_more_epochs_than_the_design():
    mjd, y = 58000.5 + np.array([0, 3, 9, 10, 20]), np.array([1.0, 2.5, 2.0, 4.0, 7.0])
    (result,) = gx.fit_network(
        gx.Station.from_arrays(mjd, y), noise="white(sigma2=4)", periods="none"
    )
    slope, covariance = np.polyfit(mjd / 365.25, y, 1, cov="unscaled")
    assert_allclose(
        [result.velocity, result.velocity_sigma], [slope[0], 2 * covariance[0, 0] ** 0.5], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "answers"),
    [
        ("ONSA.series", (17.2, 14.9, 2.6)),
        ("eleven_visits.csv", (-14.5, -6.9, -0.3)),
        ("P388_one_season.csv", (-2.43, 3.66, -0.73)),
    ],
)
def test_real_campaigns_hold_their_answers(shared, name, answers):
    own = gx.read(shared / "networks/campaigns" / name, unit="mm" if "eleven" in name else None)
    for result, answer in zip(gx.fit_network(own), answers, strict=True):
        assert result.velocity_low < answer < result.velocity_high and not result.warnings
        assert all(wave["amplitude"] < 20 for wave in result.seasonal)
