"""Formats of stacks. A module here that has `FORMATS` is found by itself: see `StackFormat`.

A reader gives a `DataArray` with a dimension of dates. Its attributes may hold `units`, a `crs`,
and `reference_DIM`, the reference pixel's label on each dimension. A mask is the coordinate `USED`.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gmwmx_jax.discovery import import_modules
from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.libraries import blaming_damage

if TYPE_CHECKING:
    from xarray import DataArray

USED = "is_used"


class Options(NamedTuple):
    variable: str | None = None
    time_format: str | None = None
    sheet: str | int | None = None


class StackFormat(NamedTuple):
    """The first format by `rank` that recognises a file reads it."""

    name: str
    recognise: Callable[[Path], bool]
    read: Callable[[Path, Options], "DataArray"]
    rank: int = 0


@cache
def _formats() -> list[StackFormat]:
    found = (item for module in import_modules(__name__) for item in module.FORMATS)
    return sorted(found, key=lambda item: item.rank)


def stack_format(path: Path) -> StackFormat | None:
    return next((format for format in _formats() if format.recognise(path)), None)


def is_stack(path: Path) -> bool:
    """False also for what cannot be opened, or is a pipe, which a look would use up."""
    with suppress(InputError), blaming_damage(path):
        return (path.is_file() or path.is_dir()) and stack_format(path) is not None
    return False


def is_zarr(path: Path) -> bool:
    return any(os.path.lexists(path / name) for name in ("zarr.json", ".zgroup"))


def starts_with(path: Path, *magic: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(8).startswith(magic)
