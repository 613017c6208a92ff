"""The libraries of the extra `stacks`, which are imported on use."""

import importlib
from typing import Any

from gmwmx_jax.errors import InputError


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"stacks need {name.partition('.')[0]}, which the extra `stacks` has: "
            "pip install 'gmwmx-jax[stacks]'"
        ) from None
