"""Formal sigmas as weights, from a station to its result."""

from dataclasses import replace

import numpy as np
import pytest
from stations import station

import gmwmx_jax as gx
from gmwmx_jax.analysis.preparation import prepare
from gmwmx_jax.gnss.settings import Settings


def test_formal_weights_discount_a_noisy_stretch(run, tmp_path):
    base = station(years=3)
    sigmas = np.tile(np.where(np.arange(len(base.mjd)) < 365, 20.0, 1.0), (3, 1))
    noisy = base.values + (sigmas - 1) * np.random.default_rng(0).normal(size=sigmas.shape)
    rows = np.column_stack([base.mjd, noisy[0], sigmas[0]])
    header = "mjd,east (mm),sigma east (mm)"
    np.savetxt(tmp_path / "TEST.csv", rows, "%.4f", ",", header=header, comments="")
    assert run("fit", tmp_path, "--weights", "formal", "-o", tmp_path / "out.json")[0] == 0
    weighted = gx.load_results(tmp_path / "out.json")
    assert weighted.settings["weights"] == "formal"
    east = weighted[0]
    assert abs(east.velocity - 20) < 3 * east.velocity_sigma and east.n_outliers < 10
    # A third of the epochs have 362 mm² of white noise, and the parameter is the mean.
    assert east.noise["processes"][0]["sigma2"] == pytest.approx(121, rel=0.2)

    sigmas[0, 5], sigmas[1] = 0, 1
    east, north, _ = gx.fit_network(replace(base, values=noisy, sigmas=sigmas), weights="formal")
    assert any("equal weights for north" in warning for warning in north.warnings)
    assert east.ok and any("median sigma stands in at 1 epoch" in note for note in east.notes)
    with pytest.raises(gx.InputError, match="white noise, and Flicker"):
        gx.fit_network(base, weights="formal", noise="flicker")


def test_tiny_sigmas_are_believed_only_where_the_values_bear_them_out():
    base = station(years=3)
    epochs = np.arange(len(base.mjd))
    sigmas = np.tile(1 + 0.1 * np.sin(epochs), (3, 1))
    sigmas[0, 500], sigmas[1, :300], sigmas[2, 300:] = 0.01, 0.001, 20
    values = base.values.copy()
    values[2, 300:] += 60 * np.random.default_rng(0).normal(size=len(epochs) - 300)
    settings = Settings(weights="formal", keep_outliers=True)
    used = prepare(replace(base, values=values, sigmas=sigmas), settings).sigmas
    assert min(used["east"].min(), used["north"].min()) > 0.89
    assert np.median(used["up"][:300]) == pytest.approx(1, abs=0.1)
