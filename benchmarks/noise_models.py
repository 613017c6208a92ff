"""Noise parameters, the optimiser, the goodness-of-fit test and the choice of model."""

from functools import partial

import jax
import numpy as np

import gmwmx_jax as gx
from benchmarks.common import SHARED, cases, cleaned_series, main, percent, table
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.moments.gmwm import match
from gmwmx_jax.estimator.moments.optimise import minimise
from gmwmx_jax.estimator.moments.residuals import describe_gaps_and_design, residual_moments
from gmwmx_jax.estimator.plan import make_plan
from gmwmx_jax.estimator.record import standardise
from gmwmx_jax.estimator.regression import ordinary
from gmwmx_jax.estimator.selection import CANDIDATES, score
from gmwmx_jax.noise.names import parse_noise

TRUTHS = {
    "white+flicker": "white(sigma2=1)+flicker(sigma2=1)",
    "white+powerlaw": "white(sigma2=15)+powerlaw(sigma2=10,d=0.4)",
    "white+flicker+randomwalk": "white(sigma2=1)+flicker(sigma2=1)+randomwalk(sigma2=0.003)",
    "white+matern": "white(sigma2=15)+matern(sigma2=10,lambda=0.05,alpha=1.1)",
    "white+randomwalk": "white(sigma2=1)+randomwalk(sigma2=0.01)",
    "fgn": "fgn(sigma2=3,H=0.8)",
    "white+ar1": "white(sigma2=2)+ar1(sigma2=1.5,phi=0.9)",
    "arma(1,1)": "arma(sigma2=1,ar=[0.8],ma=[0.4])",
    "ggm": "ggm(sigma2=1,phi=0.97,d=0.7)",
    "white+quantization": "white(sigma2=1)+quantization(sigma2=2)",
}


def parameters(quick):
    """10 years, 5% gaps, 2 offsets."""

    def rows():
        for name, values in TRUTHS.items():
            truth, data = (
                parse_noise(values),
                cases(5, 50 if quick else 500, 10, parse_noise(values), offsets=2),
            )
            fits = gx.fit_batch(data.ys, data.designs, parse_noise(name))
            columns = (
                np.column_stack(jax.tree.leaves(n)) for n in (fits.noise, *fits.noise_interval())
            )
            estimates, low, high = columns
            true = np.hstack(jax.tree.leaves(truth))
            medians = ", ".join(f"{value:.3g}" for value in np.median(estimates, axis=0))
            covered = ", ".join(map(percent, ((low <= true) & (true <= high)).T))
            yield [
                values,
                medians,
                covered,
                percent(np.asarray(fits.gof_pvalue) < 0.05),
                int(np.sum(~fits.ok)),
            ]

    table(
        "Parameters",
        ["truth", "median estimates", "intervals that hold it", "rejected at 5%", "failed"],
        rows(),
    )


@partial(jax.jit, static_argnums=3)
def _shortfall(y, design, noise, starts):
    """The default objective less the best from random starts, and whether only white is left."""
    record = standardise(Data(y, design), noise)
    plan = make_plan(Data(y, design), noise)
    kernels = describe_gaps_and_design(record, plan, "blocks")
    moments = residual_moments(record, kernels, ordinary(record), plan)
    estimate = match(moments, noise, paper=False, stationary=False, optimizer=None)
    problem = estimate.problem
    low, high = problem.box
    shares = np.random.default_rng(6).random((starts, len(low)))
    random = np.where(
        np.isinf(high), 10 ** (-3 * shares), low + shares * np.minimum(high - low, 1e3)
    )
    ours, best = estimate.x, minimise(problem, jax.numpy.asarray(random))[0]
    return 2 * (problem.loss(ours) - problem.loss(best)), (ours[1 : problem.amplitudes] == 0).all()


def optimiser(quick):
    real = [(s.values[0], design) for _, s, design in cleaned_series()] if SHARED.is_dir() else []
    real = [
        (
            np.pad(y, (0, 7680 - len(y)), constant_values=np.nan),
            np.pad(a, [(0, 7680 - len(y)), (0, 14 - a.shape[1])]),
        )
        for y, a in real
    ]

    def rows():
        for name in CANDIDATES:
            data = cases(7, 30 if quick else 1000, 10, parse_noise(TRUTHS[name]), offsets=2)
            for label, series in (
                ("simulated", zip(data.ys, data.designs, strict=True)),
                ("real", real),
            ):
                results = [_shortfall(y, design, parse_noise(name), 20) for y, design in series]
                if results:
                    gaps, white = np.array(jax.device_get(results), float).T
                    yield [
                        name,
                        f"{len(gaps)} {label}",
                        percent(gaps < 0.01),
                        gaps.max(),
                        int(white.sum()),
                    ]

    table(
        "The optimiser against 20 random starts",
        ["model", "series", "within 0.01", "worst", "only white"],
        rows(),
    )


def choice(quick):
    """20 years, 5% gaps, 4 offsets."""
    models = list(map(parse_noise, CANDIDATES))

    def rows():
        truths = [(own, TRUTHS[name]) for own, name in enumerate(CANDIDATES)]
        for own, name in [*truths, (2, truths[2][1].replace("0.003", "0.02"))]:
            data = cases(8, 20 if quick else 200, 20, parse_noise(name))
            fits = [jax.device_get(gx.fit_batch(data.ys, data.designs, noise)) for noise in models]
            best = np.argmin([score(*pair) for pair in zip(fits, models, strict=True)], axis=0)
            sigmas = np.array([fit.stderr[:, 1] for fit in fits])
            close = np.abs(sigmas[best, np.arange(len(best))] / sigmas[own] - 1) < 0.2
            yield [name, *(percent(best == k) for k in range(len(models))), percent(close)]

    table("The choice of `auto`", ["truth", *CANDIDATES, "right, or sigma within 20%"], rows())


if __name__ == "__main__":
    main(__doc__, [parameters, optimiser, choice])
