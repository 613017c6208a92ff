"""Differentiate a plate's rotation with respect to its stations' daily positions."""

import jax
import jax.numpy as jnp
import numpy as np

import gmwmx_jax as gx

jax.config.update("jax_enable_x64", True)

latitude = np.array([-12.5, -20.0, -23.7, -31.8, -35.4, -42.8])
longitude = np.array([130.8, 146.3, 133.9, 115.9, 149.0, 147.4])
velocities = np.array([[36, 59], [29, 56], [32, 59], [39, 58], [19, 55], [14, 56]])  # mm/yr

mjd = 57000.5 + np.arange(1100)
design = gx.design_matrix(mjd)
noise = gx.White(sigma2=1.0) + gx.Flicker(sigma2=1.0)
draws = gx.simulate(jax.random.key(0), noise, (len(latitude), 2, len(mjd)))
positions = velocities[..., None] * design[:, 1] + draws  # (stations, east and north, days)


def rate(positions):
    fits = jax.vmap(jax.vmap(lambda y: gx.gls(y, design, noise)))(positions)
    return gx.fit_euler_pole(
        latitude, longitude, fits.coefficients[..., 1], fits.stderr[..., 1]
    ).rate


value, influence = jax.jit(jax.value_and_grad(rate))(positions)
print(f"{value:.4f} degrees/Myr; one mm on one day adds at most {jnp.abs(influence).max():.1e}")

if __name__ == "__main__":
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(7, 3), layout="constrained")
    ax.plot(mjd, 1e6 * influence[:, 1].T, lw=1, label=[f"{lon}°E" for lon in longitude])
    ax.set(xlabel="MJD", ylabel="1e-6 degrees/Myr for a mm north")
    ax.legend(ncols=3, frameon=False)
    pyplot.savefig("pole_sensitivity.png")
