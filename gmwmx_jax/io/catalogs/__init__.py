"""Catalogs of offsets. A module here that has `KINDS` is found by itself: see `Kind`."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

from gmwmx_jax.discovery import import_modules
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.io.lists import load_list, mostly_matches
from gmwmx_jax.io.text import AnyPath, blaming


class Kind(NamedTuple):
    """The first kind by `rank` that recognises a file given as a catalog reads it.

    `entry` and `title` are stricter, since they keep a file in a folder from passing for a series.
    """

    entry: str  # a pattern for the start of most lines
    recognise: Callable[[str], bool]  # of the content
    read: Callable[[str, str], Mapping[str, tuple[Event, ...]]]  # of the file's name and content
    title: str | None = None  # a pattern for the start of the file
    rank: int = 0


@cache
def _kinds() -> list[Kind]:
    found = (kind for module in import_modules(__name__) for kind in module.KINDS)
    return sorted(found, key=lambda kind: kind.rank)


class Events(dict[str, tuple[Event, ...]]):
    """Events by upper-case station name, with what is to be said of the file and of each name."""

    def __init__(self, found: Mapping[str, Iterable[Event]]) -> None:
        super().__init__((k, tuple(sorted(own, key=lambda e: e.mjd))) for k, own in found.items())
        self.warnings: list[str] = []
        self.notes: dict[str, str] = {}


class Catalog(Mapping[str, tuple[Event, ...]]):
    """Events by upper-case station name. A station's lines are parsed when it is looked up."""

    def __init__(self, file: str, lines: list[str], parse: Callable[[str], Event]) -> None:
        self._file, self._lines, self._parse = file, lines, parse
        self._rows: dict[str, list[int]] = {}

    def __getitem__(self, station: str) -> tuple[Event, ...]:
        events = []
        for index in self._rows[station.upper()]:
            try:
                events.append(self._parse(self._lines[index]))
            except (ValueError, IndexError, OverflowError):
                cause = f"cannot read the entry {self._lines[index].strip()[:60]!r}"
                raise InputError(cause, self._file, index + 1) from None
        return tuple(sorted(events, key=lambda event: event.mjd))

    def __contains__(self, station: object) -> bool:
        return isinstance(station, str) and station.upper() in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Catalog {self._file}: {len(self):,} stations>"

    def index(self, start: int = 0) -> "Catalog":
        """Note each station's lines from `start` on, by their first word."""
        for index, line in enumerate(self._lines[start:], start):
            if (words := line.split(None, 1)) and words[0][0] not in "#*.":
                self._rows.setdefault(words[0].upper(), []).append(index)
        return self


def magnitude_in(remark: str) -> float | None:
    """The magnitude in a remark such as `EQ M7.8` or `Mw 6.6`."""
    found = re.search(r"\bM(?:w|ag|agnitude)? ?=? ?(\d\.\d+)", remark, re.I)
    return float(found[1]) if found else None


def is_catalog(head: str) -> bool:
    """Whether a text is a catalog of offsets, judging by its start."""
    return any(
        (kind.title and re.match(kind.title, head)) or mostly_matches(kind.entry, head)
        for kind in _kinds()
    )


def read_catalog(path: AnyPath) -> Mapping[str, tuple[Event, ...]]:
    """Read a catalog of offsets, such as NGL's steps, or a plain list of stations and dates.

    Args:
        path: the file, whose kind is told from its content.

    Returns:
        Each station's events in order of time, by its name in upper case.

    Examples:
        >>> _ = open("steps.txt", "w").write("ZIMM 2011-03-11 earthquake\\n")
        >>> gx.read_catalog("steps.txt")["ZIMM"][0].mjd
        55631.0
    """
    said: list[str] = []
    catalog = load_catalog(path, said)
    for message in said:
        warnings.warn(f"{path}: {message}", stacklevel=2)
    return catalog


def load_catalog(path: AnyPath, said: list[str]) -> Mapping[str, tuple[Event, ...]]:
    """`read_catalog`, with its warnings added to `said`."""
    with blaming(path):
        content = load_list(path, said)
        found = next(kind for kind in _kinds() if kind.recognise(content)).read(str(path), content)
    said += found.warnings if isinstance(found, Events) else []
    return found
