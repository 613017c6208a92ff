"""Fit one spectral index to a whole network, while each station keeps its own variances."""

import jax
import jax.numpy as jnp
import optax

import gmwmx_jax as gx

jax.config.update("jax_enable_x64", True)

true_d, stations, n = 0.45, 40, 1500
design = gx.design_matrix(55000.0 + jnp.arange(n))


def simulate(key, variance):
    return gx.simulate(key, gx.White(sigma2=1.0) + gx.PowerLaw(sigma2=variance, d=true_d), n)


ys = jax.vmap(simulate)(jax.random.split(jax.random.key(0), stations), jnp.linspace(1, 4, stations))


@jax.jit
@jax.grad
def gradient(d):
    fits = gx.fit_batch(ys, design, gx.White() + gx.PowerLaw(d=d), iterations=1, shared_gaps=True)
    return jnp.mean(jnp.where(fits.ok, fits.objective, 0))


optimizer = optax.adam(optax.cosine_decay_schedule(0.03, 40), b1=0.5)
d = jnp.float64(0.7)
state = optimizer.init(d)
path = []
for _ in range(40):
    path.append(-2 * d)
    updates, state = optimizer.update(gradient(d), state)
    d = optax.apply_updates(d, updates)

print(f"shared kappa: {-2 * d:.3f} (truth {-2 * true_d})")

if __name__ == "__main__":
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(7, 3), layout="constrained")
    ax.plot(path, label="estimate")
    ax.axhline(-2 * true_d, color="k", ls=":", label="truth")
    ax.set(xlabel="step of the optimiser", ylabel="spectral index")
    ax.legend(frameon=False)
    pyplot.savefig("shared_spectral_index.png")
