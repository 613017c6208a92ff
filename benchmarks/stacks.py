"""Stacks from files: the test of halves, EGMS's products, coverage, time and memory."""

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


def _half_width(results, name="velocity"):
    return (results[f"{name}_high"] - results[f"{name}_low"]).values / 2


def _bursts():
    """The ascending and the descending one."""
    patterns = ("ascending/EGMS_L2b*", "EGMS_L2b*")
    return [gx.read_stack(next((SHARED / "stacks").glob(pattern))) for pattern in patterns]


def _halves(stack):
    is_early = stack.time < stack.time[0] + (stack.time[-1] - stack.time[0]) / 2
    return stack[:, is_early], stack[:, ~is_early]


def _agreement(early, late, name="velocity"):
    """Two velocities agree if they differ by less than their half-widths in quadrature.

    Gives the share of those that do, and the median of that width.
    """
    width = np.hypot(_half_width(early, name), _half_width(late, name))
    agree = np.abs(early[name] - late[name]).values < width
    return agree[np.isfinite(width)].mean(), np.nanmedian(width)


@needs_shared
def halves(quick):
    stack = _bursts()[1][:: 10 if quick else 1]
    d = float(gx.fit_stack(stack, noise="white+powerlaw").powerlaw_d.median())

    def rows():
        for noise in ("white", "white+flicker", f"white+powerlaw(d={d:.2f})", "white+powerlaw"):
            a, b = (gx.fit_stack(half, noise=noise) for half in _halves(stack))
            (agree, width), sigmas = _agreement(a, b), np.append(a.velocity_sigma, b.velocity_sigma)
            yield f"`{noise}`", percent(agree), width, sigmas.max() / np.median(sigmas)

    header = ["noise", "agree", "median half-width, mm/yr", "largest sigma, in medians"]
    table(f"Halves of {len(stack):,} EGMS points", header, rows())


@needs_shared
def relative_halves(quick):
    """All of a map shares its reference's noise, so many references are drawn from the points."""
    bursts, random, count = _bursts(), np.random.default_rng(4), 2 if quick else 10
    drawn = bursts[1][random.choice(len(bursts[1]), count, replace=False)]
    places = np.column_stack([drawn.longitude, drawn.latitude])
    halves = [_halves(burst) for burst in bursts]

    def shares(errors, cell, radius):
        """For each reference: of the two tracks and, for cells, of east and up."""
        for place in places if radius is not None else [None]:
            options = {"errors": errors, "cell": cell}
            options["reference"] = None if place is None else (*place, radius)
            fits = ([gx.fit_stack(half, **options) for half in own] for own in halves)
            found = [_agreement(*pair) for pair in fits]
            if cell:
                pair = [gx.decompose(*tracks, **options) for tracks in zip(*halves, strict=True)]
                found += [_agreement(*pair, f"{name}_velocity") for name in ("east", "up")]
            yield found

    def rows():
        for cell, radius in (
            (None, 0),
            (None, 200),
            (100, None),
            (100, 200),
            (500, None),
            (500, 200),
        ):
            for errors in ("model", "averaged"):
                with warnings.catch_warnings(action="ignore"):  # a half is just under 2.5 years
                    agree, widths = np.transpose([*shares(errors, cell, radius)])
                cells = [
                    percent(own) + f" ({own.min():.0%} to {own.max():.0%})" * (len(own) > 1)
                    for own in agree
                ]
                reference = {None: "none", 0: "a point"}.get(radius, f"{radius} m")
                what = f"cells of {cell} m" if cell else "points"
                yield what, reference, errors, *[*cells, "", ""][:4], np.median(widths[:2])

    header = ["of", "reference", "errors", "ascending", "descending", "east", "up", "half-width"]
    table(f"Halves that agree, with the range over {count} references", header, rows())


@needs_shared
def products(quick):
    """Beside the columns that EGMS's own files have."""
    bursts = _bursts()

    def accelerations():
        for name, burst in zip(("ascending", "descending"), bursts, strict=True):
            ours = gx.fit_stack(burst[:: 10 if quick else 1], degree=2)
            theirs, sigma = (
                ours[k].astype(float) for k in ("input_acceleration", "acceleration_std")
            )
            yield (
                name,
                float(xarray.corr(ours.acceleration, theirs)),
                np.polyfit(theirs, ours.acceleration, 1)[0],
                percent(abs(theirs.values) > 1.96 * sigma.values),
                percent(abs(ours.acceleration.values) > 1.96 * ours.acceleration_sigma.values),
            )

    header = ["burst", "correlation", "slope", "beyond 1.96 of its sigmas", "of ours"]
    table("Acceleration", header, accelerations())
    product = gx.read_stack(next((SHARED / "stacks").glob("EGMS_L3*")))[:, 0].to_dataframe("first")
    ours = gx.decompose(*bursts, cell=100).to_dataframe()
    both = ours.merge(product, on=["easting", "northing"])
    misses = np.abs(both.up_velocity - both.mean_velocity.astype(float))
    row = len(product), len(ours), len(both), percent(misses < 0.3), *misses.quantile([0.5, 0.95])
    header = ["its cells", "ours", "both", "within 0.3 mm/yr", "median, mm/yr", "95%"]
    table("Up beside the L3 file", header, [row])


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


def shared_noise(quick):
    """Cells of 20 points that share one series of noise, beside as much of their own."""
    count, size, days = 200 if quick else 2000, 20, 12 * np.arange(DATES)
    random, common = (
        np.random.default_rng(5),
        simulated(20, count, days).values - VELOCITY * days / 365.25,
    )
    stack = simulated(21, count * size, days) + np.repeat(common, size, 0)
    stack += random.normal(0, 100, (len(stack), 1))  # each point has a level of its own
    places = {"easting": 4e6 + 100.0 * (np.arange(len(stack)) // size), "northing": 3e6}
    stack = stack.assign_coords(
        {name: ("point", np.broadcast_to(own, len(stack))) for name, own in places.items()}
    ).assign_attrs(units="mm", crs="EPSG:3035")
    passing, cuts = stack.copy(), random.integers(DATES, size=(len(stack), 1))
    side = random.choice([-1, 0, 1], (len(stack), 1))
    passing.values[side * (np.arange(DATES) - cuts) > 0] = np.nan

    def rows():
        alone = gx.fit_stack(stack)
        misses = np.abs(alone.velocity.values.reshape(count, size).mean(1) - VELOCITY)
        widths = _half_width(alone).reshape(count, size).mean(1) / size**0.5
        yield (
            "the mean of the velocities, as if independent",
            "",
            percent(misses < widths),
            np.median(widths),
        )
        for title, own in (("whole", stack), ("two thirds start late or end early", passing)):
            for errors in ("model", "averaged"):
                results = gx.fit_stack(own, cell=100, errors=errors)
                widths, misses = _half_width(results), np.abs(results.velocity.values - VELOCITY)
                yield title, errors, percent(misses < widths), np.median(widths)

    header = ["points", "errors", "95% intervals that hold", "median half-width, mm/yr"]
    table(f"{count:,} simulated cells", header, rows())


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


def means(quick):
    """The pixels are about 83 by 111 m, so cells of 100 m are nearly as many.

    Those of 140 m are the most that get averaged errors.
    """
    pixels, place = 100_000 if quick else 1_000_000, "13.5,41.95"
    reference = f"--reference {place},5000"
    whole = reference, f"--cell 100 {reference}", "--cell 140", "--cell 500"
    gappy = f"--cell 140 {reference}", "--cell 100000"

    def rows(root):
        path, output = root / "timeseries.h5", root / "velocity.h5"
        for title, share, cases in (("whole", 0, whole), ("30% lack 1 to 5 dates", 0.3, gappy)):
            write_mintpy(path, 2 * 10 * WIDTH, share)
            for options in ([], ["--cell", "500"]):  # which compile
                command(root / "cache", path, *options, "-o", output, verb="stack")
            write_mintpy(path, pixels, share)
            times = []
            for options in ("", *cases):
                run = command(root / "cache", path, *options.split(), "-o", output, verb="stack")
                times.append(run.seconds)
                yield title, options, f"{run.seconds:.0f}", run.seconds / times[0], run.peaks[0]

    with tempfile.TemporaryDirectory() as name:
        header = ["series", "options", "seconds", "times the plain run", "peak GB"]
        table(f"{pixels:,} pixels of {DATES} dates", header, rows(Path(name)))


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
    main(
        __doc__, [halves, relative_halves, products, coverage, shared_noise, files, means, reading]
    )
