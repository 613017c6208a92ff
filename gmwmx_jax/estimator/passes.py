"""The passes of GMWMX: match the residuals' wavelet variance, and regress with that noise."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.compile import where_needed
from gmwmx_jax.estimator.linalg import ITERATED
from gmwmx_jax.estimator.moments.gmwm import estimate
from gmwmx_jax.estimator.moments.matching import Matching
from gmwmx_jax.estimator.moments.posing import blocks_suit_noise, blocks_suit_record, problems
from gmwmx_jax.estimator.plan import Plan
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.regression import Solution, generalised, ordinary
from gmwmx_jax.estimator.results import Status, WaveletVariance
from gmwmx_jax.estimator.solvers import solver_for
from gmwmx_jax.noise.base import Noise, Process

# A gradient works out again what is quick, since each value that a loop keeps adds code.
_recomputed = partial(
    jax.checkpoint,
    prevent_cse=False,
    policy=jax.checkpoint_policies.save_only_these_names(ITERATED),
)


class Pass(NamedTuple):
    """A regression, and the GMWM fit to its residuals."""

    solution: Solution
    problem: Matching
    wavelet: WaveletVariance
    x: Array
    status: Array


#: The last pass, its noise, and whether blocks suit so far.
_State = tuple[Pass, Noise, Array]


def regress(record: Record, noise: Noise, plan: Plan) -> Solution:
    return generalised(record, noise, solver_for(record, noise, plan))


def last_pass(record: Record, noise: Noise, length: int, plan: Plan) -> Pass:
    """With a `checked` K, blocks go first, and the exact K follows if they do not suit."""
    pose, count = problems(record, noise, length, plan), plan.iterations if noise.free else 1

    @jax.jit
    def one_pass(assumed: Noise, is_first: Array, is_exact: Array) -> _State:
        if not noise.free:
            solution = regress(record, noise, plan)
        elif count == 1:
            solution = ordinary(record)
        else:
            again = _recomputed(lambda: regress(record, assumed, plan))
            solution = jax.lax.cond(is_first, lambda: ordinary(record), again)
        problem, wavelet = pose(solution, is_exact)
        x, status = estimate(problem, plan.optimizer)
        model = problem.model(x)
        is_sound = blocks_suit_noise(problem, model) & ~is_exact if is_checked else is_first
        return Pass(solution, problem, wavelet, x, status), model.noise, is_sound

    def step(state: _State, flags: tuple[Array, Array]) -> tuple[_State, None]:
        run = _recomputed(lambda: one_pass(state[1], *flags))
        if not is_checked:
            return run(), None
        # A series that has failed already takes the quick way.
        is_wanted = jnp.where(has_failed, ~flags[1], state[2] != flags[1])
        return where_needed(is_wanted, run, state), None

    is_checked = plan.kernel == "checked" and not plan.paper
    has_failed = record.status > Status.NOT_CONVERGED
    # A scan, so that a pass is compiled once however many there are.
    steps = jnp.arange(count * (1 + is_checked))
    start = _filled(noise, record.scale.dtype)
    like = jax.eval_shape(one_pass, start, has_failed, has_failed)[0]
    state = jax.tree.map(jnp.zeros_like, like), start, blocks_suit_record(record)
    return jax.lax.scan(step, state, (steps % count == 0, steps >= count))[0][0]


def _filled(noise: Noise, dtype: np.dtype) -> Noise:
    """The model with a zero for each value that it leaves out."""

    def filled(process: Process) -> Process:
        sizes = {name: shape.size or () for name, shape in process.shapes().items()}
        free = (name for name in process.parameter_names() if getattr(process, name) is None)
        return process.replace(**{name: jnp.zeros(sizes.get(name, ()), dtype) for name in free})

    return noise.with_processes(list(map(filled, noise)))
