"""zip and tar archives as folders: `stations.zip/ZIMM.tenv3` names a member."""

import io
import lzma
import re
import stat
import tarfile
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, NamedTuple

from gmwmx_jax.errors import InputError
from gmwmx_jax.limits import MAX_ARCHIVE_BYTES, MAX_ARCHIVE_FILES, MAX_FILE_BYTES

_ENDING = re.compile(r"\.(zip|tgz|tar(\.(gz|bz2|xz))?)$", re.I)
DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
)


class Member(NamedTuple):
    size: int = 0
    open: Callable[[], IO[bytes]] | None = None
    kind: str | None = None  # of what cannot be opened, such as a link


Members = dict[Path, Member]


def is_archive(path: Path) -> bool:
    return bool(_ENDING.search(path.name)) and path.is_file()


def archive_of(path: Path) -> Path | None:
    return next(filter(is_archive, path.parents), None)


def members(archive: Path) -> Members:
    """All but its folders, in the order in which they are stored."""
    status = archive.stat()
    with _blaming_damage():
        return _index(archive, status.st_mtime_ns, status.st_size)


@contextmanager
def _blaming_damage() -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        cause = str(error).partition("\n")[0] or "it ends early"
        raise InputError(f"the archive is cut off, damaged or encrypted ({cause})") from None


@lru_cache(maxsize=4)
def _index(archive: Path, *version: int) -> Members:
    """The archive, or its unpacked copy, stays open until it leaves the cache."""
    found: Members = {}
    total = 0
    entries = _zip_entries if archive.suffix.lower() == ".zip" else _tar_entries
    for count, (name, member) in enumerate(entries(archive)):
        if (total := total + member.size) > MAX_ARCHIVE_BYTES or count >= MAX_ARCHIVE_FILES:
            raise InputError(
                f"the archive is over the limit of {MAX_ARCHIVE_FILES:,} files or "
                f"{MAX_ARCHIVE_BYTES // 2**30} GiB unpacked"
            )
        # A member's name never leads out of the archive, and a repeated one is numbered.
        parts = ["__" if part == ".." else part for part in re.split(r"[/\\]+", name)]
        path = archive.joinpath(*filter(None, parts))
        found[path.with_name(f"{count}-{path.name}") if path in found else path] = member
    return found


def _zip_entries(archive: Path) -> Iterator[tuple[str, Member]]:
    packed = zipfile.ZipFile(archive)
    for info in packed.infolist():
        if stat.S_ISLNK(info.external_attr >> 16):
            yield info.filename, Member(kind="a link")
        elif not info.is_dir():
            yield info.filename, Member(info.file_size, partial(packed.open, info))


def _tar_entries(archive: Path) -> Iterator[tuple[str, Member]]:
    """A packed tar can only be read forward, so its members are copied out as they pass."""
    with tarfile.open(archive) as tar:
        store = _Store(archive if isinstance(tar.fileobj, io.BufferedReader) else None)
        for entry in tar:
            if entry.issym() or entry.islnk():
                yield entry.name, Member(kind=f"a link to {entry.linkname}")
            elif entry.isfile() and not entry.issparse():
                yield entry.name, Member(entry.size, store.keep(tar, entry))
            elif not entry.isdir():
                yield entry.name, Member(kind="a sparse or special file")


class _Store:
    """Reads a tar's members in any order: from the file if it is plain, and else from a copy."""

    def __init__(self, plain: Path | None) -> None:
        self._is_copy, self._lock = plain is None, threading.Lock()
        with _blaming_space():
            self._file: IO[bytes] = plain.open("rb") if plain else tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def keep(self, tar: tarfile.TarFile, entry: tarfile.TarInfo) -> Callable[[], IO[bytes]]:
        start = entry.offset_data
        if self._is_copy and entry.size <= MAX_FILE_BYTES and (source := tar.extractfile(entry)):
            start, data = self._file.tell(), source.read()
            with _blaming_space():
                self._file.write(data)
                self._file.flush()
        return partial(self._open, start, entry.size)

    def _open(self, start: int, size: int) -> IO[bytes]:
        with self._lock:
            self._file.seek(start)
            if len(data := self._file.read(size)) < size:
                raise EOFError
        return io.BytesIO(data)


@contextmanager
def _blaming_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"the archive cannot be unpacked into the temporary folder: {error.strerror}"
        ) from None


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A file or a member of an archive, if it is within the limit of size."""
    too_large = InputError(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    if path.exists() or (archive := archive_of(path)) is None:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise too_large
        with path.open("rb") as file:
            yield file
        return
    if (member := members(archive).get(path)) is None:
        raise FileNotFoundError(path)
    if member.open is None:
        raise InputError(f"in its archive, this is {member.kind}")
    if member.size > MAX_FILE_BYTES:
        raise too_large
    with _blaming_damage(), member.open() as file:
        yield file
