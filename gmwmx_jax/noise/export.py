"""Let `jax.export` serialise a function that takes or returns the project's pytrees."""

import json
from contextlib import suppress
from typing import TypeVar

import jax

T = TypeVar("T")


def exportable(cls: type[T]) -> type[T]:
    """For a pytree whose static part is a tuple of plain values.

    The name is stored in users' files. A class that is defined again, as in a notebook, cannot have
    it a second time, and JAX says so if that class is exported.
    """
    package = cls.__module__.partition(".")[0]
    with suppress(ValueError):
        jax.export.register_pytree_node_serialization(
            cls,
            serialized_name=f"{package}.{cls.__qualname__}",
            serialize_auxdata=lambda static: json.dumps(static).encode(),
            deserialize_auxdata=lambda stored: tuple(json.loads(stored)),
        )
    return cls
