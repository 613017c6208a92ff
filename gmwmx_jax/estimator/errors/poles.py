"""uᵀΣv for contrasts u and v under Markov noise, in O(n) and without an FFT.

The noise is a sum of parts, each with one pole φ. Within a block of samples a part's Σ is a small
matrix. Between two blocks it has rank one: what the earlier block leaves in the part's state,
decayed over the blocks between them, times what the later block takes from it. A few matrix
products so give each row's variance under every part, and any model is a row of weights on those.

A slow part's values are huge and nearly equal, which rounding would spoil. So it is taken by its
increments, against the contrast's running sum. For unit innovations,

    values:      Cov(k) = φ^|k| / (1 - φ²)
    increments:  Cov(k) = (δ(k) - φ^|k| (1 - φ) / (1 + φ)) / φ

The δ is that of a random walk, and `FINE` counts it with the walk.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import running_sum
from gmwmx_jax.estimator.tiles import Tile, Tiles
from gmwmx_jax.noise.markov import FINE, Markov

_BLOCK = 32  # samples
_GROUP = 32  # blocks whose states one small triangle sums
_LAGS = np.arange(_BLOCK)
# A block's entries are the sum of all earlier samples, and then its own samples.
_VALUES, _RUNNING_SUMS = np.eye(_BLOCK, _BLOCK + 1, 1), np.tri(_BLOCK, _BLOCK + 1, 1)


class _Parts(NamedTuple):
    """S parts of unit variance, as they act on the entries of a block."""

    within: Any  # (S, entries, entries)
    leaving: Any  # (S, entries) what the block leaves in the state at its end
    taking: Any  # (S, entries) what it takes from the state at its start
    decays: Any  # (S,) of the state over one block


class _Sums(NamedTuple):
    squares: Array  # (p, entries, entries) each row's products within the blocks
    within: Array  # (models, p, p) the covariances from pairs of samples in one block
    between: Array  # (S, p, p) and those from the pairs with the row's sample in a later block


def contrast_covariances(
    rows: Callable[[Tile], Array], tiles: Tiles, forms: Sequence[Markov]
) -> tuple[Array, Callable[[Markov], Array]]:
    """The covariance (forms, p, p) of the `rows` under each form, and their variances under any.

    `rows` gives a tile (p, epochs) of the contrasts, in the precision of the sums over epochs.
    """
    n, dtype = tiles.capacity, jnp.result_type(forms[0].white)
    shared = _shared_parts(n)
    shared_within = shared.within.astype(dtype)

    def weights(form: Markov) -> Array:
        form = form.on_poles(n, FINE)
        poles = form.shared if len(form.shared) else np.zeros(len(shared.decays) - 3, dtype)
        return jnp.hstack([form.white, form.walk, form.slope, poles], dtype=dtype)

    def under_own_poles(form: Markov) -> Array | float:
        if not len(form.own):
            return 0.0
        parts = _parts(form.poles, 0 * form.poles, 1 / (1 - form.poles**2), _VALUES.astype(dtype))
        model = jnp.asarray(form.own)[None]
        return _covariances(model, _sums(rows, tiles, parts, model))[0]

    def variances(form: Markov) -> Array:
        own = under_own_poles(form)
        return by_part @ weights(form) + (jnp.diag(own) if len(form.own) else 0)

    models = jnp.stack(list(map(weights, forms)))
    sums = _sums(rows, tiles, shared._replace(within=shared_within), models)
    by_part = jnp.einsum("pij,sij->ps", sums.squares, shared_within)
    by_part += 2 * jnp.diagonal(sums.between, 0, 1, 2).T
    own = jnp.stack([under_own_poles(form) + 0 * sums.within[0] for form in forms])
    return _covariances(models, sums) + own, variances


def _covariances(models: Array, sums: _Sums) -> Array:
    half = sums.within / 2 + jnp.tensordot(models, sums.between, 1)
    return half + half.mT


@cache
def _shared_parts(n: int) -> _Parts:
    """White noise, the walk, the slope, and the poles of every power law."""
    poles, is_slow = FINE.poles(n), FINE.rates(n) < FINE.walk_below
    slow, fast = poles[is_slow], poles[~is_slow]
    groups = [
        _parts(np.zeros(1), np.ones(1), np.zeros(1), _VALUES),
        _parts(np.ones(2), np.array([1.0, 0.0]), np.array([0.0, 1.0]), _RUNNING_SUMS),
        _parts(slow, 0 * slow, (slow - 1) / (slow + 1) / slow, _RUNNING_SUMS),
        _parts(fast, 0 * fast, 1 / (1 - fast**2), _VALUES),
    ]
    return _Parts._make(map(np.concatenate, zip(*groups, strict=True)))


def _parts(poles: Any, spikes: Any, sizes: Any, samples: np.ndarray) -> _Parts:
    """For the covariances spike δ(k) + size φ^|k| of what `samples` makes of a block's entries."""
    powers = poles[:, None] ** np.arange(_BLOCK + 1)
    toeplitz = sizes[:, None, None] * powers[:, np.abs(_LAGS[:, None] - _LAGS)]
    toeplitz += spikes[:, None, None] * np.eye(_BLOCK, dtype=samples.dtype)
    leaving, taking = powers[:, _BLOCK - _LAGS], sizes[:, None] * powers[:, _LAGS]
    within = samples.T @ toeplitz @ samples
    return _Parts(within, leaving @ samples, taking @ samples, powers[:, -1])


def _sums(rows: Callable[[Tile], Array], tiles: Tiles, parts: _Parts, models: Array) -> _Sums:
    """One pass over the rows, for `models` (k, S) that are weights on the `parts`."""
    like = jax.eval_shape(rows, Tile(jnp.int32(0), _BLOCK))
    p, dtype, count = like.shape[0], like.dtype, len(parts.decays)
    matrices = jnp.tensordot(models, parts.within, 1).astype(dtype)

    def step(carry: tuple[Array, Array, _Sums], tile: Tile) -> tuple[tuple, None]:
        (earlier, states, sums), blocks = carry, rows(tile).reshape(p, -1, _BLOCK)
        totals = running_sum(jnp.hstack([earlier[:, None], blocks.sum(-1)]))
        entries = jnp.concatenate([totals[:, :-1, None], blocks], -1)
        left, taken = (
            jnp.einsum("si,pki->spk", weights.astype(dtype), entries)
            for weights in (parts.leaving, parts.taking)
        )
        at_starts = jnp.concatenate([states[..., None], left[..., :-1]], -1)
        at_starts = _decayed_sums(at_starts, parts.decays)
        states = parts.decays[:, None].astype(dtype) * at_starts[..., -1] + left[..., -1]
        own = _Sums(
            squares=jnp.einsum("pki,pkj->pij", entries, entries),
            within=jnp.einsum("mpki,qki->mpq", entries @ matrices[:, None], entries),
            between=jnp.einsum("spk,sqk->spq", taken, at_starts),
        )
        return (totals[:, -1], states, jax.tree.map(jnp.add, sums, own)), None

    shapes = (p, *matrices.shape[1:]), (len(models), p, p), (count, p, p)
    zeros = _Sums._make(jnp.zeros(shape, dtype) for shape in shapes)
    return tiles.scan(step, (jnp.zeros(p, dtype), jnp.zeros((count, p), dtype), zeros))[0][2]


def _decayed_sums(values: Array, decays: Any) -> Array:
    """x[k] = decay x[k-1] + values[k] along the last axis of (S, p, K), by small triangles."""
    count, p, n = values.shape
    if n <= _GROUP:
        lags = np.arange(n) - np.arange(n)[:, None]
        triangles = decays[:, None, None] ** np.maximum(lags, 0) * (lags >= 0)
        return values @ triangles.astype(values.dtype)
    groups = jnp.pad(values, [(0, 0), (0, 0), (0, -n % _GROUP)]).reshape(count, -1, _GROUP)
    within = _decayed_sums(groups, decays).reshape(count, p, -1, _GROUP)
    ends = _decayed_sums(within[..., -1], decays**_GROUP)
    before = jnp.pad(ends[..., :-1], [(0, 0), (0, 0), (1, 0)])
    fading = (decays[:, None] ** np.arange(1, _GROUP + 1)).astype(values.dtype)
    return (within + before[..., None] * fading[:, None, None]).reshape(count, p, -1)[..., :n]
