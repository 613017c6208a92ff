"""Rows that all have the same fields, parsed at once. Anything else is left to a closer look."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_EXACT_DIGITS = 15  # of a whole number that float64 holds exactly
_MARGIN = 64  # bytes, more than any field that is taken
_LARGEST = 2**25  # bytes; the fields' places take several times the memory
_POWERS = np.array([float(10**k) for k in range(23)])  # all that float64 holds exactly
_PLAIN = re.compile(rf"\s*[-+]?0?\.?[\d.]{{1,{_EXACT_DIGITS}}}([eE][-+]\d\d)?\s*")

#: For each field, `f8` for a number, a kind such as `S16` for text, or None if it is not needed.
Kinds = Sequence[str | None]
Columns = dict[int, np.ndarray]  # by their index


def parse_rows(lines: list[str], kinds: Kinds, separator: str | None) -> Columns | None:
    """None unless each line has these fields. Text may have spaces around it."""
    return _plain_rows(lines, kinds, separator) or _any_rows(lines, kinds, separator)


def _any_rows(lines: list[str], kinds: Kinds, separator: str | None) -> Columns | None:
    # Naming every column makes NumPy check each row's width, which `usecols` would not.
    fields = [(f"f{k}", kind or "S1") for k, kind in enumerate(kinds)]
    try:
        table = np.loadtxt(lines, fields, comments=None, delimiter=separator, ndmin=1)
    except ValueError:
        return None
    columns = {k: table[f"f{k}"] for k, kind in enumerate(kinds) if kind}
    return columns if len(table) == len(lines) else None


class _Fields(NamedTuple):
    data: np.ndarray  # the text's bytes
    starts: np.ndarray  # (fields, rows)
    ends: np.ndarray

    def windows(self, starts: np.ndarray, width: int) -> np.ndarray:
        """The bytes (rows, width) from each start on."""
        overlapping = np.ndarray(len(self.data) - width, f"V{width}", self.data, strides=(1,))
        return overlapping[starts].view(np.uint8).reshape(-1, width)


def _plain_rows(lines: list[str], kinds: Kinds, separator: str | None) -> Columns | None:
    """The shortcut for numbers such as -12.345, on which `np.loadtxt` spends most of its time."""
    cells = lines[0].split(separator)
    if len(cells) != len(kinds) or any(
        kind == "f8" and not _PLAIN.fullmatch(cell) for cell, kind in zip(cells, kinds, strict=True)
    ):
        return None
    filled = len(cells) - (not cells[-1])  # a row may end in a separator
    if (fields := _find_fields(lines, filled, separator, len(cells) - 1)) is None:
        return None
    columns = {}
    for k, kind in enumerate(kinds):
        if kind and k == filled:
            columns[k] = np.zeros(len(lines), kind)
        elif kind:
            column = _numbers(fields, k) if kind == "f8" else _words(fields, k, kind)
            if column is None:
                return None
            columns[k] = column
    return columns


def _find_fields(lines: list[str], count: int, separator: str | None, marks: int) -> _Fields | None:
    """None unless each line has `count` words, with its `marks` separators after the first ones."""
    text = "\n".join([" " * _MARGIN, *lines, " " * _MARGIN])
    if len(text) > _LARGEST or not text.isascii():
        return None
    data = np.frombuffer(text.encode(), np.uint8)
    breaks, is_word = np.flatnonzero(data == ord("\n")), data > ord(" ")
    if np.count_nonzero(data < ord(" ")) != len(breaks) + np.count_nonzero(data == ord("\t")):
        return None
    if separator:
        is_word &= data != ord(separator)
    edges = np.flatnonzero(is_word[1:] != is_word[:-1])
    if not count or len(edges) != 2 * count * len(lines):
        return None
    starts, ends = np.add(edges.reshape(len(lines), count, 2).T, 1, order="C")
    last = ends[-1]
    if separator:
        found = np.flatnonzero(data == ord(separator))
        if len(found) != marks * len(lines):
            return None
        places = found.reshape(len(lines), marks).T
        if np.any(places < ends[:marks]) or np.any(places[: count - 1] > starts[1:]):
            return None
        last = np.maximum(last, places[-1]) if marks else last
    is_in_line = np.all(breaks[:-1] < starts[0]) and np.all(last <= breaks[1:])
    return _Fields(data, starts, ends) if is_in_line else None


def _first(lengths: np.ndarray, width: int) -> np.ndarray:
    """For each length, a row (width,) that starts with so many ones."""
    return np.tri(width + 1, width, -1, np.uint8).take(lengths, axis=0)


def _words(fields: _Fields, k: int, kind: str) -> np.ndarray | None:
    lengths = fields.ends[k] - fields.starts[k]
    if (width := lengths.max()) >= int(kind[1:]):
        return None
    letters = fields.windows(fields.starts[k], width) * _first(lengths, width)
    return letters.astype(np.uint32 if kind[0] == "U" else np.uint8).view(f"{kind[0]}{width}")[:, 0]


def _numbers(fields: _Fields, k: int) -> np.ndarray | None:
    """The digits as a whole number over a power of ten, which rounds just as `float` does."""
    starts, ends = fields.starts[k], fields.ends[k].copy()
    scaled = np.flatnonzero(fields.data[ends - 4] | 32 == ord("e"))  # in either case, as in E+07
    scaled = scaled[ends[scaled] - starts[scaled] > 4]
    ends[scaled] -= 4
    _, sign, tens, ones = fields.windows(ends[scaled], 4).T
    tens, ones = tens - ord("0"), ones - ord("0")
    if np.any((np.maximum(tens, ones) > 9) | ((sign != ord("+")) & (sign != ord("-")))):
        return None
    signs = fields.data[starts]
    is_negative = signs == ord("-")
    found = _digits(fields, ends, ends - starts - (is_negative | (signs == ord("+"))))
    if found is None:
        return None
    whole, places = found
    places[scaled] += np.where(sign == ord("-"), 1, -1) * (10 * tens + ones)
    if places.min() < 0 or places.max() >= len(_POWERS):
        return None
    return whole / _POWERS[places] * (1 - 2.0 * is_negative)


def _digits(
    fields: _Fields, ends: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Of unsigned decimals: the whole number that their digits make, and their decimal places."""
    if lengths.min() <= 0 or (width := lengths.max()) >= len(_POWERS):
        return None
    letters = fields.windows(ends - width, width)
    if lengths.min() < width:
        letters *= 1 - _first(width - lengths, width)
    digits = letters - ord("0")
    is_digit, points = digits < 10, np.flatnonzero(letters == ord("."))
    rows, places = points // width, np.zeros(len(ends), int)
    is_decimal = np.count_nonzero(is_digit) + len(points) == lengths.sum()
    if not (is_decimal and np.all(lengths[rows] > 1) and np.all(rows[1:] > rows[:-1])):
        return None
    places[rows] = (rows + 1) * width - 1 - points
    whole = (digits * is_digit) @ _POWERS[width - 1 :: -1].copy()
    if whole.max() >= 10.0**_EXACT_DIGITS:
        return None
    # A point has counted as a zero, which put the digits before it one place too high.
    units = _POWERS[places[rows]]
    whole[rows] -= 9 * units * np.floor(whole[rows] / (10 * units))
    return whole, places
