"""Which line above a table labels its columns, and which label belongs to which field."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.io.sheet import COMMENT_MARKS, is_comment
from gmwmx_jax.io.table.cells import Shape

CLOCK = re.compile(r"\d\d?:\d\d(:[\d.]+)?Z?")

_UNIT = re.compile(r"[(\[]?(mm|cm|m|(?:milli|centi)?met(?:er|re)s?)[)\]]?", re.I)
_PREFIX = re.compile(
    r"(?:columns?|fields|column[_ ]?(?:names|labels)|labels|header) *[:=][ \t]*", re.I
)
_FIELD_UNITS = re.compile(r"field[_ ]?units? *: *", re.I)
_DATE_AND_TIME = re.compile(r"\d[\d/.-]{5,9}(?: +|T)(\d{6}|\d\d?:\d\d.*)")
_CLOCK_LABEL = re.compile(r"time|clock|utc|hms|hh:?mm(:?ss)?", re.I)
_REMARK = re.compile(r"|(comment|note|remark|flag|quality|status|unnamed).*", re.I)
# Words that always make one label, and then those that do where the count asks for it.
_PHRASES = re.compile(
    r"\b(dec(imal|\.)? +(years?|yrs?|date)|fractional +year|(modified +)?julian +(date|day)"
    r"|day +of +(the +)?(year|month|week)|gps +week|(station|site) +(name|id|code)"
    r"|(std\.?|standard) +(dev(iation|\.)?|err(or|\.)?))(?!\w)|(?<=\w) +[(\[][^)\]]*[)\]]",
    re.I,
)
_BRACKETED_AXIS = re.compile(r" [(\[](d?[enuxyz]|east|north|up|lat|lon|h|height)[)\]]", re.I)
_DIRECTION = r"(?:east|north|up|vertical|height|[enuxyz])(?:\0\S+|[(\[]\S+)?"
_SIGMA = r"(?:sig(?:ma)?|std\S*|standard\S+|sd|err(?:or)?|uncertainty)"
_PLAIN = r"(?:disp(?:lacement)?|position|component|residual|offset|mm|cm)\S*"
_JOINT = "\0"  # stands for a space within a label


class Header(NamedTuple):
    labels: list[str] | None
    misfit: InputError | None = None  # a line that names columns, but not one for each field
    warning: str | None = None


def find_header(shape: Shape) -> Header:
    """The labels of the line that declares them, or of the nearest that has one for each field."""
    sheet = shape.sheet
    above = [
        (n, line)
        for n, line in enumerate(sheet.lines[: shape.start], 1)
        if re.search(r"[^\W\d_]", line)
    ]
    declared = [(n, line) for n, line in above if _PREFIX.match(_bare(line))]
    stated = (_FIELD_UNITS.split(line.replace('"', "")) for _, line in above)
    units = next((parts[1].split(sheet.separator) for parts in stated if len(parts) == 2), [])
    misfit = None
    for number, line in [*reversed(above[-4:]), *declared]:
        match, readings = _PREFIX.match(_bare(line)), list(label_readings(line, shape))
        if not units and any(map(_UNIT.fullmatch, readings[0])) and not _is_labelled(readings[0]):
            units = readings[0]
            continue
        is_plain_last = number == above[-1][0] and not is_comment(line)
        for cells in readings:
            if (is_plain_last or match or _is_labelled(cells)) and (
                labels := _fitted(cells, shape)
            ):
                return Header(as_keys(labels, units))
        if is_plain_last and (labels := _before_remark(readings[0], shape)):
            rest = " ".join(readings[0][len(labels) :])
            said = f"line {number}: {rest[:60]!r} after the labels was taken for a remark"
            return Header(as_keys(labels, units), warning=said)
        if misfit is None and _is_labelled(readings[0]):
            misfit = InputError(
                f"the header has {len(readings[0])} labels ({' | '.join(readings[0])[:300]}), but "
                f"a row has {len(shape.first)} fields ({' | '.join(shape.first)[:300]}): mend it, "
                "or give the columns by number with --time-column and --columns",
                line=number,
            )
    return Header(None, misfit)


def _bare(line: str) -> str:
    return line.strip(" ").lstrip("".join(COMMENT_MARKS).replace('"', "")).lstrip(" ")


def label_readings(line: str, shape: Shape) -> Iterator[list[str]]:
    """Ways to cut a line into labels, the most literal first."""
    sheet, text = shape.sheet, _bare(line)
    text = text[match.end() :] if (match := _PREFIX.match(text)) else text
    cells = sheet.cells(text)
    if '"' in text or (
        sheet.separator
        and len(cells) > 1
        and (sheet.separator != "\t" or len(cells) >= shape.usual)
    ):
        yield cells
        return
    if "," in text and len(cells := re.split(r" *, *", text.strip(" ,"))) > 1:
        yield cells
    if _BRACKETED_AXIS.search(text):  # which is then no unit of the word before it
        yield re.findall(r"\S+(?: +[(\[][mck]?m[)\]])?", text)
    text = _PHRASES.sub(lambda phrase: re.sub(" +", _JOINT, phrase[0]), text)
    # `sigma east` and `east sigma` cannot both be meant, and the line's end tells which is.
    pair = (
        (_DIRECTION, _SIGMA)
        if re.search(rf"\b{_SIGMA}\S*$", text.strip(), re.I)
        else (_SIGMA, _DIRECTION)
    )
    for first, second in (("$", "^"), (_DIRECTION, _PLAIN), ("delta", _DIRECTION), pair):
        text = re.sub(
            rf"(?<!\S)({first}) ({second})(?![^\s\0(\[])", rf"\1{_JOINT}\2", text, flags=re.I
        )
        yield [label.replace(_JOINT, " ") for label in text.split()]


def _fitted(labels: list[str], shape: Shape) -> list[str] | None:
    """One label for each field, if these can be made so."""
    labels, row = list(labels), shape.first
    for index, cell in enumerate(row):
        following = labels[index + 1] if index + 1 < len(labels) else ""
        is_joint = _DATE_AND_TIME.fullmatch(cell) and not CLOCK.fullmatch(
            "".join(row[index + 1 : index + 2])
        )
        is_apart = CLOCK.fullmatch(cell) and index and shape.sheet.separator is None
        if is_joint and _CLOCK_LABEL.fullmatch(following):  # one field, two labels
            labels[index : index + 2] = [f"{labels[index]} {following}"]
        elif (
            is_apart
            and len(labels) < shape.usual
            and not _CLOCK_LABEL.match("".join(labels[index : index + 1]))
        ):
            labels.insert(index, "clock")  # two fields, one label
    if shape.sheet.separator is None and len(labels) == shape.usual - 1 and row[0] in ("0", "1"):
        labels.insert(0, "")  # the rows are numbered
    surplus = labels[shape.widest :]
    fits = len(labels) >= shape.usual and all(map(_REMARK.fullmatch, surplus))
    return labels if fits and (shape.sheet.separator or len(labels) == shape.usual) else None


def _before_remark(cells: list[str], shape: Shape) -> list[str] | None:
    """The first words, if each has a meaning as a label, and none of the others has."""

    def has_meaning(label: str) -> bool:
        tests = (
            *(vocabulary.component_of, vocabulary.coordinate_of, vocabulary.is_sigma),
            *(vocabulary.is_calendar, vocabulary.is_identifier),
        )
        return any(test(label) for test in tests)

    labels, rest = cells[: shape.usual], cells[shape.usual :]
    is_whole = shape.sheet.separator is None and all(map(has_meaning, labels))
    return labels if is_whole and rest and not any(map(has_meaning, rest)) else None


def as_keys(labels: list[str], units: list[str]) -> list[str]:
    """With their units. Labels are keys, so empty and repeated ones get their position."""
    for index, unit in enumerate(units[: len(labels)]):
        labels[index] += f" ({match[1]})" if (match := _UNIT.fullmatch(unit.strip())) else ""
    return [
        f"{label or 'unnamed'} [{n + 1}]" if not label or label in labels[:n] else label
        for n, label in enumerate(labels)
    ]


def _is_labelled(cells: list[str]) -> bool:
    """Whether cells name a component, or a time beside something more than units."""
    names = [cell for cell in cells if re.search(r"\w", cell) and not _UNIT.fullmatch(cell)]
    has_time = vocabulary.find_time_label(names) is not None and len(names) > 1
    is_placed = {"lat", "lon"} <= {*map(vocabulary.coordinate_of, names)}
    return has_time or is_placed or any(map(vocabulary.component_of, names))


def unit_in_title(header: list[str], labels: Iterable[str] = ()) -> str | None:
    """The unit of all values, or the one on the lines that explain each of these labels."""
    unit, text = r"(mm|cm|m|(?:milli|centi)?met(?:er|re)s?)\b(?!/)", "\n".join(header)
    if match := re.search(rf"\bunits?\b[ :=]*(?:in |are |is )?{unit}", text, re.I):
        return vocabulary.unit_of(f"unit {match[1]}")
    legends = [rf"^\W*{re.escape(label)} *(?:->|[:=]).*?[(\[]{unit}" for label in labels]
    found = (re.search(legend, text, re.I | re.M) for legend in legends)
    units = {match and vocabulary.unit_of(f"unit {match[1]}") for match in found}
    return units.pop() if len(units) == 1 else None
