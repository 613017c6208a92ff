"""What a fit will do. Every static choice is made here, and each plan is a program of its own."""

import numbers
from typing import Literal, NamedTuple, TypeAlias

import jax
import numpy as np
import optax
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import (
    DEFAULT_ITERATIONS,
    DEFAULT_METHOD,
    Errors,
    Method,
    Solver,
    check_choice,
)
from gmwmx_jax.estimator.devices import is_accelerator
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.noise.arma import is_white
from gmwmx_jax.noise.base import Noise

Optimizer: TypeAlias = optax.GradientTransformation | None
Kernel = Literal["exact", "blocks", "checked"]

#: Up to this many samples, blocks would save little.
SHORT_RECORD = 1920
#: Beyond this length, the error of blocks is less than the exact K's rounding in float32.
LONGEST_EXACT = 2**15
# The limits of the Toeplitz solver's determinant. Each room for gaps is compiled once.
_MAX_LENGTH, _MAX_WEIGHTED = 20_000, 8192
_ROOMS = (768, 1536, 3000)


class Plan(NamedTuple):
    """The caller's options, and then how they are carried out."""

    iterations: int
    method: str
    errors: str
    optimizer: Optimizer
    restricted: bool
    weighted: bool

    side_by_side: bool  # whether a batch's series are computed together, as on an accelerator
    solver: Literal["markov", "toeplitz"]
    kernel: Kernel  # how K is built; `checked` is by blocks where they suit, and else exactly
    sandwich: Literal["exact", "checked"]  # likewise for B Σ Bᵀ
    interpolated: bool  # whether the optimiser sees γ at a few lags only
    tolerance: float  # of conjugate gradients, in Σ-norm; it enters the estimates squared
    gaps: tuple[int, ...] | None  # the rooms for gaps, if the determinant is Levinson's

    @property
    def paper(self) -> bool:
        return self.method == "paper"

    @property
    def longest(self) -> float:
        """The most samples that it takes."""
        is_limited = self.method == "mle" and self.solver == "toeplitz"
        return (_MAX_WEIGHTED if self.weighted else _MAX_LENGTH) if is_limited else np.inf


def make_plan(
    data: Data,
    noise: Noise,
    iterations: int = DEFAULT_ITERATIONS,
    method: Method = DEFAULT_METHOD,
    *,
    errors: Errors = "model",
    optimizer: Optimizer = None,
    exact: bool = False,
    restricted: bool = True,
    max_gaps: int | None = None,
    solver: Solver = "auto",
    platform: str | None = None,
) -> Plan:
    """For a series or a batch, with the options of `fit`, on this `platform` or the default one."""
    check_choice("method", method, Method)
    check_choice("errors", errors, Errors)
    check_choice("solver", solver, Solver)
    if not isinstance(iterations, numbers.Integral) or iterations < 1:
        raise ValueError(f"iterations must be a whole number from 1, got {iterations!r}")
    n, is_weighted, mle = data.y.shape[-1], data.sigmas is not None, method == "mle"
    if is_weighted and not any(map(is_white, noise)):
        raise ValueError(f"sigmas weight the white noise, and the model {noise} has none")

    on_cpu = not is_accelerator(platform)
    lacking = [type(process).__name__ for process in noise if process.unit_markov is None]
    if solver == "markov" and lacking:
        raise ValueError(f"{lacking[0]} has no Markov form; use solver='auto' or 'toeplitz'")
    if solver == "auto":
        # A loop over samples suits an accelerator badly, but less so than a dense determinant.
        is_suited = on_cpu or (mle and is_weighted)
        solver = "markov" if is_suited and not lacking and not exact else "toeplitz"

    kernel: Kernel = "exact"
    if n > LONGEST_EXACT and not is_weighted and not (exact and data.y.dtype == np.float64):
        kernel = "blocks"
    elif n > SHORT_RECORD and not is_weighted and not exact and on_cpu:
        kernel = "checked"  # of a batch side by side, some series would nearly always need both
    # Block sums are right near the fitted noise, and leave out the mean of any but white.
    is_near = method != "paper" and errors == "model" and not exact and kernel != "exact"
    is_near = is_near and all(is_white(process) or process.intrinsic for process in noise)
    return Plan(
        iterations=int(iterations),
        method=method,
        errors=errors,
        optimizer=optimizer,
        restricted=restricted or not mle,
        weighted=is_weighted,
        side_by_side=not on_cpu,
        solver=solver,
        kernel=kernel,
        sandwich="checked" if is_near else "exact",
        interpolated=not exact and all(process.smooth for process in noise),
        tolerance=1e-3 if noise.free and not (exact or mle) else 1e-6,
        gaps=_rooms(data, max_gaps) if mle and solver == "toeplitz" else None,
    )


def _rooms(data: Data, max_gaps: int | None) -> tuple[int, ...] | None:
    """The least room that holds the gaps, or all of them if the gaps are not known yet."""
    n = data.y.shape[-1]
    advice = "white noise, power laws and AR1 have no such limit with the Markov solver"
    if data.y.dtype != np.float64:
        raise ValueError(f"this likelihood needs float64 data, and jax_enable_x64; {advice}")
    if data.sigmas is not None:
        if n > _MAX_WEIGHTED:
            raise ValueError(
                f"with sigmas this likelihood takes up to {_MAX_WEIGHTED:,} epochs, "
                f"and this has {n:,}; {advice}"
            )
        return None
    is_open = max_gaps is None and isinstance(data.y, jax.core.Tracer)
    gaps = 0 if is_open else _most_gaps(data.y) if max_gaps is None else max_gaps
    if n > _MAX_LENGTH or gaps > _ROOMS[-1]:
        raise ValueError(
            f"this likelihood takes up to {_MAX_LENGTH:,} epochs and {_ROOMS[-1]:,} missing ones, "
            f"and this has {n:,} and {gaps:,}; {advice}"
        )
    rooms = tuple(sorted({min(room, n) for room in _ROOMS if room >= gaps}))
    return rooms if is_open else rooms[:1] if max_gaps is None else (max_gaps,)


def _most_gaps(series: ArrayLike) -> int:
    seen = ~np.isnan(series)
    inside = (seen.cumsum(-1) > 0) & (seen[..., ::-1].cumsum(-1)[..., ::-1] > 0)
    return int(np.max(np.sum(inside & ~seen, axis=-1), initial=0))
