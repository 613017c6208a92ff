"""Which columns of a long table tell its series and components apart, and the table made wide."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, Note, counted, listed
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.gnss.repeats import FEW, are_mostly_repeated, codes, surplus, telling_apart
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.table.cells import Column, Table
from gmwmx_jax.io.table.time_columns import clock_fields

# Labels that may mean other things than a station.
_NAME = ("name", "code", "marker", "id", "group", "point", "well", "gauge", "benchmark")
_COMPONENT = ("component", "comp", "aspect", "direction", "axis", "coordinate")


class Keys(NamedTuple):
    series: list[str]  # the labels of the columns that make a series' name
    component: str | None
    clock: list[str]  # of hours and minutes that turned out to be part of the time
    mjd: np.ndarray

    @property
    def labels(self) -> list[str]:
        return [*self.series, *filter(None, [self.component]), *self.clock]


def find_keys(
    table: Table, others: list[str], mjd: np.ndarray, asked: Column | None, search: bool
) -> Keys:
    """By their labels, and then by a `search` for what leaves one row for each epoch."""
    parts = [] if asked is None else str(asked).split(",")
    given = [table.find(part.strip()) for part in parts]
    component = next(
        (label for label in (*given, *others) if _holds_components(table, label, mjd)), None
    )
    rest = [label for label in others if label != component]
    series = [label for label in given if label != component] or _station_label(table, rest)
    keys = Keys(series, component, [], mjd)
    dated = np.isfinite(mjd)
    if np.all(np.diff(mjd[dated]) > 0):
        return _with_turns(table, keys, rest) if search else keys

    def epochs(keys: Keys) -> np.ndarray:
        return codes(keys.mjd[dated], *(table.keys(label)[dated] for label in keys.labels))

    if surplus(repeated := epochs(keys)) < FEW:
        return _with_turns(table, keys, rest) if search else keys
    clock, fraction = clock_fields(table)
    if clock and {*clock} <= {*rest} and np.all(mjd[dated] % 1 == 0.5):
        timed = keys._replace(clock=clock, mjd=np.floor(mjd) + fraction)
        if are_mostly_repeated(repeated) and surplus(epochs(timed)) < 0.75 * surplus(repeated):
            keys, repeated = timed, epochs(timed)
    if not search or surplus(repeated) < FEW:
        return keys
    return _with_further_keys(table, keys, rest, repeated)


def _with_further_keys(table: Table, keys: Keys, rest: list[str], epochs: np.ndarray) -> Keys:
    is_most, dated = are_mostly_repeated(epochs), np.isfinite(keys.mjd)
    rest = [label for label in rest if label not in keys.labels]
    numeric = [c for c in rest if table.is_numeric(c) and not vocabulary.is_identifier(c)]
    usable = rest if is_most and len(numeric) > 1 else [c for c in rest if c not in numeric]
    found = list(telling_apart(epochs, {c: table.keys(c)[dated] for c in usable}))
    if not found:
        return keys
    named = f"column{'s' * (len(found) > 1)} {' and '.join(found)}"
    if is_most or all(map(vocabulary.is_identifier, found)):
        table.sheet.warnings.append(Note(f"the series were told apart by {named}"))
        return keys._replace(series=[*keys.series, *found])
    table.sheet.warnings.append(
        f"rows that share an epoch differ in {named}: if they are different series, "
        f"give --series-column {','.join([*keys.series, *found])}"
    )
    return keys


def _with_turns(table: Table, keys: Keys, rest: list[str]) -> Keys:
    """Series that share no epoch show in a column whose values take turns in time."""
    is_sorted = bool(np.all(np.diff(keys.mjd) >= 0))
    for label in () if keys.labels else rest:
        is_id = vocabulary.is_identifier(label)
        if not is_id and (is_sorted or table.is_numeric(label) or vocabulary.is_calendar(label)):
            continue
        own = codes(table.keys(label))
        in_file, in_time = (np.count_nonzero(np.diff(c)) for c in (own, own[np.argsort(keys.mjd)]))
        if 10 * own.max() > len(own) or in_time <= len(own) / 4:
            continue
        if in_file == own.max():  # one after the other
            table.sheet.warnings.append(Note(f"the series were told apart by column {label}"))
            return keys._replace(series=[label])
        if is_id:
            table.sheet.warnings.append(
                f"the rows take turns in column {label}: if they are different series, "
                f"give --series-column {label}"
            )
    return keys


def _station_label(table: Table, labels: list[str]) -> list[str]:
    """A column of names. Without a header, that is a first column of words."""
    if table.has_header:
        if certain := [label for label in labels if vocabulary.is_station(label)]:
            return certain[:1]
        possible = [label for label in labels if "".join(vocabulary.words(label)) in _NAME]
    else:  # a flag is shorter
        possible = [c for c in table.labels[:1] if c in labels and len(table.cells(c)[0]) > 2]
    # Names recur, unlike a row's own number.
    texts = ((label, table.cells(label)) for label in possible[:1] if not table.is_numeric(label))
    return [label for label, cells in texts if 10 * len(set(cells)) <= len(cells)]


def _direction(cell: str) -> str | None:
    return vocabulary.component_of(cell) or vocabulary.coordinate_of(cell)


def _holds_components(table: Table, label: str, mjd: np.ndarray) -> bool:
    """Single letters may be flags, so they need a label or rows that they tell apart."""
    if table.is_numeric(label) or vocabulary.is_station(label):
        return False
    if any(_direction(other) in vocabulary.COMPONENTS[:2] for other in table.labels):
        return False
    if not any(map(_direction, {*table.sample(label), *table.head(label)})):
        return False
    kinds, counts = np.unique(cells := table.keys(label), return_counts=True)
    known = [bool(_direction(kind)) or vocabulary.is_sigma(kind) for kind in kinds.tolist()]
    if 2 * counts[known].sum() <= len(cells):
        return False
    is_named = label == table.named(*_COMPONENT) or min(map(len, kinds)) > 1
    return is_named or surplus(mjd, cells) < 0.75 * surplus(mjd)


def series_names(table: Table, keys: Keys) -> np.ndarray | None:
    """Each row's series, as in `ZIMM` or `ZIMM_rapid`. A row without a time has none."""
    if not keys.series:
        return None
    names, *more = (np.array(table.cells(label)) for label in keys.series)
    if not vocabulary.is_identifier(keys.series[0]) and table.has_header:
        names = np.where(names == "", "blank", names)
    for cells in more:
        names = np.where(cells == "", names, np.strings.add(np.strings.add(names, "_"), cells))
    return np.where(np.isfinite(keys.mjd), names, "")


def attributes(table: Table, labels: list[str], names: np.ndarray | None) -> dict[str, np.ndarray]:
    """The columns that describe each series, such as a point's height, with their cells."""
    possible = [
        label
        for label in labels
        if vocabulary.is_height(label)
        or (names is not None and _direction(label) not in (*vocabulary.COMPONENTS, "lat", "lon"))
    ]
    if not possible:
        return {}
    groups = np.zeros(len(table.lines), int) if names is None else codes(names)
    first = np.unique(groups, return_index=True)[1]
    columns = ((label, table.keys(label)) for label in possible if len(groups) >= FEW * len(first))
    return {
        label: cells
        for label, cells in columns
        if np.array_equal(cells, cells[first][groups], equal_nan=cells.dtype.kind == "f")
    }


def other_names(found: dict[str, np.ndarray], names: np.ndarray | None) -> dict[str, str]:
    """For series that are numbered, what a column of `attributes` calls them."""
    label = next((c for c in found if "name" in c.lower() and found[c].dtype.kind == "U"), None)
    if label is None or names is None:
        return {}
    pairs = dict(zip(names.tolist(), found[label].tolist(), strict=True))
    return {name: f"its {label} is {text}" for name, text in pairs.items() if name.isdigit()}


def widened(series: Series, table: Table, label: str) -> Series:
    """With a column for each component that column `label` names."""
    if len(series.values) > 1:
        raise InputError(
            f"column {label} names the components, but {listed(list(series.values))} could each "
            "hold their values: choose one with --columns"
        )
    (values,), errors = series.values.values(), list(series.sigmas.values())
    kinds, kind = np.unique(table.cells(label), return_inverse=True)
    # A row that comes twice stays twice, so that it is reported.
    epochs = codes(series.mjd, *([] if series.names is None else [series.names]))
    order = np.argsort(same := codes(epochs, kind), kind="stable")
    turn = np.empty(len(kind), int)
    turn[order] = np.arange(len(kind)) - np.searchsorted(same[order], same[order])
    _, first, rows = np.unique(codes(epochs, turn), return_index=True, return_inverse=True)

    def column(source: np.ndarray, cells: list[str]) -> np.ndarray:
        wide, own = np.full(len(first), np.nan), np.isin(kinds, cells)[kind]
        wide[rows[own]] = source[own]
        return wide

    spellings: dict[str, list[str]] = {}
    for cell in kinds.tolist():
        spellings.setdefault(_direction(cell) or "", []).append(cell)
    unused = spellings.pop("", [])
    if spellings.keys() == {"east", "north", "z"}:
        spellings["up"] = spellings.pop("z")
    for name, cells in spellings.items():
        if surplus(epochs[np.isin(kinds, cells)[kind]]) > surplus(same) + FEW:
            raise InputError(f"both {cells[0]!r} and {cells[1]!r} in column {label} are {name}")
    sigmas = {name: column(e, cells) for name, cells in spellings.items() for e in errors}
    for name, cell in vocabulary.find_sigma_labels(unused, {n: n for n in spellings}).items():
        sigmas[name] = column(values, [cell])
        unused.remove(cell)
    if left := int(np.isin(kinds, unused)[kind].sum()):
        table.sheet.warnings.append(
            f"{counted(left, 'row')} left out, whose {label} is no component: "
            f"{listed(list(map(repr, unused)), 5)}"
        )
    return replace(
        series,
        mjd=series.mjd[first],
        lines=np.asarray(series.lines)[first].tolist(),
        values={name: column(values, cells) for name, cells in spellings.items()},
        sigmas=sigmas,
        names=None if series.names is None else series.names[first],
        places=None if series.places is None else series.places[:, first],
    )
