"""The quick parser gives what NumPy's own does, bit for bit, or leaves the rows to it."""

import numpy as np
import pytest

from gmwmx_jax.io.regular import _any_rows, _plain_rows

KINDS = ["S16", "f8", None, "f8", "U32", "f8"]
SEPARATORS = [None, ",", "\t", ";"]


def rows(random, separator, count):
    def number():
        digits = "".join(random.choice(list("0123456789"), random.integers(1, 14)))
        cut = random.integers(len(digits) + 1)
        return (
            random.choice(["", "-", "+"]) + digits[:cut] + random.choice([".", ""]) + digits[cut:]
        )

    def row():
        cells = ["ABCD"[: random.integers(1, 5)], number(), "1e5", number(), "17NOV12"]
        exponent = random.choice(["", f"E{random.integers(-7, 15):+03d}", "e-05"])
        cells.append(f"{random.uniform(-1, 1):.15f}{exponent}")
        return (separator or " ").join(" " * random.integers(3) + cell for cell in cells)

    return [row() for _ in range(count)]


def assert_same(quick, usual):
    assert usual is not None and quick.keys() == usual.keys()
    for k, column in quick.items():
        if column.dtype.kind == "f":
            assert column.tobytes() == usual[k].tobytes()
        else:
            assert column.tolist() == np.strings.strip(usual[k]).tolist()


@pytest.mark.parametrize("separator", SEPARATORS)
def test_plain_decimals_are_rounded_as_usual(separator):
    lines, kinds = rows(np.random.default_rng(0), separator, 500), KINDS
    assert_same(_plain_rows(lines, kinds, separator), _any_rows(lines, kinds, separator))
    if separator:
        lines, kinds = [line + separator for line in lines], [*kinds, "S2"]
        assert_same(_plain_rows(lines, kinds, separator), _any_rows(lines, kinds, separator))


@pytest.mark.parametrize("separator", SEPARATORS)
def test_damaged_rows_are_refused_or_read_as_usual(separator):
    random, refused = np.random.default_rng(1), 0
    for _ in range(600):
        letters = list("\n".join(rows(random, separator, 3)))
        for place in random.integers(len(letters), size=random.integers(1, 4)):
            letters[place] = random.choice(["", "é", "9" * 9, *"\n\t\x0b\x01 ,;.-+e_/:1"])
        lines = "".join(letters).split("\n")
        if (quick := _plain_rows(lines, KINDS, separator)) is None:
            refused += 1
        else:
            assert_same(quick, _any_rows(lines, KINDS, separator))
    assert 100 < refused < 550


@pytest.mark.parametrize(
    "cell",
    [".", "-", "-.", "1.2.3", "1-2", "--1", "1_0", "nan", "1" * 16, "1e+30", "1e-30", "1e*05"],
)
def test_what_is_no_plain_decimal_is_left_to_numpy(cell):
    assert _plain_rows(["1.5 2", f"{cell} 2"], ["f8", "f8"], None) is None
