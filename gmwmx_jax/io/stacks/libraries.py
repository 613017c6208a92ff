"""The libraries of the extra `stacks`, which are imported on use, and their errors."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.archives import DAMAGE
from gmwmx_jax.io.text import AnyPath, blaming


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"stacks need {name.partition('.')[0]}, which the extra `stacks` has: "
            "pip install 'gmwmx-jax[stacks]'"
        ) from None


def netcdf_lock() -> Any:
    """The netCDF library is not safe in threads. This is the lock that xarray holds around it."""
    return library("xarray.backends.netCDF4_").NETCDF4_PYTHON_LOCK


@contextmanager
def blaming_damage(path: AnyPath) -> Iterator[None]:
    """Turn what the libraries raise while they read into an `InputError` that names the file."""
    with blaming(path):
        try:
            yield
        except InputError:
            raise
        except PermissionError:
            raise InputError("cannot be read: permission denied") from None
        except (*DAMAGE, ValueError, LookupError) as error:
            cause = str(error).partition("\n")[0][:200]
            raise InputError(f"the file is cut off or damaged ({cause})") from None
