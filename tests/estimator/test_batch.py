import re
from types import SimpleNamespace

import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL

import gmwmx_jax as gx
from gmwmx_jax.estimator.batch import chunk_for
from gmwmx_jax.estimator.devices import AS_ACCELERATOR
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.plan import make_plan

YS, DESIGNS = (
    np.stack(part) for part in zip(*(oracles.case(seed)[:2] for seed in range(7)), strict=True)
)


def test_a_batch_gives_each_series_own_fit_wherever_it_stands():
    ys = YS.copy()
    ys[2] = np.nan
    fits = gx.fit_batch(ys, DESIGNS, MODEL, chunk_size=3)
    backward = gx.fit_batch(ys[:1:-1], DESIGNS[:1:-1], MODEL, chunk_size=3)
    assert fits.ok.tolist() == [True, True, False, True, True, True, True]
    np.testing.assert_array_equal(backward.coefficients, fits.coefficients[:1:-1])
    assert len(fits) == len(list(fits)) == 7 and fits[2:4].ok.tolist() == [False, True]
    assert fits[-1].noise[1].d == fits.noise[1].d[6] and fits[[0, 3]].stderr.shape == (2, 8)
    with pytest.raises(TypeError, match="of one series"):
        fits[0][0]
    assert fits[2] and "TOO_FEW_POINTS" in repr(fits[2])
    for row in (0, 3, 6):
        alone = gx.fit(ys[row], DESIGNS[row], MODEL)
        for ours, theirs in zip(jax.tree.leaves(fits), jax.tree.leaves(alone), strict=True):
            assert_allclose(ours[row], theirs, rtol=1e-6, atol=1e-9)


def test_lists_of_unequal_series_and_designs():
    ys, designs = (
        [YS[0], YS[1, :400], YS[3, :500]],
        [DESIGNS[0], DESIGNS[1, :400, :4], DESIGNS[3, :500, :6]],
    )
    fits = gx.fit_batch(ys, designs, MODEL, chunk_size=3)
    assert fits.status.tolist() == [gx.Status.OK] * 3 and np.isnan(fits.stderr[1, 4:]).all()
    for fit, y, design in zip(fits, ys, designs, strict=True):
        assert_allclose(fit.stderr[: design.shape[1]], gx.fit(y, design, MODEL).stderr, rtol=1e-6)
    traced = jax.eval_shape(
        lambda *own: gx.fit_batch(*own, gx.White(), 1, sigmas=own[0]), ys, designs
    )
    assert traced.stderr.shape == (3, 8)
    with pytest.raises(ValueError, match="need a list of designs"):
        gx.fit_batch(ys, DESIGNS[0], MODEL)
    with pytest.raises(ValueError, match=r"series 1 has the shape \(400,\)"):
        gx.fit_batch(ys, [designs[0], *designs[:0:-1]], MODEL)


FOUR_DEVICES = """
import jax, numpy as np, gmwmx_jax as gx
assert jax.local_device_count() == 4 and not jax.config.jax_enable_x64
scales = np.arange(1.0, 12)[:, None]
ys = scales * np.random.default_rng(0).normal(size=300)
fits = gx.fit_batch(ys, np.ones((300, 1)), gx.White(), 1, chunk_size=2)
assert fits.ok.all() and fits.coefficients.dtype == np.float32
np.testing.assert_allclose(fits.coefficients[:, 0], ys.mean(1), rtol=1e-4)
print(*np.round(np.sqrt(fits.noise.sigma2 / fits.noise.sigma2[0])).astype(int))
"""


def test_four_devices_share_a_batch_that_does_not_divide(python):
    assert python("-c", FOUR_DEVICES, JAX_NUM_CPU_DEVICES="4").split() == [
        str(k) for k in range(1, 12)
    ]


def imprecise_products(module):
    products = re.findall(r"stablehlo\.dot_general.*", module)
    assert products
    return [line for line in products if "[HIGHEST, HIGHEST]" not in line]


def test_no_product_of_the_other_entry_points_is_rounded_to_tf32():
    def everything(y, design, p):
        noise = gx.ARMA(p, [p], [p]) + gx.GeneralizedGaussMarkov(p, p, p) + gx.PowerLaw(p, p)
        simple = gx.White(p) + gx.PowerLaw(p, p)
        parts = [
            gx.simulate(jax.random.key(0), noise, 64),
            *(
                method(np.arange(2, 9, 2))
                for method in (noise.wavelet_variance, noise.semivariogram)
            ),
            noise.autocovariance(np.arange(3)),
            gx.gls(y, design, simple).stderr,
            gx.gmwm(y, MODEL).noise[1].d,
            gx.gmwm_objective(y, simple),
        ]
        return sum(part.sum() for part in parts)

    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((256,), (256, 2), ())]
    gradient = jax.jit(jax.value_and_grad(everything, (0, 1, 2)))
    assert not imprecise_products(
        jax.export.export(gradient, platforms=["cuda"])(*shapes).mlir_module()
    )


@pytest.mark.parametrize("solver", ["markov", "toeplitz"])
def test_the_batch_and_its_gradient_lower_for_cuda_without_callbacks(solver, monkeypatch):
    monkeypatch.setenv(AS_ACCELERATOR, "1")

    def loss(ys, designs):
        fits = gx.fit_batch(ys, designs, MODEL, errors="averaged", chunk_size=4, solver=solver)
        stack = gx.fit_batch(ys, designs[0], MODEL, shared_gaps=True, solver=solver)
        return (fits.stderr[:, 1] + stack.stderr[:, 1]).sum()

    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((8, 1000), (8, 1000, 6))]
    step = jax.jit(jax.value_and_grad(loss, (0, 1)))
    exported = jax.export.export(step, platforms=["cuda"])(*shapes)
    module = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "stablehlo.fft" in module
    assert not re.search(
        "callback|lapack|infeed|outfeed",
        " ".join(re.findall(r"custom_call @\S+|stablehlo\.\w+", module)),
    )
    assert not imprecise_products(module)
    steps = re.findall(r"\blength=(\d+)", str(step.trace(*shapes).jaxpr))
    assert max(map(int, steps)) <= 512  # the grid of the average, and no loop over all samples


def test_chunks_follow_the_device_and_its_memory():
    def gpu(gigabytes):
        return SimpleNamespace(
            platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 2**30}
        )

    def chunk(device, n, p, dtype=float, count=np.inf, sigmas=None, **options):
        data = Data(np.zeros(n, dtype), np.zeros((n, p)), sigmas=sigmas)
        return chunk_for(device, make_plan(data, MODEL, platform="gpu", **options), data, count)

    sizes = [chunk(device, 7305, 10, "f4") for device in (jax.devices()[0], gpu(8), gpu(32))]
    assert sizes[0] < sizes[1] == sizes[2] / 4
    assert chunk(gpu(8), 7305, 10, "f4", exact=True) < sizes[1]
    # The Toeplitz likelihood holds several matrices of the gaps, or with sigmas of the epochs.
    dense = {"method": "mle", "solver": "toeplitz"}
    assert chunk(gpu(40), 7680, 14, max_gaps=3000, **dense) * 10 * 3000**2 * 8 < 20 * 2**30
    assert chunk(gpu(80), 5000, 6, sigmas=np.ones(5000), **dense) * 10 * 5000**2 * 8 < 40 * 2**30
    few = [chunk(gpu(80), 3840, 10, "f4", count) for count in (1, 3, 48, 5000)]
    assert few == [1, 4, 64, 1024]
    assert chunk(gpu(1), 10**6, 10) == 1
