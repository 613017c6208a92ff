"""Sample the noise parameters' posterior with NumPyro, on the exact restricted likelihood.

`log_likelihood` has the trajectory's coefficients integrated out, so only the noise is sampled.
"""

import jax
import numpy as np
import numpyro
from numpyro import distributions, infer

import gmwmx_jax as gx

jax.config.update("jax_enable_x64", True)

design = gx.design_matrix(51544.0 + np.arange(500))
truth = gx.White(sigma2=1.0) + gx.PowerLaw(sigma2=1.0, d=0.6)
y = 5.0 * design[:, 1] + np.asarray(gx.simulate(jax.random.key(0), truth, len(design)))
y[200:220] = np.nan


def model():
    white, coloured = numpyro.sample("sigma2", distributions.LogNormal(0, 1).expand([2]))
    d = numpyro.sample("d", distributions.Uniform(0.1, 1.2))
    noise = gx.White(sigma2=white) + gx.PowerLaw(sigma2=coloured, d=d)
    numpyro.factor("y", gx.log_likelihood(y, design, noise, max_gaps=20))


sampler = infer.MCMC(
    infer.NUTS(model, dense_mass=True), num_warmup=150, num_samples=250, progress_bar=False
)
sampler.run(jax.random.key(1))
samples = sampler.get_samples()
print(f"d = {samples['d'].mean():.2f} ± {samples['d'].std():.2f}; the truth is 0.6")

if __name__ == "__main__":
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(7, 3), layout="constrained")
    ax.hist(samples["d"], bins=20, label="posterior")
    ax.axvline(0.6, color="k", ls=":", label="truth")
    ax.set(xlabel="d", ylabel="samples")
    ax.legend(frameon=False)
    pyplot.savefig("bayesian_noise.png")
