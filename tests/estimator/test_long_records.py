"""The forms that only long records take, each against the plain computation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dct

import gmwmx_jax as gx
from gmwmx_jax.estimator import narrow
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.linalg import inner
from gmwmx_jax.estimator.matching import matching
from gmwmx_jax.estimator.posing import _blocked_kernel
from gmwmx_jax.estimator.preconditioner import Mirrored, Periodic
from gmwmx_jax.estimator.record import standardise
from gmwmx_jax.estimator.regression import ordinary, sandwich
from gmwmx_jax.estimator.shortcuts import BLOCK, block_slopes
from gmwmx_jax.estimator.wavelet import coefficient_sums, from_sums

N = 128


def applied(kind, mask, inverse):
    """M itself, and its diagonal by `norms`."""

    @jax.jit
    def apply(mask, inverse):
        precondition = kind(mask, inverse)
        transforms = precondition.transform(jax.numpy.diag(mask))
        return precondition.finish(transforms), precondition.norms(transforms)

    return apply(mask, inverse)


def test_the_mirrored_preconditioner_is_diagonal_in_cosines():
    inverse, cosines = np.arange(N / 2 + 1), dct(np.eye(N), axis=0, norm="ortho")
    matrix, _ = applied(Mirrored, np.ones(N), inverse)
    assert_allclose(matrix, cosines.T @ np.diag(np.arange(N) / 2) @ cosines, atol=1e-10)


@pytest.mark.parametrize("kind", [Periodic, Mirrored])
def test_with_gaps_a_preconditioner_is_positive_on_contrasts_alone(kind):
    mask = 1.0 * (np.random.default_rng(0).random(N) > 0.2)
    mask[0], mask[40:70], mask[100:] = 1, 0, 0
    matrix, _ = applied(kind, mask, np.arange(N / 2 + 1))
    assert_allclose(matrix, matrix.T, atol=1e-10)
    assert_allclose(matrix @ mask, 0, atol=1e-10)
    assert np.sum(np.linalg.eigvalsh(matrix) > 1e-6) == mask.sum() - 1
    # `norms` does not trouble to halve the FFT's last term, so that gets no gain here.
    matrix, norms = applied(kind, mask, np.arange(N / 2 + 1) % (N / 4))
    assert_allclose(norms, np.diag(matrix), atol=1e-10)


def test_products_in_pieces():
    a, b = np.random.default_rng(0).normal(size=(2, 3, 300_001))
    assert_allclose(jax.jit(inner)(a, b[:2]), a @ b[:2].T, rtol=1e-9)


def test_block_slopes_are_those_of_the_mean_over_pairs():
    semivariogram = np.append(0, 3 + np.arange(1.0, N + 1) ** 0.7)
    lags = np.abs(np.arange(N) - np.arange(BLOCK)[:, None])
    means = semivariogram[lags].reshape(BLOCK, -1, BLOCK).mean((0, 2))
    within, between = jax.jit(block_slopes)(np.diff(semivariogram))
    assert_allclose([within, *between[:-1]], [means[0], *np.diff(means)])


@jax.jit
def in_both_precisions(y, design, noise):
    """The expected wavelet variance, and the covariance with its variances under white noise."""
    record = standardise(Data(y, design), noise)
    solution, white = ordinary(record), ordinary(record).slopes[None]
    sums = coefficient_sums(record.residuals, record.mask, record.span, 12, False)
    results = []
    for dtype in (np.dtype(np.float32), np.dtype(float)):
        kernel = _blocked_kernel(record, 12, dtype == np.float32)(solution, sums)
        problem = matching(from_sums(sums), kernel, noise, paper=False, stationary=False)
        forms = sandwich(record, ordinary(record, dtype), noise, False, white)
        results.append([problem.model(y[:0]).expected, forms.covariance, forms.variances])
    return results


@pytest.mark.parametrize("d", [-0.4, 0.4, 1.4])
def test_float32_is_enough_for_the_kernel_and_the_error_bars(d):
    random, mjd = np.random.default_rng(3), np.arange(7305.0)
    y = np.where(random.random(7305) < 0.05, np.nan, random.normal(size=7305))
    design = np.array(gx.design_matrix(mjd, [2000.0, 2100.0]))
    design[:, 1] += 1e5  # the intercept is then correlated with the trend to nine digits
    design[:, -1] *= 1e25  # a unit whose square float32 cannot hold
    rough, full = in_both_precisions(y, design, gx.White(1.0) + gx.PowerLaw(1.0, d))
    middle = np.array([1, 1e5, 0, 0, 0, 0, 0, 0])
    assert_allclose(rough[0], full[0], rtol=1e-3)
    assert_allclose([np.diag(rough[1]), *rough[2].T], [np.diag(full[1]), *full[2].T], rtol=1e-3)
    assert_allclose(middle @ rough[1] @ middle, middle @ full[1] @ middle, rtol=1e-3)


def test_the_narrow_grams_can_be_differentiated():
    rows, change = np.random.default_rng(4).normal(size=(2, 3, 256))
    rows[0], change[0] = 1, 0
    total = jax.jit(lambda size: narrow.grams(rows + size * change, 256).sum())
    assert_allclose(jax.grad(total)(0.0), (total(1.0) - total(-1.0)) / 2, rtol=1e-9)
