"""Simulated cases, tables, and the command line that all benchmarks share. Needs Linux."""

import argparse
import os
import platform
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import gmwmx_jax as gx
from benchmarks import hector

jax.config.update("jax_enable_x64", True)
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # several processes share a GPU

ROOT = Path(__file__).resolve().parents[1]
SHARED, OUTPUT = ROOT.parent / "shared", ROOT / "benchmarks" / "output"
GAGE_CATALOG = SHARED / "data/catalogs/cwu.kalts_nam14.off"
NGL_CATALOG = SHARED / "data/catalogs/steps.txt"
NETWORKS = {
    "cascadia": GAGE_CATALOG,
    "california": GAGE_CATALOG,
    "western_us": None,
    "australia": None,
}
PAPER_NOISE = gx.White(sigma2=15.0) + gx.PowerLaw(sigma2=10.0, d=0.4)
MODEL = gx.White() + gx.PowerLaw()
CORES = sorted(os.sched_getaffinity(0))
_ANNUAL_PHASE = 2 * np.pi * 145 / 365.25


class Cases(NamedTuple):
    mjd: np.ndarray  # (n,)
    ys: np.ndarray  # (runs, n)
    designs: np.ndarray  # (runs, n, p)
    truth: np.ndarray  # (runs, p)

    def offsets(self, run):
        return self.mjd[self.designs[run, :, 6:].argmax(0)]

    def padded(self, n, p):
        """Series and designs of a shape that is already compiled."""
        rows, columns = n - self.ys.shape[1], p - self.designs.shape[2]
        ys = np.pad(self.ys, [(0, 0), (0, rows)], constant_values=np.nan)
        return ys, np.pad(self.designs, [(0, 0), (0, rows), (0, columns)])


def _skewed_draws(random, noise, runs, n):
    """White plus power-law noise whose innovations are a skewed Student t with 5 degrees."""
    from scipy.signal import fftconvolve

    def innovations(length):
        t = random.standard_t(5, (runs, length))
        skewed = np.abs(t) * np.where(random.random(t.shape) < 0.8, 2.0, -0.5)
        return (skewed - skewed.mean()) / skewed.std()

    white, power_law = noise
    lags = np.arange(1, 4 * n)
    response = np.cumprod(np.r_[1, (lags - 1 + power_law.d) / lags])
    coloured = fftconvolve(innovations(4 * n), response[None], axes=1)[:, 3 * n : 4 * n]
    return white.sigma2**0.5 * innovations(n) + power_law.sigma2**0.5 * coloured


def cases(seed, runs, years=20, noise=PAPER_NOISE, gaps=0.05, offsets=4, blocks=0, skewed=False):
    """The paper's trajectory. Each run has its own gaps, `blocks` of 5% each, and offsets."""
    random = np.random.default_rng(seed)
    n = round(years * 365.25)
    mjd = 51544.0 + np.arange(n)
    if skewed:
        ys = _skewed_draws(random, noise, runs, n)
    else:
        keys = jax.random.split(jax.random.key(random.integers(2**31)), runs)
        ys = np.array(jax.vmap(partial(gx.simulate, noise=noise, n=n))(keys))
    designs = np.empty((runs, n, 6 + offsets))
    designs[..., :6] = gx.design_matrix(mjd)
    seasons = [2.5 * np.sin(_ANNUAL_PHASE), 2.5 * np.cos(_ANNUAL_PHASE), 0, 0]
    truth = np.hstack([np.tile([0, 5, *seasons], (runs, 1)), random.normal(0, 10, (runs, offsets))])
    for y, design in zip(ys, designs, strict=True):
        y[1:-1][random.random(n - 2) < gaps] = np.nan
        for start in random.integers(1, n - n // 20 - 1, blocks):
            y[start : start + n // 20] = np.nan
        dates = random.choice(np.flatnonzero(np.isfinite(y))[1:], offsets, replace=False)
        design[:, 6:] = np.arange(n)[:, None] >= np.sort(dates)
    return Cases(mjd, ys + np.einsum("rnp,rp->rn", designs, truth), designs, truth)


def cleaned_series():
    """Name, station and design of each series that has Hector's reference values."""
    for path in sorted((SHARED / "reference" / "cleaned").glob("*.mom")):
        station = gx.read(path)
        yield path.stem, station, gx.design_matrix(station.mjd, [e.mjd for e in station.events])


@contextmanager
def on_cores(count):
    """Confine this process's threads, and the processes that they start, to a few cores."""

    def confine(cores):
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)

    confine(CORES[-count:])
    try:
        yield
    finally:
        confine(CORES)


def timed(function, *arguments, **options):
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def table(title, header, rows):
    """Print a Markdown table, a row as soon as it is known."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{c:.3g}" if isinstance(c, float | np.floating) else str(c) for c in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def percent(share):
    return f"{100 * np.mean(share):.1f}%"


def main(description, parts):
    parser = argparse.ArgumentParser(description=description)
    names = {part.__name__: part for part in parts}
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)}; default all")
    parser.add_argument("--quick", action="store_true", help="few runs, to see that it works")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(names):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    chosen = [names[name] for name in args.parts or names]
    lacking = [part.__name__ for part in chosen if getattr(part, "needs_hector", False)]
    if lacking and not hector.is_installed():
        message = f"Hector is needed for {', '.join(lacking)}, and is not on PATH: {hector.ADVICE}"
        if args.parts:
            raise SystemExit(message)
        print(f"{message}. The other parts are run.", flush=True)
        chosen = [part for part in chosen if part.__name__ not in lacking]
    OUTPUT.mkdir(exist_ok=True)
    device = jax.devices()[0].device_kind
    print(
        f"device {device}, {platform.machine()}, "
        f"Python {platform.python_version()}, jax {jax.__version__}"
    )
    for part in chosen:
        if getattr(part, "needs_shared", False) and not SHARED.is_dir():
            print(f"\n{part.__name__} is skipped: the folder ../shared is absent")
        else:
            part(args.quick)


def needs_hector(part):
    part.needs_hector = True
    return part


def needs_shared(part):
    part.needs_shared = True
    return part
