"""Terms as plain values in a result, and back."""

import contextlib
import dataclasses
import inspect
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.terms.base import (
    KINDS,
    Term,
    is_built_in,
)
from gmwmx_jax.gnss.terms.regressor import Regressor


@dataclasses.dataclass(frozen=True, eq=False)
class _Tabulated(Term):
    """A user's term whose class is not at hand, from the columns that its result stored."""

    mjd: list[float]
    table: list[list[float]]

    def columns(self, mjd: np.ndarray) -> list[Any]:
        return [Regressor("", self.mjd, row).columns(mjd)[0] for row in self.table]


def describe_term(term: Term, epochs: np.ndarray | None = None) -> dict[str, Any]:
    """Plain values from which `restore_term` builds the term again.

    A user's term also keeps its columns at the `epochs`, so that its result opens anywhere.
    """
    record = {key: _plain(value) for key, value in vars(term).items()} | {"kind": term.kind}
    if epochs is not None and not is_built_in(type(term)):
        columns = np.nan_to_num(np.array(term.columns(epochs), float))
        record["tabulated"] = {"mjd": epochs.tolist(), "table": columns.tolist()}
    return {"kind": term.kind} | record


def _plain(value: Any) -> Any:
    """What JSON can hold, or else the name of the value's type."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    try:
        return json.loads(json.dumps(np.asarray(value).tolist(), allow_nan=False))
    except (TypeError, ValueError):
        return f"<{type(value).__name__}>"


def restore_term(record: Mapping[str, Any]) -> Term:
    """A user's class serves if it is defined and gives the stored columns; else those do."""

    def build() -> Term:
        kind = KINDS[record["kind"]]
        return kind(**{k: record[k] for k in inspect.signature(kind).parameters if k in record})

    if "tabulated" not in record:
        if record["kind"] not in KINDS:
            raise InputError(
                f"the term {record['kind']!r} is unknown here; define it, or fit again"
            )
        return build()
    stored = _Tabulated(**record["tabulated"])
    with contextlib.suppress(Exception):  # whatever the user's class does with other arguments
        if np.allclose((term := build()).columns(np.array(stored.mjd)), stored.table):
            return term
    return stored
