"""Run Hector as a peer: `pip install hector-ts` in any environment, and put it on PATH."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

_SETTINGS = """DataFile series.mom
DataDirectory .
OutputFile out.mom
interpolate no
PhysicalUnit mm
ScaleFactor 1.0
periodicsignals 365.25 182.625
estimateoffsets yes
NoiseModels {noise}
GGM_1mphi 6.9e-06
useRMLE yes
"""
ADVICE = "pip install hector-ts in any environment, and add its bin folder to PATH"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def is_installed() -> bool:
    return all(map(shutil.which, ("estimatetrend", "findoffsets")))


def mom_text(mjd: np.ndarray, values: np.ndarray, offsets=()) -> str:
    header = ["# sampling period 1.0", *(f"# offset {date:.4f}" for date in offsets)]
    rows = (f"{t:.4f} {y:.4f}" for t, y in zip(mjd, values, strict=True) if np.isfinite(y))
    return "\n".join([*header, *rows]) + "\n"


def _timed(program: str, *arguments: str, folder: Path | None = None) -> float:
    path = shutil.which(program)
    if path is None:
        raise SystemExit(f"{program} is not on PATH: {ADVICE}")
    start = time.perf_counter()
    environment = os.environ | _ONE_THREAD
    subprocess.run([path, *arguments], cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


@cache
def start_up() -> float:
    """Seconds that Hector takes before it does any work."""
    return float(np.median([_timed("estimatetrend", "-h") for _ in range(5)]))


@contextmanager
def _workspace(program: str, mom: str, noise: str, extra: str = ""):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "series.mom").write_text(mom)
        (folder / f"{program}.ctl").write_text(_SETTINGS.format(noise=noise) + extra)
        yield folder


def estimate_trend(mom: str, extra: str = "") -> tuple[dict, float]:
    """Hector's result for power law plus white noise, and its seconds less start-up."""
    with _workspace("estimatetrend", mom, "GGM White", extra) as folder:
        seconds = _timed("estimatetrend", folder=folder) - start_up()
        return json.loads((folder / "estimatetrend.json").read_text()), seconds


def find_offsets(mom: str) -> tuple[list[float], float]:
    """The dates that Hector finds under flicker plus white noise, and its seconds less start-up."""
    with _workspace("findoffsets", mom, "FlickerGGM White") as folder:
        seconds = _timed("findoffsets", folder=folder) - start_up()
        lines = (folder / "out.mom").read_text().splitlines()
        return [float(line.split()[2]) for line in lines if line.startswith("# offset")], seconds
