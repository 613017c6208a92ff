"""The folder that holds downloads and compiled code, and keeps to a size."""

import contextlib
import importlib
import os
from collections.abc import Iterable
from pathlib import Path

import platformdirs

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.files import identity, probe

_DEFAULT_MB = 1000  # for downloads, and again for compiled code
_ZSTD_MAGIC, _ZSTD_MODULES = b"\x28\xb5\x2f\xfd", ("compression.zstd", "zstandard")


def cache_folder() -> Path:
    return Path(os.environ.get("GMWMX_CACHE") or platformdirs.user_cache_dir("gmwmx_jax"))


def compiled_folder() -> Path | None:
    """The folder for compiled code, pruned to its limit. None if it cannot be written."""
    folder = cache_folder() / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        probe(folder)
    except OSError:
        return None
    # A folder that the user gave to JAX stays JAX's: nothing here deletes in it.
    given = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not (given and identity(Path(given)) == identity(folder)):
        prune(folder.iterdir())
    return folder


def prune(files: Iterable[Path]) -> None:
    """Remove the files that were used longest ago, until the rest are within the limit."""
    limit = os.environ.get("GMWMX_CACHE_MB") or str(_DEFAULT_MB)
    if not limit.isdecimal():
        raise InputError(f"GMWMX_CACHE_MB must be a whole number of megabytes, not {limit!r}")
    entries = []
    for file in files:
        with contextlib.suppress(OSError):  # another process may be pruning too
            status = file.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, file))
    room = int(limit) * 10**6
    for _, size, file in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            with contextlib.suppress(OSError):
                file.unlink()


def remove_damaged(files: Iterable[Path]) -> int:
    """Remove compiled programs that do not unpack, and count them."""
    removed = 0
    for file in files:
        with contextlib.suppress(OSError):
            if _is_damaged(file.read_bytes()):
                file.unlink()
                removed += 1
    return removed


def _is_damaged(packed: bytes) -> bool:
    """JAX packs with zstd where it can, and else with zlib. What cannot be tested here is sound."""
    for name in _ZSTD_MODULES if packed.startswith(_ZSTD_MAGIC) else ["zlib"]:
        try:
            module = importlib.import_module(name)
        except ImportError:
            continue
        try:
            module.decompress(packed)
        except Exception:  # each module has its own
            return True
        break
    return False
