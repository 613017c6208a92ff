"""Write files so that nothing is lost: whole or not at all, and never over an input."""

import hashlib
import os
import re
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gmwmx_jax.errors import InputError, OutputError, listed
from gmwmx_jax.io.archives import archive_of
from gmwmx_jax.io.text import AnyPath

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.I)  # reserved on Windows


def is_stream(path: Path) -> bool:
    """A device or a pipe, such as /dev/stdout: it can be written but not replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _digest(target: Path) -> str:
    """It stands for an output in the names of its lock and of its unfinished files."""
    return hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]


@contextmanager
def _unfinished(path: Path) -> Iterator[Path]:
    if is_stream(path):
        yield path
        return
    target = path.resolve()  # a link stays a link
    partial = target.with_name(f".{_digest(target)}.{uuid.uuid4().hex}.partial")
    try:
        yield partial
    finally:
        partial.unlink(missing_ok=True)


def _complete(partial: Path, path: Path) -> None:
    """All that may fail for want of space, before the file takes the place of `path`."""
    if partial != path:
        if path.exists():
            partial.chmod(path.stat().st_mode)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())


def _replace(partial: Path, path: Path) -> None:
    if partial != path:
        partial.replace(path.resolve())


@contextmanager
def replacing(path: AnyPath) -> Iterator[Path]:
    """A temporary path that takes the place of `path` if the block ends well."""
    with _unfinished(Path(path)) as partial:
        yield partial
        _complete(partial, Path(path))
        _replace(partial, Path(path))


@contextmanager
def replacing_all(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """`replacing` for several files, of which none is replaced before all are on the disk."""
    with ExitStack() as held:
        partials = [held.enter_context(_unfinished(path)) for path in paths]
        yield partials
        for partial, path in zip(partials, paths, strict=True):
            with writing(path):
                _complete(partial, path)
        with naming_written() as written:
            for partial, path in zip(partials, paths, strict=True):
                with writing(path):
                    _replace(partial, path)
                written.append(path)


@contextmanager
def naming_written() -> Iterator[list[AnyPath]]:
    """A list for the outputs that are done, which the error of a later one then names."""
    written: list[AnyPath] = []
    try:
        yield written
    except InputError as error:
        if not written:
            raise
        done = f"{error.cause}; already written: {listed([*map(str, written)], 5)}"
        raise type(error)(done, error.file) from None


@contextmanager
def writing(path: AnyPath) -> Iterator[None]:
    """Turn a failure into an `OutputError` that names the file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"cannot be written: {error.strerror or error}", str(path)) from None


def write_text(path: AnyPath, text: Iterable[str]) -> None:
    """A text, or the pieces of one that is too large to hold."""
    with (
        writing(path),
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        file.writelines([text] if isinstance(text, str) else text)


def probe(folder: AnyPath) -> None:
    """Raise `OSError` unless a file can be made in `folder`.

    `tempfile` will not do: on Windows it takes a refusal for a name in use, and tries for ever.
    """
    path = Path(folder) / f".{uuid.uuid4().hex}.partial"
    path.touch(exist_ok=False)
    path.unlink()


@contextmanager
def reserved(paths: Iterable[AnyPath], process: int = 0) -> Iterator[None]:
    """Refuse outputs that another run is writing, and clear away what killed runs left beside them.

    The system frees the lock of a killed run.
    """
    targets = {path: Path(path).resolve() for path in paths}
    for folder in {target.parent for target in targets.values() if process == 0}:
        _remove_abandoned(folder)
    with ExitStack() as held:
        for path, target in targets.items():
            try:
                held.enter_context(_locked(target.with_name(f".{_digest(target)}.{process}.lock")))
            except TimeoutError:
                raise InputError(
                    "another run is writing it; wait, or choose another name", str(path)
                ) from None
            except (OSError, NotImplementedError):
                continue  # a file system without locks
        yield


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Raises `TimeoutError` if another process holds the lock."""
    from filelock import FileLock

    with FileLock(path, blocking=False, fallback_to_soft=False):
        try:
            yield
        finally:
            with suppress(OSError):  # while it is held, so that nobody locks a file that then goes
                path.unlink()


def _remove_abandoned(folder: Path) -> None:
    """An unfinished file is abandoned if its output's lock is there, and nobody holds that."""
    for lock in folder.glob(f".{'[0-9a-f]' * 12}.0.lock"):
        with suppress(OSError, NotImplementedError):
            partials = [*folder.glob(f"{lock.name[:13]}.*.partial")]
            # A run that has only just made its lock may not hold it yet.
            if partials or time.time() - lock.stat().st_mtime > 1:
                with _locked(lock):
                    for partial in partials:
                        partial.unlink()


def identity(path: Path) -> object:
    """What is equal for all names of one file, whether it exists or not."""
    try:
        status = path.stat()
    except ValueError:  # not a valid name
        return path
    except OSError:
        return Path(os.path.realpath(path))
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


class Guard:
    """Refuses an output that cannot be written, that is an input, or that is named twice."""

    def __init__(self, inputs: Sequence[AnyPath | None]) -> None:
        self._taken = {identity(Path(path)): "an input" for path in inputs if path}
        for archive in {archive_of(Path(path)) for path in inputs if path} - {None}:
            self._taken[identity(archive or Path())] = "an input"

    def file(self, path: AnyPath) -> Path:
        path = Path(path)
        try:
            if is_stream(path):
                return path
            if use := self._taken.get(identity(path)):
                raise InputError(f"is {use}, and will not be overwritten", str(path))
            if path.is_dir():
                raise InputError("is a folder, not a file", str(path))
            if path.exists() and not os.access(path, os.W_OK):
                raise InputError("is read-only", str(path))
            probe(path.resolve().parent)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", str(path)) from None
        self._taken[identity(path)] = "another output"
        return path

    def folder(self, path: AnyPath) -> Path:
        try:
            Path(path).mkdir(parents=True, exist_ok=True)
            probe(path)
        except OSError as error:
            raise InputError(f"cannot be used as a folder: {error.strerror}", str(path)) from None
        return Path(path)

    def new_file(self, folder: Path, name: str, ending: str) -> Path:
        """A path in `folder` for any name, numbered if it is taken."""
        stem = re.sub(r"[^\w+-]", "_", name)[:60].lstrip("-") or "_"
        stem = f"_{stem}" if _DEVICES.match(stem) else stem
        path, number = folder / f"{stem}{ending}", 1
        while identity(path) in self._taken or path.resolve() in self._taken:
            number += 1
            path = folder / f"{stem}-{number}{ending}"
        self._taken[path.resolve()] = "another output"
        return path
