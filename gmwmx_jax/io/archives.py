"""zip and tar archives as folders: `stations.zip/ZIMM.tenv3` names a member."""

import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

from gmwmx_jax.errors import InputError
from gmwmx_jax.limits import MAX_ARCHIVE_BYTES, MAX_ARCHIVE_FILES, MAX_FILE_BYTES

_ENDING = re.compile(r"\.(zip|tgz|tar(\.(gz|bz2|xz))?)$", re.I)
_DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
)

Members = dict[Path, tuple[int, Callable[[], Any]]]  # each one's size, and what opens it


def is_archive(path: Path) -> bool:
    return bool(_ENDING.search(path.name)) and path.is_file()


def archive_of(path: Path) -> Path | None:
    return next(filter(is_archive, path.parents), None)


def members(archive: Path) -> Members:
    """The regular files, in the order in which they are stored."""
    status = archive.stat()
    with _blaming_damage():
        return _index(archive, status.st_mtime_ns, status.st_size)


@contextmanager
def _blaming_damage() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0] or "it ends early"
        raise InputError(f"the archive is cut off, damaged or encrypted ({cause})") from None


@lru_cache(maxsize=2)
def _index(archive: Path, *version: int) -> Members:
    """The archive stays open, since a packed tar can only be read forward cheaply."""
    found: Members = {}
    total = 0
    for count, (name, size, opener) in enumerate(_entries(archive)):
        if (total := total + size) > MAX_ARCHIVE_BYTES or count >= MAX_ARCHIVE_FILES:
            raise InputError(
                f"the archive is over the limit of {MAX_ARCHIVE_FILES:,} files or "
                f"{MAX_ARCHIVE_BYTES // 2**30} GiB unpacked"
            )
        # A member's name never leads out of the archive, and a repeated one is numbered.
        parts = ["__" if part == ".." else part for part in re.split(r"[/\\]+", name)]
        path = archive.joinpath(*filter(None, parts))
        found[path.with_name(f"{count}-{path.name}") if path in found else path] = size, opener
    return found


def _entries(archive: Path) -> Iterator[tuple[str, int, Callable[[], Any]]]:
    if archive.suffix.lower() == ".zip":
        packed = zipfile.ZipFile(archive)
        for info in packed.infolist():
            if not info.is_dir():
                yield info.filename, info.file_size, partial(packed.open, info)
        return
    tar = tarfile.open(archive)  # noqa: SIM115 (closed when it leaves the cache)
    for entry in tar:
        if entry.isfile():
            yield entry.name, entry.size, partial(tar.extractfile, entry)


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
    if member[0] > MAX_FILE_BYTES:
        raise too_large
    with _blaming_damage(), member[1]() as file:
        yield file
