"""The paper's simulation study, harder cases, and real stations: are the error bars true?"""

import json
from dataclasses import replace
from functools import partial

import jax
import numpy as np

import gmwmx_jax as gx
from benchmarks import hector, neighbours, study_figures
from benchmarks.common import (
    MODEL,
    NETWORKS,
    OUTPUT,
    PAPER_NOISE,
    SHARED,
    cases,
    cleaned_series,
    main,
    needs_hector,
    needs_shared,
    on_cores,
    percent,
    table,
    timed,
)
from gmwmx_jax.gnss.synthetic import simulate_station
from gmwmx_jax.io.export import model_mom

MATERN = gx.White(sigma2=15.0) + gx.Matern(sigma2=10.0, lambda_=0.05, alpha=1.1)
MODELS = {"power law": (PAPER_NOISE, MODEL), "Matérn": (MATERN, gx.White() + gx.Matern())}
METHODS = {
    "paper 1": (1, "paper"),
    "paper 2": (2, "paper"),
    "GMWMX-1": (1, "corrected"),
    "GMWMX-2": (2, "corrected"),
}
WHITE, FLICKER = gx.White(sigma2=1.0), gx.Flicker(sigma2=1.0)
WEAK_WALK = gx.RandomWalk(sigma2=0.003)
ERROR_BARS = {
    "averaged (default)": {},
    "`--errors model`": {"errors": "model"},
    "`--method paper`": {"method": "paper"},
    "`--noise white+flicker+randomwalk`": {"noise": "white+flicker+randomwalk"},
    "`--noise auto --errors model`": {"noise": "auto", "errors": "model"},
    "`--noise auto`": {"noise": "auto"},
}
OFFSETS = {7.5: 2, 10: 2, 15: 3, 20: 4}
_PART = 250  # runs simulated at a time


def _record(data, fits):
    low, high = (np.asarray(end)[:, : data.truth.shape[1]] for end in fits.interval())
    return {
        "errors": np.asarray(fits.coefficients)[:, : data.truth.shape[1]] - data.truth,
        "covered": (low <= data.truth) & (data.truth <= high),
        "noise": np.column_stack(jax.tree.leaves(fits.noise)),
        "failed": ~np.asarray(fits.ok),
    }


def run_cell(seed, truth, model, runs, shape, **scenario):
    """Errors, coverage, noise and time by method, for `runs` of each. All see the same series."""
    parts = {name: [] for name in runs}
    for start in range(0, max(runs.values()), _PART):
        data = cases((*seed, start), min(_PART, max(runs.values())), noise=truth, **scenario)
        inputs = data.padded(*shape)
        for name, count in runs.items():
            if count <= start:
                continue
            ys, designs = (array[: count - start] for array in inputs)
            options = (truth,) if name == "Aitken" else (model, *METHODS.get(name, (2, "mle")))
            if start == 0 and name in METHODS:
                gx.fit_batch(ys[:1], designs[:1], *options)
            fits, elapsed = timed(gx.fit_batch, ys, designs, *options)
            seconds = np.full(len(ys), elapsed / len(ys))
            parts[name].append(
                _record(data._replace(truth=data.truth[: len(ys)]), fits) | {"seconds": seconds}
            )
    return {name: jax.tree.map(lambda *a: np.concatenate(a), *part) for name, part in parts.items()}


def rmse_ratio(cell, name, reference, column=1):
    runs = min(len(cell[name]["errors"]), len(cell[reference]["errors"]))
    ours, theirs = (np.nanmean(cell[k]["errors"][:runs, column] ** 2) for k in (name, reference))
    return float(np.sqrt(ours / theirs))


def _coverage(cell):
    covered = cell["GMWMX-2"]["covered"]
    velocities = [percent(cell[name]["covered"][:, 1]) for name in METHODS if name in cell]
    offsets = percent(covered[:, 6:]) if covered.shape[1] > 6 else ""
    return [*velocities, percent(covered[:, 2:6]), offsets, int(cell["GMWMX-2"]["failed"].sum())]


def paper(quick):
    cells = {}
    runs = dict.fromkeys(METHODS, 1000) | {"GMWMX-2": 2000, "Aitken": 500}
    runs = dict.fromkeys(runs, 40) if quick else runs

    def rows():
        for number, (noise, (truth, model)) in enumerate(MODELS.items()):
            for years, offsets in list(OFFSETS.items())[: 2 if quick else None]:
                for gaps in (False, True):
                    scenario = {"years": years, "gaps": 0.05 * gaps, "offsets": offsets * gaps}
                    shape = (3840 if years <= 10 else 7680, 10)
                    cell = run_cell(
                        (14, number, int(years), gaps), truth, model, runs, shape, **scenario
                    )
                    cells[key := (noise, years, "gaps" if gaps else "nominal")] = cell
                    yield [*key, *_coverage(cell)]

    header = ["noise", "years", "scenario"]
    table("Coverage of 95% intervals", [*header, *METHODS, "seasonal", "offsets", "failed"], rows())
    table(
        "Velocity RMSE over that of GLS with the true covariance, and the mean of d",
        [*header, *METHODS, "d, paper 2", "d, GMWMX-2"],
        (
            [*key, *(f"{rmse_ratio(cell, name, 'Aitken'):.3f}" for name in METHODS)]
            + [
                f"{np.nanmean(cell[name]['noise'][:, 2]):.3f}" * (key[0] == "power law")
                for name in ("paper 2", "GMWMX-2")
            ]
            for key, cell in cells.items()
        ),
    )
    study_figures.draw(cells, list(METHODS), rmse_ratio, OUTPUT)


def likelihood(quick):
    """Against the restricted maximum likelihood, on fewer runs."""

    def rows():
        for years, gaps in ((10, False), (10, True))[: 1 if quick else None]:
            runs = dict.fromkeys([*METHODS, "MLE"], 10 if quick else 300)
            scenario = {"years": years, "gaps": 0.05 * gaps, "offsets": 2 * gaps}
            cell = run_cell((15, gaps), PAPER_NOISE, MODEL, runs, (3840, 10), **scenario)
            ratios = (f"{rmse_ratio(cell, name, 'MLE'):.3f}" for name in METHODS)
            spread = np.std(cell["GMWMX-2"]["noise"][:, 2]) / np.std(cell["MLE"]["noise"][:, 2])
            yield [
                years,
                "gaps" if gaps else "nominal",
                *ratios,
                percent(cell["MLE"]["covered"][:, 1]),
                spread,
            ]

    header = ["years", "scenario", *METHODS, "MLE's coverage", "spread of d, GMWMX-2 over MLE"]
    table("Velocity RMSE over the MLE's", header, rows())


def beyond(quick):
    white, flicker = WHITE, FLICKER
    walking = (white + flicker + WEAK_WALK, gx.White() + gx.Flicker() + gx.RandomWalk())
    settings = {
        "flicker": (white + flicker, MODEL, {}),
        "d = 0.8": (white + gx.PowerLaw(sigma2=1.0, d=0.8), MODEL, {}),
        "3 years": (PAPER_NOISE, MODEL, {"years": 3, "offsets": 1}),
        "30% gaps": (PAPER_NOISE, MODEL, {"gaps": 0.3}),
        "long gaps, flicker": (white + flicker, MODEL, {"blocks": 4}),
        "skewed t": (PAPER_NOISE, MODEL, {"skewed": True}),
        "20 offsets, flicker": (white + flicker, MODEL, {"offsets": 20}),
        "flicker + random walk": (*walking, {}),
    }
    runs = {"paper 2": 40 if quick else 1000} | dict.fromkeys(
        ("GMWMX-2", "Aitken"), 40 if quick else 2000
    )

    def rows():
        for number, (name, (truth, model, changes)) in enumerate(
            list(settings.items())[1 if quick else 0 : 6 if quick else None]
        ):
            scenario = {"years": 10, "gaps": 0.05, "offsets": 2} | changes
            shape = (3840, max(10, 6 + scenario["offsets"]))
            cell = run_cell((16, number), truth, model, runs, shape, **scenario)
            d = f"{np.nanmean(cell['GMWMX-2']['noise'][:, 2]):.3f}" * (model is MODEL)
            yield [name, *_coverage(cell), f"{rmse_ratio(cell, 'GMWMX-2', 'Aitken'):.3f}", d]

    header = ["case", "paper 2", "GMWMX-2", "seasonal", "offsets", "failed", "RMSE ratio", "mean d"]
    table("Past the paper: 10 years, 5% gaps and 2 offsets unless named", header, rows())


def weights(quick):
    """Ten years whose first third has five times the white noise, with and without its sigmas."""

    def rows():
        for white in (1.0, 0.1):
            data = cases(16, 40 if quick else 2000, 10, FLICKER, offsets=2)
            sigmas = white**0.5 * np.where(np.arange(len(data.mjd)) < len(data.mjd) / 3, 5.0, 1.0)
            ys = data.ys + sigmas * np.random.default_rng(16).normal(size=data.ys.shape)
            for name, given in (("equal", None), ("sigmas", sigmas)):
                fits = gx.fit_batch(ys, data.designs, MODEL, sigmas=given)
                (low, high), errors = fits.interval(), fits.coefficients - data.truth
                covered = np.asarray((low < data.truth) & (data.truth < high))
                shares = (percent(covered[:, part]) for part in (1, slice(2, 6), slice(6, None)))
                rmse = (float(np.mean(errors[:, part] ** 2)) ** 0.5 for part in (1, slice(6, None)))
                yield [white, name, *shares, *rmse, int(np.sum(~fits.ok))]

    header = ["white variance", "weights", "velocity", "seasonal", "offsets"]
    table("Weights", [*header, "velocity's RMSE", "offsets' RMSE", "failed"], rows())


def _networks(every):
    return {
        name: (sorted((SHARED / "networks" / name).iterdir())[::every], catalog)
        for name, catalog in NETWORKS.items()
    }


def _compare(title, networks, kinds):
    """Bad stretches are kept, so that every kind sees the same days."""
    compare = partial(neighbours.compare, networks, bad_stretches="keep")
    neighbours.summarise(title, {name: compare(**options) for name, options in kinds.items()})


@needs_shared
def pieces(quick):
    """The test of neighbouring pieces on the real networks, for each kind of error bar."""
    networks = _networks(10 if quick else 1)
    neighbours.report(neighbours.compare(networks))
    _compare("Kinds of error bar", networks, ERROR_BARS)


@needs_shared
def pieces_likelihood(quick):
    """The same for maximum likelihood, on every sixth station."""
    networks = _networks(40 if quick else 6)
    kinds = {"averaged (default)": {}, "`--errors model`": {"errors": "model"}}
    kinds["`--method mle`"] = {"method": "mle"}
    _compare("Kinds of error bar, on a sample", networks, kinds)


@needs_shared
def pieces_searched(quick):
    """The same with the offset search."""
    neighbours.report(neighbours.compare(_networks(10 if quick else 1), find_offsets=True))


def pieces_simulated(quick):
    """Is the test itself fair? Stations of 21 years, fitted with their true noise or its form."""
    truths = {
        "white + flicker": WHITE + FLICKER,
        "white + flicker + random walk": WHITE + FLICKER + WEAK_WALK,
    }
    pairs = {}
    for number, (name, truth) in enumerate(truths.items()):
        stations = [
            simulate_station(f"S{k}", (17, number, k), truth, 21.1, offsets=2).station
            for k in range(10 if quick else 150)
        ]
        # The up component is three times as large, which a fixed model cannot follow.
        networks = {"simulated": ([_horizontal(station) for station in stations], None)}
        pairs[f"{name}, known"] = neighbours.compare(networks, noise=truth)
        if number == 0:
            pairs[f"{name}, estimated"] = neighbours.compare(networks, noise=MODEL)
    neighbours.summarise("The test on simulated stations", pairs)


def _horizontal(station):
    return replace(station, values=station.values[:2], components=station.components[:2])


def averaged(quick):
    """Coverage of averaged errors where the truth is known, and their price in width."""
    truths = {
        "flicker + weak random walk": WHITE + FLICKER + WEAK_WALK,
        "flicker": WHITE + FLICKER,
        "d = 0.4": PAPER_NOISE,
        "d = 0.8": WHITE + gx.PowerLaw(sigma2=1.0, d=0.8),
        "pure random walk": gx.RandomWalk(sigma2=1.0),
        "random walk + white": WHITE + gx.RandomWalk(sigma2=0.01),
    }

    def measure(seed, truth, years):
        data = cases(seed, 40 if quick else _PART, years, truth, offsets=2)
        fits = gx.fit_batch(*data.padded(384 * years, 10), MODEL, errors="averaged")
        bounds = np.array([errors.interval() for errors in (fits, fits.model_errors)])
        low, high = bounds[..., 1].transpose(1, 0, 2)
        offsets = (bounds[0, 0, :, 6:8] <= data.truth[:, 6:]) & (
            data.truth[:, 6:] <= bounds[0, 1, :, 6:8]
        )
        errors = np.asarray(fits.coefficients)[:, 1] - data.truth[:, 1]
        covered = (low <= data.truth[:, 1]) & (data.truth[:, 1] <= high)
        return np.vstack([covered, np.log((high - low) / 2), errors, offsets.mean(1)])

    def rows():
        for number, (name, truth) in enumerate(truths.items()):
            for years in (10, 20):
                parts = range(1 if quick else 8 if number == 0 else 4)
                runs = np.hstack([measure((18, number, years, k), truth, years) for k in parts])
                ours, model = np.exp(runs[2:4].mean(1))
                ideal = 1.96 * np.sqrt(np.mean(runs[4] ** 2))
                coverages = map(percent, runs[[1, 0, 5]])
                yield [name, years, runs.shape[1], *coverages, ours / model, ours / ideal]

    header = ["noise", "years", "runs", "model", "averaged", "averaged, offsets"]
    table("Averaged errors", [*header, "width / model's", "width / 1.96 RMSE"], rows())


def _against_hector(result):
    """Differences from Hector's stored velocity (in its sigmas), sigma and kappa."""
    theirs = json.loads((SHARED / "reference/hector.json").read_text())[result.station]
    sigma, kappa = theirs["velocity_sigma"], result.noise["processes"][1]["kappa"]
    shift = (result.velocity - theirs["velocity"]) / sigma
    return [result.station, shift, result.velocity_sigma / sigma, kappa - theirs["kappa"]]


@needs_shared
@needs_hector
def real_likelihood(quick):
    """One core each. The first fit of all series compiles, and each is then timed beside Hector."""
    if quick:
        print("\nreal_likelihood is skipped: it has no quick form")
        return
    stations, theirs = [station for _, station, _ in cleaned_series()], []
    fit = partial(timed, gx.fit_network, keep_outliers=True, method="mle")

    def rows():
        for station in stations:
            mom = hector.mom_text(station.mjd, station.values[0], [e.mjd for e in station.events])
            (ours,), seconds = fit(station)
            theirs.append(hector.estimate_trend(mom)[1])
            yield [*_against_hector(ours), seconds, theirs[-1]]

    header = ["series", "velocity (sigmas)", "sigma ratio", "kappa", "seconds", "Hector's seconds"]
    with on_cores(1):
        _, first = fit(stations)
        table("The MLE beside Hector", header, rows())
    print(f"\nAll series, compilation included: {first:.0f} s; Hector {sum(theirs):.0f} s.")


@needs_shared
@needs_hector
def references(quick):
    """Beside Hector's stored results and NGL's MIDAS."""
    network = gx.fit_network(SHARED / "reference/cleaned", keep_outliers=True, errors="model")
    rows = (_against_hector(result)[:3] for result in network)
    table("Beside Hector", ["series", "velocity (sigmas)", "sigma ratio"], rows)

    if not quick:
        station = gx.read(SHARED / "data/mom/KTBW_2.mom")
        (ours,) = gx.fit_network(station, errors="model")
        mom = model_mom(station, ours, residuals=False)
        theirs, _ = hector.estimate_trend(mom, "estimateslowslipevent yes\n")
        print(
            f"\nKTBW_2 after our screening: {ours.velocity:.2f} ± {ours.velocity_sigma:.2f} mm/yr; "
            f"Hector {theirs['trend']:.2f} ± {theirs['trend_sigma']:.2f}"
        )

    midas = json.loads((SHARED / "reference/midas.json").read_text())
    files = [next((SHARED / "data").glob(f"tenv*/{name}*")) for name in midas]
    network = gx.fit_network(files, steps=SHARED / "data/catalogs/steps.txt")
    table(
        "Beside MIDAS, in combined sigmas",
        ["station", "east", "north", "up"],
        (
            [
                site.name,
                *(
                    (r.velocity - midas[site.name][c][0])
                    / np.hypot(r.velocity_sigma, midas[site.name][c][1])
                    for c, r in site.fitted.items()
                ),
            ]
            for site in network.sites()
        ),
    )


if __name__ == "__main__":
    real = [pieces, pieces_likelihood, pieces_searched, references, real_likelihood]
    main(__doc__, [paper, likelihood, beyond, weights, averaged, pieces_simulated, *real])
