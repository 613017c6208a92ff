"""Stacks from files: the test of halves, coverage, and the time and memory of `gmwmx stack`."""

import tempfile
import warnings
from pathlib import Path

import h5py
import jax
import numpy as np
import pandas
import xarray

import gmwmx_jax as gx
from benchmarks.common import SHARED, main, needs_shared, percent, table, timed
from benchmarks.runs import command

NOISE = gx.White(sigma2=4.0) + gx.Flicker(sigma2=1.0)
VELOCITY, DATES, WIDTH = 5.0, 200, 1000
_POOL = 20_000  # series of noise, from which a large file's pixels are drawn


def _half_width(results):
    return (results.velocity_high - results.velocity_low).values / 2


@needs_shared
def halves(quick):
    """Two velocities agree if they differ by less than their half-widths in quadrature."""
    stack = gx.read_stack(next((SHARED / "stacks").glob("EGMS_L2b*")))[:: 10 if quick else 1]
    is_early = stack.time < stack.time[0] + (stack.time[-1] - stack.time[0]) / 2
    d = float(gx.fit_stack(stack, noise="white+powerlaw").powerlaw_d.median())

    def rows():
        for noise in ("white", "white+flicker", f"white+powerlaw(d={d:.2f})", "white+powerlaw"):
            a, b = (gx.fit_stack(stack[:, own], noise=noise) for own in (is_early, ~is_early))
            width = np.hypot(_half_width(a), _half_width(b))
            sigmas = np.append(a.velocity_sigma, b.velocity_sigma)
            agree = percent(np.abs(a.velocity - b.velocity).values < width)
            yield f"`{noise}`", agree, np.median(width), sigmas.max() / np.median(sigmas)

    header = ["noise", "agree", "median half-width, mm/yr", "largest sigma, in medians"]
    table(f"Halves of {len(stack):,} EGMS points", header, rows())


def simulated(seed, points, days):
    """In mm, on these whole `days`. The noise is drawn on their greatest common step."""
    cells = days // np.gcd.reduce(days)
    keys = jax.random.split(jax.random.key(seed), points)
    noise = jax.lax.map(lambda key: gx.simulate(key, NOISE, cells[-1] + 1)[cells], keys)
    time = np.datetime64("2017-01-03") + days
    values = np.array(noise) + VELOCITY * days / 365.25
    return xarray.DataArray(values, {"time": time}, ["point", "time"], attrs={"units": "mm"})


def _with_gaps(random, values, share, most):
    """A `share` of the series (points, dates) each lose up to `most` dates."""
    counts = random.integers(1, most + 1, len(values)) * (random.random(len(values)) < share)
    for k in range(most):
        rows = np.flatnonzero(counts > k)
        values[rows, random.integers(values.shape[1], size=len(rows))] = np.nan
    return values


def coverage(quick):
    random, regular = np.random.default_rng(1), 12 * np.arange(DATES)
    cases = {
        "200 dates, 12 days apart": (regular, 0),
        "each point lacks up to 5": (regular, 5),
        "each point lacks up to 40": (regular, 40),
        "40 dates": (regular[:40] * 2, 0),
        "20 dates": (regular[:20] * 4, 0),
        "two satellites, of 12 and 11 days": (np.union1d(regular[:92], 5 + 11 * np.arange(100)), 0),
    }

    def rows():
        for seed, (title, (days, most)) in enumerate(cases.items()):
            stack = simulated(seed, 1000 if quick else 10_000, days)
            if most:
                _with_gaps(random, stack.values, 1, most)
            with warnings.catch_warnings(action="ignore"):
                results = gx.fit_stack(stack)
            widths, misses = _half_width(results), np.abs(results.velocity.values - VELOCITY)
            yield title, percent(misses < widths), np.median(widths), widths.max()

    header = ["stack", "95% intervals that hold", "median half-width, mm/yr", "largest"]
    table("Simulated white and flicker noise", header, rows())


def write_mintpy(path, pixels, gappy):
    """A geocoded time series in float32, a block of rows at a time."""
    random, stack = np.random.default_rng(2), simulated(9, _POOL, 12 * np.arange(DATES))
    pool = (stack.values / 1000).astype(np.float32)
    with h5py.File(path, "w") as file:
        file.attrs.update(X_FIRST="13", Y_FIRST="42", X_STEP="0.001", Y_STEP="-0.001", UNIT="m")
        file["date"] = stack.time.dt.strftime("%Y%m%d").values.astype("S8")
        cube = file.create_dataset("timeseries", (DATES, pixels // WIDTH, WIDTH), np.float32)
        for row in range(0, cube.shape[1], 10):
            values = _with_gaps(random, pool[random.integers(_POOL, size=10 * WIDTH)], gappy, 5)
            cube[:, row : row + 10] = values.T.reshape(DATES, 10, WIDTH)


def least_squares(path):
    """The same trajectory by NumPy, with white-noise sigmas, and nothing written."""
    design = gx.design_matrix(57756.0 + 12 * np.arange(DATES))
    weights, found = np.linalg.pinv(design), []
    with h5py.File(path) as file:
        for row in range(0, file["timeseries"].shape[1], 50):
            values = file["timeseries"][:, row : row + 50].reshape(DATES, -1).astype(float)
            coefficients = weights @ values
            found.append([coefficients[1], np.std(values - design @ coefficients, axis=0)])
    return np.hstack(found)


def files(quick):
    """The largest file takes 8 GB of the temporary folder."""
    unit = 100_000 if quick else 1_000_000

    def rows(root):
        path = root / "timeseries.h5"
        for title, pixels, gappy, uses in (
            ("whole", unit, 0, ("first", "later")),
            ("30% lack 1 to 5 dates", unit, 0.3, ("later",)),
            ("whole", unit // 100 + 9000 * quick, 0, ("later",)),
            *[("whole", 10 * unit, 0, ("later",))] * (not quick),
        ):
            write_mintpy(path, pixels, gappy)
            plain = "" if gappy else timed(least_squares, path)[1]
            for use in uses:
                run = command(root / "cache", path, "-o", root / "velocity.h5", verb="stack")
                yield f"{pixels:,}", title, use, f"{run.seconds:.0f}", run.peaks[0], plain

    with tempfile.TemporaryDirectory() as name:
        header = ["pixels", "series", "use", "seconds", "peak GB", "seconds of least squares"]
        table(f"A MintPy file of {DATES} dates", header, rows(Path(name)))


def _read_all(path):
    """Slab by slab, as the command does."""
    stack = gx.read_stack(path)
    for block in stack.data.blocks.ravel() if stack.chunks else ():
        block.compute(scheduler="synchronous")


def reading(quick):
    """Each file beside the plain library's time for it, with nothing fitted."""
    random, days, side = np.random.default_rng(3), 12 * np.arange(DATES), 512 if quick else 1024
    time = np.datetime64("2017-01-03") + days

    def rows(root):
        values = random.standard_normal((DATES, 512, 2 * side), np.float32).round(2)
        cube = xarray.DataArray(values, {"time": time}, ["time", "y", "x"], "displacement")
        packed = {"chunksizes": (4, 256, 256), "zlib": True, "complevel": 1}
        cube.to_netcdf(path := root / "cube.nc", encoding={"displacement": packed})
        plain = timed(xarray.load_dataarray, path)[1]
        yield (
            "netCDF in chunks of 4 × 256 × 256",
            f"{values[0].size:,}",
            timed(_read_all, path)[1],
            plain,
        )
        points = values.reshape(DATES, -1)[:, : 50 * side].T.astype(float).round(2)
        frame = pandas.DataFrame(points, columns=[f"{day} (mm)" for day in time])
        frame.to_csv(root / "points.csv", index=False)
        frame.to_parquet(root / "points.parquet")
        for kind, read in (("csv", pandas.read_csv), ("parquet", pandas.read_parquet)):
            plain = timed(read, path := root / f"points.{kind}")[1]
            yield kind, f"{len(frame):,}", timed(_read_all, path)[1], plain

    with tempfile.TemporaryDirectory() as name:
        header = ["file", "points", "seconds", "seconds of xarray or pandas"]
        table(f"Reading {DATES} dates", header, rows(Path(name)))


if __name__ == "__main__":
    main(__doc__, [halves, coverage, files, reading])
