"""How a fit is carried out: its solver, its kernel K, and the size of its arrays.

These follow from the options and the shapes alone, before anything is compiled.
"""

import numbers
from typing import Any, Literal, NamedTuple, TypeAlias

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
from gmwmx_jax.estimator.compile import is_traced
from gmwmx_jax.estimator.devices import is_accelerator
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.tiles import capacity_for
from gmwmx_jax.noise.arma import is_white
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.own import own_processes
from gmwmx_jax.noise.spectrum import fast_length

Optimizer: TypeAlias = optax.GradientTransformation | None
#: How K is built. `checked` is by blocks, and exactly if those turn out not to suit.
Kernel = Literal["zhang", "exact", "blocks", "checked"]
#: How B Σ Bᵀ is taken: by FFT, by pole, or by pole with its sums over epochs in float32.
Sandwich = Literal["fft", "poles", "rounded poles"]

#: Up to this many samples, blocks would save little.
SHORT_RECORD = 1920
#: With fewer samples than this for each column, offsets crowd the blocks.
SAMPLES_A_COLUMN = 60
#: Beyond this length, the error of blocks is less than the exact K's rounding in float32.
LONGEST_EXACT = 2**15
_FFT_LENGTHS = (640, SHORT_RECORD, 3840, 7680)  # and then those of `capacity_for`
# The limits of the Toeplitz solver's determinant. Each limit on the gaps is compiled once.
_MAX_LENGTH, _MAX_WEIGHTED = 20_000, 8192
_GAP_LIMITS = (768, 1536, 3000)


class SolverPlan(NamedTuple):
    name: Literal["markov", "toeplitz"]
    tolerance: float = 0.0  # of conjugate gradients, in Σ-norm; it enters the estimates squared
    gap_limits: tuple[int, ...] | None = None  # the sizes of Levinson's matrix of gaps
    on_accelerator: bool = False  # where a long loop of small steps is slow


class Plan(NamedTuple):
    """The caller's options, and then how they are carried out."""

    iterations: int
    method: str
    errors: str
    optimizer: Optimizer
    restricted: bool

    side_by_side: bool  # whether a batch's series are computed together, as on an accelerator
    solver: SolverPlan
    kernel: Kernel  # the paper's method takes Zhang's instead, except for averaged errors
    sandwich: Sandwich
    interpolated: bool  # whether the optimiser sees γ at a few lags only

    capacity: int  # the epochs that the arrays have room for
    width: int  # and the columns
    exact_length: int  # the epochs that the exact K is built on
    tiled: bool  # whether loops over epochs stop with the data, which `grad` does not allow

    @property
    def paper(self) -> bool:
        return self.method == "paper"

    @property
    def is_checked(self) -> bool:
        """Whether a fit may have to turn to the exact K."""
        return self.kernel == "checked" and not self.paper

    def with_exact_kernel(self) -> "Plan":
        sandwich = "poles" if self.sandwich == "rounded poles" else self.sandwich
        return self._replace(kernel="exact", sandwich=sandwich)

    @property
    def matching(self) -> dict[str, Any]:
        """The options of `match`. The paper and the unrestricted likelihood need a variance."""
        stationary = self.paper or not self.restricted
        return {"paper": self.paper, "stationary": stationary, "optimizer": self.optimizer}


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
    among_many: bool = False,
) -> Plan:
    """For a series or a batch, with the options of `fit`, on this `platform` or the default one.

    A series that is `among_many` of other lengths is padded whatever its noise.
    """
    check_choice("method", method, Method)
    check_choice("errors", errors, Errors)
    check_choice("solver", solver, Solver)
    if isinstance(iterations, jax.core.Tracer):
        raise TypeError(
            "iterations cannot be traced; use jit(..., static_argnames='iterations'), or "
            "functools.partial"
        )
    if not isinstance(iterations, numbers.Integral) or iterations < 1:
        raise ValueError(f"iterations must be a whole number from 1, got {iterations!r}")
    (n, p), is_weighted, mle = data.design.shape[-2:], data.sigmas is not None, method == "mle"
    if is_weighted and not any(map(is_white, noise)):
        raise ValueError(f"sigmas weight the white noise, and the model {noise} has none")

    noise.require_lags(n)
    on_cpu = not is_accelerator(platform)
    lacking = [type(process).__name__ for process in noise if process.unit_markov is None]
    if solver == "markov" and lacking:
        raise ValueError(f"{lacking[0]} has no Markov form; use solver='auto' or 'toeplitz'")
    solving = SolverPlan("markov", on_accelerator=not on_cpu)
    if solver == "toeplitz" or (solver == "auto" and (lacking or exact)):
        tolerance = 1e-3 if noise.free and not (exact or mle) else 1e-6
        gap_limits = _gap_limits(data, max_gaps) if mle else None
        solving = SolverPlan("toeplitz", tolerance, gap_limits, not on_cpu)

    kernel: Kernel = "exact"
    if n > LONGEST_EXACT and not is_weighted and not (exact and data.y.dtype == np.float64):
        kernel = "blocks"
    elif n > SHORT_RECORD and n >= SAMPLES_A_COLUMN * p and not is_weighted and not exact:
        kernel = "checked"

    sandwich: Sandwich = "poles" if solving.name == "markov" else "fft"
    if sandwich == "poles" and kernel == "checked" and noise.free:
        sandwich = "rounded poles"  # blocks cost the estimated noise far more digits than this

    # The stages of one series are to serve others too. A batch gets a program of its own shape.
    is_padded = data.y.ndim == 1 and not is_traced()
    tiled = is_padded and on_cpu and solving.name == "markov"
    length, width = padded_shape(n, p) if is_padded else (fast_length(n), p)
    has_table = any(process.known_lags() for process in noise)
    if (own_processes(noise) or has_table) and not (tiled or among_many):
        length = fast_length(n)  # its covariance may be a table that ends soon after the data
    if is_padded and mle and solving.name == "toeplitz":
        length = min(length, _MAX_WEIGHTED if is_weighted else _MAX_LENGTH)
    return Plan(
        iterations=int(iterations),
        method=method,
        errors=errors,
        optimizer=optimizer,
        restricted=restricted or not mle,
        side_by_side=not on_cpu,
        solver=solving,
        kernel=kernel,
        sandwich=sandwich,
        interpolated=not exact and all(process.smooth for process in noise),
        capacity=capacity_for(n) if tiled else length,
        width=width,
        exact_length=length,
        tiled=tiled,
    )


def padded_shape(n: int, p: int) -> tuple[int, int]:
    """The size that a design is rounded up to, for work that does not stop with the data.

    A solver takes two rows beside the columns: 16, 32, 48, 64, 96, 128, 192, ... in all.
    """
    step = max(2 ** (p + 1).bit_length() // 4, 16)
    length = next((own for own in _FFT_LENGTHS if own >= n), capacity_for(n))
    return length, -(-(p + 2) // step) * step - 2


def _gap_limits(data: Data, max_gaps: int | None) -> tuple[int, ...] | None:
    """The least limit that holds the gaps, or all of them if the gaps are not known yet."""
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
    if n > _MAX_LENGTH or gaps > _GAP_LIMITS[-1]:
        raise ValueError(
            f"this likelihood takes up to {_MAX_LENGTH:,} epochs and {_GAP_LIMITS[-1]:,} missing "
            f"ones, and this has {n:,} and {gaps:,}; {advice}"
        )
    most = n if is_open else padded_shape(n, 1)[0]
    limits = tuple(sorted({min(limit, most) for limit in _GAP_LIMITS if limit >= gaps}))
    return limits if is_open else limits[:1] if max_gaps is None else (max_gaps,)


def _most_gaps(series: ArrayLike) -> int:
    seen = ~np.isnan(series)
    inside = (seen.cumsum(-1) > 0) & (seen[..., ::-1].cumsum(-1)[..., ::-1] > 0)
    return int(np.max(np.sum(inside & ~seen, axis=-1), initial=0))
