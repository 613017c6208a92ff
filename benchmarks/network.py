"""The common mode, plates and loading."""

from dataclasses import replace

import numpy as np
import pandas as pd

import gmwmx_jax as gx
from benchmarks.common import SHARED, main, needs_shared, percent, table
from gmwmx_jax.gnss.geodesy import MAS_PER_YEAR
from gmwmx_jax.gnss.synthetic import simulate_station
from gmwmx_jax.network.plates import PLATES

NOISE = gx.White(sigma2=1.0) + gx.Flicker(sigma2=0.5)
COMMON = gx.White(sigma2=1.0) + gx.Flicker(sigma2=2.0)


def _wavelet(result, *days):
    return np.interp(days, result.wavelet["scale_days"], result.wavelet["variance"])


@needs_shared
def filtered(quick):
    files = sorted((SHARED / "networks/western_us").iterdir())[:: 10 if quick else 1]
    options = {"positions": SHARED / "networks/positions.txt"}
    pairs = zip(
        *(gx.fit_network(files, common_mode=on, **options) for on in (False, True)), strict=True
    )
    cuts = [
        [1 - _wavelet(b, 4)[0] / _wavelet(a, 4)[0], 1 - b.velocity_sigma / a.velocity_sigma]
        for a, b in pairs
    ]
    table(
        "The common mode in western_us: median cuts",
        ["stations", "wavelet variance at 4 days", "velocity sigma"],
        [[len(cuts), *(f"{cut:.0%}" for cut in np.median(cuts, axis=0))]],
    )


def _network(run):
    """25 stations on a grid of 400 km. The four nearest a corner lie within 100 km."""
    common = simulate_station("", (21, run), COMMON, 6, gaps=0, velocity=(0, 0, 0)).station.values
    made = [simulate_station(f"S{k}", (22, run, k), NOISE, 6, offsets=1) for k in range(25)]
    stations = [
        replace(s, values=s.values + common, latitude=45 + 0.9 * (k // 5), longitude=1.27 * (k % 5))
        for k, (s, *_) in enumerate(made)
    ]
    return stations, np.array([item.velocity for item in made])


def simulated(quick):
    covered, sigmas, kept = [], [], []
    for run in range(1 if quick else 12):
        stations, truth = _network(run)
        frame = gx.fit_network(stations, common_mode=True).to_dataframe()
        errors = frame.velocity.to_numpy().reshape(-1, 3) - truth
        covered += list(
            np.abs(errors - errors.mean(0)).ravel() < frame.velocity_high - frame.velocity
        )
        sigmas += list(frame.velocity_sigma / frame.unfiltered_velocity_sigma)
        if run < 3:
            kept += _transient(stations)
    table(
        "A simulated network with a common mode",
        ["series", "relative velocity covered", "sigma over unfiltered", "transient kept", "least"],
        [
            [
                len(covered),
                percent(covered),
                np.median(sigmas),
                f"{np.mean(kept):.0%}",
                f"{min(kept):.0%}",
            ]
        ],
    )


def _transient(stations):
    """The share of a bump of 5 mm east, at four stations, that the filter leaves."""
    local, bump = [0, 1, 5, 6], 5 * np.exp(-(((stations[0].mjd - 54800) / 40) ** 2))
    shaken = [
        replace(s, values=s.values + np.outer([k in local, 0, 0], bump))
        for k, s in enumerate(stations)
    ]
    before, after = (gx.fit_network(given, common_mode=True) for given in (stations, shaken))
    taken = (
        after[3 * k].subtracted_series()[1] - before[3 * k].subtracted_series()[1] for k in local
    )
    return [1 - row @ bump / (bump @ bump) for row in taken]


def australia():
    """Latitudes, longitudes, velocities and sigmas of the mainland's stations in NGL's table."""
    options = {"sep": r"\s+", "index_col": 0}
    midas = pd.read_csv(SHARED / "networks/answers/midas.IGS14.txt.gz", header=None, **options)
    places = pd.read_csv(SHARED / "data/catalogs/DataHoldings.txt", usecols=[0, 1, 2], **options)
    rows = midas.join(places.set_axis(["lat", "lon"], axis=1), how="inner")
    rows = rows[rows.lat.between(-39.2, -10.7) & rows.lon.between(113, 154)]
    return (
        rows.lat.to_numpy(),
        rows.lon.to_numpy(),
        *(1000 * rows[c].to_numpy() for c in ([8, 9], [11, 12])),
    )


@needs_shared
def plates(quick):
    data = australia()
    table(
        f"Australia's pole from {len(data[0])} stations, less ITRF2020-PMM, in mas/yr",
        ["fit", "X", "Y", "Z"],
        (
            [
                name,
                *(
                    np.asarray(gx.fit_euler_pole(*data, robust=robust).omega)
                    - MAS_PER_YEAR * np.array(PLATES["AUST"])
                ),
            ]
            for name, robust in (("robust", True), ("least squares", False))
        ),
    )
    files = [next((SHARED / "data").glob(f"tenv*/{name}*")) for name in ("ZIMM", "POTS")]
    catalogs = SHARED / "data/catalogs"
    network = gx.fit_network(
        files, steps=catalogs / "steps.txt", positions=catalogs / "DataHoldings.txt", plate="EURA"
    )
    rows = (
        [site.name, *(site.fitted[c].velocity for c in ("east", "north"))]
        for site in network.sites()
    )
    table("Relative to Eurasia, mm/yr", ["station", "east", "north"], rows)


@needs_shared
def loading(quick):
    station, air, ocean = (
        gx.read(SHARED / f"networks/single/AHID.{kind}.gz", unit="mm", columns="up=4")
        for kind in ("pos", "ntal", "ntol")
    )
    before, after = (
        _wavelet(gx.fit_network(station, subtract=models)[0], 8, 16, 32)
        for models in ([], [air, ocean])
    )
    table(
        "AHID up: the cut in wavelet variance",
        ["8 days", "16 days", "32 days"],
        [[f"{c:.0%}" for c in 1 - after / before]],
    )


if __name__ == "__main__":
    main(__doc__, [filtered, simulated, plates, loading])
