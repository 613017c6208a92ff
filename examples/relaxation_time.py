"""Learn a post-seismic relaxation time with optax, through the generalised least squares fit."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import gmwmx_jax as gx

jax.config.update("jax_enable_x64", True)

mjd, quake, true_days = 55000.0 + np.arange(1500), 55500.0, 40.0


def design(log_days):
    return gx.design_matrix(mjd, [quake], terms=[gx.Logarithmic(quake, jnp.exp(log_days))])


noise = gx.White(sigma2=1.0) + gx.Flicker(sigma2=0.5)
y = design(jnp.log(true_days)) @ jnp.array([0, 5, 1, 1, 0, 0, 50, 30.0])
y += gx.simulate(jax.random.key(0), noise, len(mjd))


@jax.jit
@jax.grad
def gradient(log_days):
    # The noise is estimated afresh at each step, and fixed while the misfit is differentiated.
    fit = gx.fit(y, design(jax.lax.stop_gradient(log_days)), gx.White() + gx.Flicker(), 1)
    return gx.gls_misfit(y, design(log_days), fit.noise)


optimizer = optax.adam(optax.cosine_decay_schedule(0.2, 100), b1=0.5)
log_days = jnp.log(300.0)
state = optimizer.init(log_days)
path = []
for _ in range(100):
    path.append(jnp.exp(log_days))
    updates, state = optimizer.update(gradient(log_days), state)
    log_days = optax.apply_updates(log_days, updates)

days = float(jnp.exp(log_days))
print(f"relaxation time: {days:.1f} days (truth {true_days})")

if __name__ == "__main__":
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(7, 3), layout="constrained")
    ax.semilogy(path, label="estimate")
    ax.axhline(true_days, color="k", ls=":", label="truth")
    ax.set(xlabel="step of the optimiser", ylabel="relaxation time (days)")
    ax.legend(frameon=False)
    pyplot.savefig("relaxation_time.png")
