"""A velocity field with error bars from a stack of images, as InSAR gives."""

import jax
import numpy as np

import gmwmx_jax as gx

jax.config.update("jax_enable_x64", True)

mjd = 57000.0 + 12 * np.arange(200)
design = gx.design_matrix(mjd)
east, north = np.meshgrid(*[np.linspace(-1, 1, 100)] * 2)
truth = -8 * np.exp(-(east**2 + north**2) / 0.15).ravel()  # a bowl of subsidence, in mm/yr

keys = jax.random.split(jax.random.key(0), len(truth))
noise = gx.White(sigma2=4.0) + gx.Flicker(sigma2=2.0)
draws = jax.vmap(lambda key: gx.simulate(key, noise, len(mjd)))(keys)
pixels = np.outer(truth, design[:, 1]) + np.array(draws) * (1.5 + east.reshape(-1, 1))
pixels[:, [30, 31, 77, 140]] = np.nan  # images that are missing
pixels[(north - east > 1.3).ravel()] = np.nan  # the sea

# One design and the same gaps: `fit_batch` sees that, and does the shared work once.
# 200 epochs hardly determine a spectral index, so the model names it.
fits = gx.fit_batch(pixels, design, gx.White() + gx.Flicker())
low, high = fits.interval()
covered = np.mean(((low[:, 1] < truth) & (truth < high[:, 1]))[fits.ok])
print(f"{covered:.1%} of {fits.ok.sum():,} intervals cover the truth")

if __name__ == "__main__":
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(7, 2.8), layout="constrained")
    fields = {"velocity": fits.coefficients[:, 1], "sigma": fits.stderr[:, 1]}
    for ax, (name, field) in zip(axes, fields.items(), strict=True):
        image = ax.imshow(field.reshape(east.shape), origin="lower")
        figure.colorbar(image, label=f"{name}, mm/yr")
        ax.set_axis_off()
    pyplot.savefig("pixel_stack.png")
