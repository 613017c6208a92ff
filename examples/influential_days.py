"""Find the days on which a velocity's sigma depends most."""

import jax
import numpy as np

import gmwmx_jax as gx

jax.config.update("jax_enable_x64", True)

mjd = 55000.0 + np.arange(1500)
design = gx.design_matrix(mjd)
y = gx.simulate(jax.random.key(0), gx.White(sigma2=1.0) + gx.Flicker(sigma2=1.0), len(mjd))
y = y.at[200:230].set(np.nan).at[900:903].add(12.0)  # a gap, and three days of snow


def velocity_sigma(y):
    return gx.fit(y, design, gx.White() + gx.PowerLaw(), iterations=1).stderr[1]


influence = np.asarray(jax.jit(jax.grad(velocity_sigma))(y))
days = np.argsort(-np.abs(influence))[:5]
for day in days:
    print(f"MJD {mjd[day]:.0f}: {influence[day]:+.5f} mm/yr of sigma for each mm")

if __name__ == "__main__":
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(7, 3), layout="constrained")
    ax.plot(mjd, influence, lw=0.7)
    ax.set(xlabel="MJD", ylabel="mm/yr of sigma for each mm")
    pyplot.savefig("influential_days.png")
