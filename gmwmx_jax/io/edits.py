"""The file of edits: a station and one edit on each line."""

import re
import shlex
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from gmwmx_jax.errors import InputError, listed, printable
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.edits import Edits, spell_date
from gmwmx_jax.gnss.results import NetworkResult
from gmwmx_jax.io.dialect import split_cells
from gmwmx_jax.io.lists import (
    Listing,
    Row,
    is_remark,
    list_text,
    station_label,
    with_point,
    without_comment,
)
from gmwmx_jax.io.missing import is_missing
from gmwmx_jax.io.text import AnyPath, blaming, load_bytes
from gmwmx_jax.io.times import is_date, listed_dates, may_be_day_number, with_whole_dates

TITLE = "# gmwmx edits"
EVERY_STATION = "*"

Line = tuple[str, list[str]]  # the station in upper case, and the words of its edit

_VERBS = ("exclude", "add", "remove", "start", "end", "automatic")
_QUOTED_NAME = re.compile(r"""('[^']*'(?:"'"'[^']*')*|"[^"]*")(?=[\s,;|]|$)""")
_WORD = re.compile(r"""'[^']*'|"[^"]*"|[^\s,;|]+""")
#: What a label may say, in the order of an edit's words.
_ROLES = (
    r"edit|action|verb|operation|op|command",
    r"kind|type|term|what",
    r"(from|start|first)?(date|day|time|epoch|mjd)|from|start|first",
    r"(to|end|last|until)(date|day|time|epoch|mjd)?",
    r"days|tau|duration|timeconstant(days)?",
    r"component|flag|option|state|value",
)


class _Edit(NamedTuple):
    row: Row
    name: str
    words: list[str]
    is_right: bool  # whatever days its dates turn out to be


def read_edits(path: AnyPath, said: list[str] | None = None) -> list[Line]:
    """Every line is checked now, before anything is fitted. Warnings are added to `said`."""
    said = [] if said is None else said
    with blaming(path):
        data, _ = load_bytes(path)
        if not data.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):  # but for a byte-order mark
            return []
        listing = Listing(list_text(data, said), said, _is_header, _is_known, _is_entry)
        if listing.labels and not listing.is_commented:
            return _checked(list(_by_labels(listing)), said)
        return _checked([_edit(row, *_named(row)) for row in listing.rows], said)


def edits_from(given: Mapping[str, str | Iterable[str]]) -> list[Line]:
    """From each station's lines, as in `{"PABH": ["exclude 2002-01-01 2002-10-31"]}`."""
    edits: list[_Edit] = []
    for name, lines in given.items():
        for line in [lines] if isinstance(lines, str) else lines:
            row = Row(len(edits) + 1, f"{name} {line}", [], None)
            edits.append(_edit(row, name, [without_comment(line)]))
    said: list[str] = []
    checked = _checked(edits, said)
    for message in said:
        warnings.warn(f"the edits, {message}", stacklevel=2)
    return checked


def _role(label: str) -> int | None:
    joined = "".join(vocabulary.words(label))
    return next((k for k, spelt in enumerate(_ROLES) if re.fullmatch(spelt, joined)), None)


def _is_known(label: str) -> bool:
    return _role(label) is not None or vocabulary.is_identifier(label)


def _is_header(labels: list[str]) -> bool:
    return station_label(labels) is not None or 0 in map(_role, labels)


def _is_entry(row: Row) -> bool:
    """With a date, or with a verb that could not be a label."""
    words = _words(row.cells)
    verbs = {_verb(word) for word in words[1:]} - {None, "start", "end"}
    return bool(verbs) or any(word[:1].isdigit() for word in words)


def _words(cells: Iterable[str]) -> list[str]:
    return [word.strip("\"'") for cell in cells for word in _WORD.findall(cell)]


def _verb(cell: str) -> str | None:
    first = "".join(_words([cell])[:1]).lower().rstrip(".:")
    return first if first in _VERBS else None


def _named(row: Row) -> tuple[str, list[str]]:
    """The station, which is all that stands before the verb, and the other cells."""
    if quoted := _QUOTED_NAME.match(row.text):
        rest = split_cells(row.text[quoted.end() :], row.separator)
        return shlex.split(quoted[1])[0] if quoted[1][0] == "'" else quoted[1][1:-1], rest
    cells = [cell for cell in row.cells if cell]
    if row.separator and len(cells) > 1 and _verb(cells[1]):
        return cells[0], cells[1:]
    words = list(re.finditer(r"[^\s,;|]+", row.text))
    verbs = [k for k in range(1, len(words)) if _verb(words[k][0])]
    at = next((k for k in verbs if k + 1 not in verbs), 1)  # as in `Lands End add`
    return " ".join(word[0] for word in words[:at]), [row.text[words[at - 1].end() :]]


def _by_labels(listing: Listing) -> Iterator[_Edit]:
    """Columns with other labels follow in their own order, unless they are remarks."""
    labels = listing.labels
    station = labels.index(station_label(labels) or labels[0])
    roles = {k: _role(c) for k, c in enumerate(labels) if k != station and not is_remark(c)}
    known = sorted((k for k in roles if roles[k] is not None), key=lambda k: roles[k] or 0)
    unknown, unread = [k for k in roles if roles[k] is None], set()
    for row in listing.rows:
        if row.separator is None and station == 0:
            yield _edit(row, *_named(row))
            continue
        cells = listing.matched(row)
        cells = ["" if is_missing(cell) and k != station else cell for k, cell in enumerate(cells)]
        over = list(range(len(labels), len(cells)))
        for order in (known + unknown, list(roles), known):
            if (edit := _edit(row, cells[station], [cells[k] for k in order + over])).is_right:
                unread |= {labels[k] for k in roles if cells[k] and k not in order}
                break
        yield edit
    if unread:
        listing.sheet.warnings.append(f"not read: column {listed(sorted(unread))}")


def _edit(row: Row, name: str, cells: list[str]) -> _Edit:
    """A comma may part two words, or be a decimal mark."""
    pointed = list(map(with_point, ("," if row.separator == "," else " ").join(cells).split()))
    edits = []
    readings = (cells, pointed) if row.separator in (None, ",") else (pointed, cells)
    for reading in (*readings, [f'"{cell}"' for cell in cells if row.separator]):
        bare = (word if word[:1].isdigit() else word.rstrip(".:") for word in _words(reading))
        words = with_whole_dates(list(filter(None, bare)))
        edits.append(_Edit(row, name, words, _is_right(words)))
    return next((edit for edit in edits if edit.is_right), edits[0])


def _is_right(words: list[str]) -> bool:
    try:
        Edits().apply(["2000-01-01" if is_date(word) else word for word in words])
    except ValueError:
        return False
    return True


def _without_remark(edit: _Edit, said: list[str]) -> _Edit:
    """Free text after a whole edit. A single word is more likely a slip, and stays an error."""
    words = edit.words
    if edit.is_right or not (ends := [k for k in range(1, 6) if _is_right(words[:k])]):
        return edit
    is_other = _verb(words[0]) == "exclude" and not vocabulary.component_of(words[3])
    end = 3 if is_other and words[3] != "value" else ends[-1]
    rest = words[end:]
    if (len(rest) == 1 and rest[0].isascii()) or any(
        is_date(word) or _verb(word) or vocabulary.component_of(word) for word in rest[:2]
    ):
        return edit
    said.append(
        f"line {edit.row.line}: {' '.join(rest)[:60]!r} was taken for a remark: put # before it"
    )
    return edit._replace(words=words[:end], is_right=True)


def _checked(edits: list[_Edit], said: list[str]) -> list[Line]:
    """With dates as `Edits` takes them. Day or month first is settled for the whole file."""
    edits = [_without_remark(edit, said) for edit in edits]
    dated = [(e, k) for e in edits for k, word in enumerate(e.words) if is_date(word)]
    days = listed_dates([e.words[k] for e, k in dated], [e.row.line for e, _ in dated])
    for (edit, k), mjd in zip(dated, days, strict=True):
        if not re.fullmatch(r"\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d)?)?|\d{8}", edit.words[k]):
            edit.words[k] = spell_date(mjd)
    for row, name, words, _ in edits:
        try:
            if not name:
                raise InputError("the line names no station")
            Edits().apply(words)
        except ValueError as error:
            raise InputError(f"{error}, in {row.text[:80]!r}", line=row.line) from None
        if day := next((w for w in words[1:3] if w.isdigit() and may_be_day_number(w)), None):
            said.append(
                f"line {row.line}: {day} was read as an MJD, {iso_date(int(day))}. If it is a "
                "spreadsheet's day number, write it as a date"
            )
    return [(edit.name.upper(), edit.words) for edit in edits]


def spell_edits(network: NetworkResult) -> str:
    """The edits that were given and those that were decided, so that a run can be repeated."""
    sites = network.sites()
    counts = Counter(site.name.upper() for site in sites)
    lines = [f"{TITLE}: STATION exclude|add|remove|start|end|automatic ..."]
    for site in sites:
        first = next(iter(site.fitted.values()), site.results[0])
        key = first.file if counts[site.name.upper()] > 1 and first.file else site.name
        lines += [f"{shlex.quote(printable(key))} {printable(line)}" for line in first.edits]
    return "\n".join(lines) + "\n"
