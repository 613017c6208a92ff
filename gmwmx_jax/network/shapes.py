"""The few shapes that stations are padded to. Each is compiled once."""

from gmwmx_jax.estimator.plan import SHORT_RECORD

_DECADE = 3840  # daily epochs: 10.5 years, and a fast length for FFTs
_COLUMNS = (14, 38, 78, 158, 318, 638)  # two short of a multiple of four: see `conjugate`
#: Epochs and columns. A longer record has more offsets, so the two grow together.
COARSE = ((6400, 10), (2 * _DECADE, 14), (3 * _DECADE, 38))
_FINE = ((_DECADE, 10), (6400, 38), (3 * _DECADE, 14), *((k * _DECADE, 22) for k in (1, 2, 3)))
#: From this many stations on, the padding of `COARSE` costs more than further programs do.
LARGE_RUN = 300


def padded_shape(n: int, p: int, stations: int = LARGE_RUN) -> tuple[int, int]:
    """Up to 30 years and 30 offsets there are eleven, and in a small run five."""
    width = next((columns for columns in _COLUMNS if columns >= p), -(-p // 128) * 128)
    if n <= SHORT_RECORD:
        return SHORT_RECORD, width
    shapes = COARSE + _FINE * (stations >= LARGE_RUN)
    if large_enough := [shape for shape in shapes if n <= shape[0] and p <= shape[1]]:
        return min(large_enough, key=lambda shape: shape[0] * shape[1])
    decades = -(-n // _DECADE)
    step = 2 ** max(decades.bit_length() - 2, 0)  # 1, 2, 3, 4, 6, 8, 12, ...
    return _DECADE * step * -(-decades // step), width
