"""The few shapes that stations are padded to. Each is compiled once."""

from gmwmx_jax.estimator.choices import SHORT_RECORD

_DECADE = 3840  # daily epochs: 10.5 years, and a fast length for FFTs
_COLUMNS = (14, 38, 78, 158, 318, 638)  # two short of a multiple of four: see `toeplitz`
COARSE = ((2 * _DECADE, 14), (3 * _DECADE, 22), (3 * _DECADE, 38))
#: From this many stations on, the padding of `COARSE` costs more than further programs do.
LARGE_RUN = 300


def padded_shape(n: int, p: int, stations: int = LARGE_RUN) -> tuple[int, int]:
    """For 30 years and 30 offsets there are eight, and in a small run five."""
    width = next((columns for columns in _COLUMNS if columns >= p), -(-p // 128) * 128)
    if n <= SHORT_RECORD:
        return SHORT_RECORD, width
    coarse = [shape for shape in COARSE if n <= shape[0] and p <= shape[1]]
    if coarse and stations < LARGE_RUN:
        return coarse[0]
    decades = -(-n // _DECADE)
    step = 2 ** max(decades.bit_length() - 2, 0)  # 1, 2, 3, 4, 6, 8, 12, ...
    return _DECADE * step * -(-decades // step), width
