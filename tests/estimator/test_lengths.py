"""One set of stages serves every length: at the edges of a tile and of the capacity too."""

import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL

import gmwmx_jax as gx
from gmwmx_jax.estimator.plan import padded_shape
from gmwmx_jax.estimator.tiles import CAPACITY, TILE, capacity_for

EDGES = [edge + beside for edge in (TILE, 4 * TILE, CAPACITY) for beside in (-1, 0, 1)]


def series(n, columns=8, seen=0.95):
    """White and flicker noise, with data at both ends."""
    random, lags = np.random.default_rng(n), np.arange(1, n)
    flicker = np.convolve(random.normal(size=n), np.cumprod(np.r_[1, (lags - 0.5) / lags]))[:n]
    is_seen = random.random(n) < seen
    is_seen[[0, 1, -2, -1]] = True
    mjd = 51544.0 + np.arange(n)
    design = gx.design_matrix(mjd, random.choice(mjd[is_seen][9:-9:3], columns - 6, replace=False))
    return np.where(is_seen, flicker + random.normal(size=n), np.nan), design


@pytest.mark.parametrize("n", EDGES)
@pytest.mark.parametrize("before", [0, 3])
def test_gls_and_the_likelihood_are_the_dense_ones(n, before):
    """A long record is sparse, so that its dense matrix is small."""
    y, design = series(n - before, seen=400 / n)
    epochs = np.flatnonzero(~np.isnan(y))
    semivariogram = oracles.power_law_semivariogram(n, 1.0, 0.6)
    sigma = 20 * semivariogram[-1] - semivariogram[np.abs(epochs - epochs[:, None])]
    part = y[epochs], design[epochs], sigma + np.eye(len(epochs))
    weights = oracles.gls_weights(*part[1:])
    stderr = np.sqrt(np.diag(weights @ part[2] @ weights.T))[1:]

    y, design = np.r_[[np.nan] * before, y], np.pad(design, [(before, 0), (0, 0)])
    noise = gx.White(1.0) + gx.PowerLaw(1.0, 0.6)
    found = gx.gls(y, design, noise)
    assert found.status == gx.Status.OK
    assert np.all(np.abs(found.coefficients - weights @ part[0])[1:] < 2e-3 * stderr)
    assert_allclose(found.stderr[1:], stderr, rtol=1e-5)
    assert abs(gx.log_likelihood(y, design, noise) - oracles.log_likelihood(*part, True)) < 0.03


@pytest.mark.parametrize("n", EDGES)
def test_a_fit_is_the_exact_one(n):
    y, design = series(n)
    fit, exact = (gx.fit(y, design, MODEL, exact=exact) for exact in (False, True))
    assert fit.status == gx.Status.OK and fit.n_observed == np.isfinite(y).sum()
    assert fit.covariance.shape == (8, 8) and fit.expected.shape == (2, n.bit_length() - 1)
    assert np.all(np.abs(fit.coefficients - exact.coefficients) < 0.01 * exact.stderr)
    assert_allclose(fit.stderr, exact.stderr, rtol=0.015)


def test_the_stages_give_what_one_program_gives():
    y, design = series(4 * TILE + 1)
    whole = jax.jit(lambda *data: gx.fit(*data, MODEL, errors="averaged"))(y, design)
    staged = gx.fit(y, design, MODEL, errors="averaged")
    for ours, theirs in zip(jax.tree.leaves(staged), jax.tree.leaves(whole), strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5 * np.abs(np.nan_to_num(theirs)).max())


@pytest.fixture
def compilations():
    def note(event, seconds, **details):
        if event.endswith(("backend_compile_duration", "jaxpr_to_mlir_module_duration")):
            events.append(details)

    events = []
    jax.monitoring.register_event_duration_secs_listener(note)
    yield events
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.mark.parametrize(
    ("noise", "options"),
    [(MODEL, {"errors": "averaged"}), (gx.White() + gx.Flicker() + gx.AR1(phi=0.5), {})],
    ids=["default", "AR1"],
)
def test_another_length_or_width_compiles_nothing(noise, options, compilations):
    first, *others = (series(*shape) for shape in ((4000, 7), (2500, 6), (CAPACITY, 14)))
    others.append(jax.device_put(series(7000)))
    assert gx.fit(*first, noise, **options).ok
    compilations.clear()
    fits = [gx.fit(*data, noise, **options) for data in others]
    assert compilations == [] and all(fit.ok for fit in fits)
    jax.jit(lambda x: x + 1)(1)
    assert compilations


def test_the_sizes_hold_their_series_and_are_few():
    assert {capacity_for(n) for n in range(1, 33_000)} == {CAPACITY, 16_384, 24_576, 32_768, 49_152}
    sizes = np.array([(n, p) for n in range(1, CAPACITY, 97) for p in range(1, 63)])
    shapes = np.array([padded_shape(*map(int, size)) for size in sizes])
    assert np.all(shapes >= sizes) and [len(set(own)) for own in shapes.T] == [5, 4]
    assert padded_shape(10**6, 700) == (2**20, 766)


def test_a_users_table_need_not_reach_far_beyond_the_data():
    class Tabled(gx.Process):
        def unit_covariance(self, lags):
            return self.constant((0.5 ** np.arange(200))[lags])

    y, design = series(150, 6)
    expected = gx.gls(y, design, gx.AR1(0.75, 0.5)).stderr
    assert_allclose(gx.gls(y, design, Tabled(1.0)).stderr, expected, rtol=1e-6)
