"""A table's values in one unit, which its labels or a column of units state."""

import re
from collections.abc import Mapping

import numpy as np

from gmwmx_jax.errors import listed
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.gnss.labels import MILLIMETRES
from gmwmx_jax.io.table.cells import Table

_UNIT_COLUMN = re.compile(r"(.*?)(?:units?(?:ofmeasure(?:ment)?)?|uom)(.*)")
_NO_LENGTH = re.compile(r"[(\[] *((deg(rees?)?\.?|°) ?[CF]|K|[hk]?Pa|mbar|%|m/s) *[)\]]", re.I)

Columns = dict[str, np.ndarray]


def unit_columns(table: Table) -> dict[str, str]:
    """The labels of columns of units, by the label that each serves. Under "" it serves all."""
    matches = ((_UNIT_COLUMN.fullmatch(_joined(label)), label) for label in table.labels)
    owners = {"", *map(_joined, table.labels)}
    return {
        match[1] + match[2]: label
        for match, label in matches
        if match and match[1] + match[2] in owners and not table.is_numeric(label)
    }


def _joined(label: str) -> str:
    return "".join(vocabulary.words(label))


def in_one_unit(
    table: Table, chosen: Mapping[str, str], component: str | None
) -> tuple[Columns, Columns, str | None]:
    """The values, their sigmas, and the unit of both. Column `component` may state units too."""
    stating = unit_columns(table)
    rest = [label for label in table.labels if label not in stating.values()]
    errors = vocabulary.find_sigma_labels(rest, chosen)
    values = {name: table.numbers(label) for name, label in chosen.items()}
    unit: str | None
    if "lat" in chosen and "up" in chosen:  # whose height is in m
        values["up"], unit = values["up"] * vocabulary.unit_ratio(chosen["up"], "m"), "m"
    else:
        unit = vocabulary.stated_unit(chosen.values())

    def by_row(label: str) -> np.ndarray | None:
        source = stating.get(_joined(label)) or stating.get("") or component
        return (
            None
            if source is None or vocabulary.unit_of(label)
            else _sizes(table, source, source != component)
        )

    sizes = {name: by_row(label) for name, label in chosen.items() if name not in ("lat", "lon")}
    if known := {name: own for name, own in sizes.items() if own is not None}:
        usual = np.median(np.concatenate(list(known.values())))
        unit = unit or min(MILLIMETRES, key=lambda name: abs(MILLIMETRES[name] - usual))
        values |= {name: values[name] * (own / MILLIMETRES[unit]) for name, own in known.items()}
    sigmas = {}
    for name, label in errors.items():
        own = by_row(label)
        own = known.get(name) if own is None and not vocabulary.unit_of(label) else own
        ratio = vocabulary.unit_ratio(label, unit or "")
        sigmas[name] = table.numbers(label) * (
            ratio if own is None or unit is None else own / MILLIMETRES[unit]
        )
    if foreign := [label for label in chosen.values() if _NO_LENGTH.search(label)]:
        unit = unit or ("mm" if len(foreign) == len(chosen) else None)
        table.sheet.warnings.append(
            f"no length, but read as if in {unit or 'the given unit'}: {listed(foreign)}"
        )
    return values, sigmas, unit


def _sizes(table: Table, label: str, are_units: bool) -> np.ndarray | None:
    """The mm in each row's unit, or None if the column states no length."""
    cells, rows = np.unique(table.cells(label), return_inverse=True)
    units = [vocabulary.unit_of(f"unit {cell}" if are_units else cell) for cell in cells.tolist()]
    units = [None if "/" in cell else unit for cell, unit in zip(cells, units, strict=True)]
    if not (lengths := {unit for unit in units if unit}):
        return None
    usual = lengths.pop() if len(lengths) == 1 else "mm"
    other = [repr(cell) for cell, unit in zip(cells.tolist(), units, strict=True) if not unit]
    said = f"rows whose {label} is {listed(other, 5)} were read as if in {usual}"
    if other and said not in table.sheet.warnings:
        table.sheet.warnings.append(said)
    return np.array([MILLIMETRES[unit or usual] for unit in units])[rows]
