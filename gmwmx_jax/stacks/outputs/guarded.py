"""Files for libraries that mishandle a failed write: HDF5 then crashes, and GDAL says nothing."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class Guarded:
    """Opens files whose writes all seem to succeed, and keeps the first error for `check`."""

    def __init__(self) -> None:
        self.error: OSError | None = None

    def open(self, path: Path | str, mode: str = "rb") -> io.FileIO:
        return _File(path, mode.replace("b", ""), self)

    def check(self) -> None:
        if self.error:
            raise self.error


class _File(io.FileIO):
    def __init__(self, path: Path | str, mode: str, owner: Guarded) -> None:
        super().__init__(path, mode)
        self._owner = owner

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._owner.error = self._owner.error or error
            self.seek(len(rest), io.SEEK_CUR)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._owner.error = self._owner.error or error
            return size or 0


@contextmanager
def guarded() -> Iterator[Guarded]:
    """Raises the error of a failed write at its end, in place of any that followed from it."""
    files = Guarded()
    try:
        yield files
    except Exception:
        files.check()
        raise
    files.check()
