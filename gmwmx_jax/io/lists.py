"""What lists of offsets and of positions have in common: a station's name on each line."""

import itertools
import re
from collections.abc import Iterator
from functools import lru_cache

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.sheet import is_comment
from gmwmx_jax.io.text import AnyPath, is_web_page, load_bytes, to_text

# A name may have several words, but none that starts like a date: that would be a table's row.
_NO_DATE = r"(?!\d{4}|\d\d[A-Za-z]{3}\d\d|\d+-)"
NAME = rf"{_NO_DATE}(?![\d.eE+-]+[\s,;])\w*[A-Za-z][\w-]*(?: {_NO_DATE}[\w-]+)*?"


def load_list(path: AnyPath) -> str:
    content = to_text(load_bytes(path)[0])
    if is_web_page(content[:1024]):
        raise InputError("the file is a web page, not a catalog")
    return content


def mostly_matches(pattern: str, head: str) -> bool:
    """Whether most lines at the start of a text begin with this pattern."""
    lines = _first_lines(head)
    misses = itertools.filterfalse(re.compile(pattern).match, lines)
    return len(list(itertools.islice(misses, half := (len(lines) + 1) // 2))) < half


@lru_cache(maxsize=1)
def _first_lines(head: str) -> list[str]:
    lines = [line for line in head.split("\n", 60)[:60] if line.strip() and not is_comment(line)]
    return [line[:200] for line in (lines[:-1] if len(lines) > 2 else lines)]


def entries(lines: list[str]) -> Iterator[tuple[int, list[str], bool]]:
    """Each line's number and fields, and whether spaces were all that separated them."""
    for number, line in enumerate(lines, 1):
        line = line.partition("#")[0].strip()
        separator = next((mark for mark in ";\t," if mark in line), None)
        fields = [field.strip(" \"'") for field in line.split(separator)]
        if fields := [field.replace(",", ".") for field in fields if field.strip("`")]:
            yield number, fields, separator is None
