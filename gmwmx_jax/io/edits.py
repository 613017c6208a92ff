"""The file of edits: a station and one edit on each line."""

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from gmwmx_jax.errors import InputError, printable
from gmwmx_jax.gnss.edits import Edits
from gmwmx_jax.gnss.results import NetworkResult
from gmwmx_jax.io.text import AnyPath, blaming, decode, load_bytes, to_text

TITLE = "# gmwmx edits"
EVERY_STATION = "*"

Line = tuple[str, list[str]]  # the station in upper case, and the words of its edit


def read_edits(path: AnyPath) -> list[Line]:
    with blaming(path):
        data, _ = load_bytes(path)
        is_blank = not decode(data[:4096]).strip() and len(data) <= 4096
        return list(_parsed([] if is_blank else to_text(data).split("\n")))


def edits_from(given: Mapping[str, str | Iterable[str]]) -> list[Line]:
    """From each station's lines, as in `{"PABH": ["exclude 2002-01-01 2002-10-31"]}`."""
    own = ((name, [lines] if isinstance(lines, str) else lines) for name, lines in given.items())
    return list(_parsed(f"{shlex.quote(name)} {line}" for name, lines in own for line in lines))


def _parsed(lines: Iterable[str]) -> Iterator[Line]:
    """Every line is checked now, before anything is fitted."""
    for number, line in enumerate(lines, 1):
        splitter = shlex.shlex(line, posix=True)
        splitter.whitespace_split, splitter.whitespace, splitter.escape = True, " \t,;", ""
        try:
            if words := list(splitter):
                Edits().apply(words[1:])
                yield words[0].upper(), words[1:]
        except ValueError as error:
            raise InputError(f"{error}, in {line.strip()[:80]!r}", line=number) from None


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
