"""Whether a classic netCDF file is whole. The library reads zeros beyond a file's end.

The header's layout is that of the netCDF User's Guide, "File Format Specifications".
"""

import math
from pathlib import Path
from typing import IO

from gmwmx_jax.errors import InputError

_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def check_length(path: Path) -> None:
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return
        needed = _Header(file).end_of_data()
    if (size := path.stat().st_size) < needed:
        raise InputError(f"the file is cut off: it has {size:,} of its {needed:,} bytes")


class _Header:
    """Reads on from the version, which is the fourth byte."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        version = self._number(1)
        self._count_size, self._offset_size = 8 if version == 5 else 4, 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records, lengths = self._count(), []
        for _ in self._items():
            self._skip(self._count())
            lengths.append(self._count())  # zero for the dimension of the records
        self._skip_attributes()
        ends, in_records = [0], []
        for _ in self._items():
            self._skip(self._count())
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_SIZES[self._number(4)] * math.prod(filter(None, shape))
            self._count()  # the size again, unless it is too large for this field
            ends.append(self._number(self._offset_size) + size)
            if 0 in shape:
                in_records.append((ends.pop(), size))
        # A record has a part of each variable. The parts are padded, unless there is only one.
        record = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
        if 0 < records < 256**self._count_size - 1:  # the largest count stands for an unknown one
            ends += [end + (records - 1) * record for end, _ in in_records]
        return max(ends)

    def _number(self, size: int) -> int:
        if len(data := self._file.read(size)) < size:
            raise InputError("the file is cut off within its header")
        return int.from_bytes(data)

    def _count(self) -> int:
        return self._number(self._count_size)

    def _items(self) -> range:
        self._number(4)  # the list's tag
        return range(self._count())

    def _skip(self, size: int) -> None:
        self._file.seek(size + -size % 4, 1)

    def _skip_attributes(self) -> None:
        for _ in self._items():
            self._skip(self._count())
            self._skip(_TYPE_SIZES[self._number(4)] * self._count())
