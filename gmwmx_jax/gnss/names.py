"""Site codes: in a file's name, and across lists that write them with four or nine characters."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property
from pathlib import PurePath

_LONG_CODE = r"[A-Z0-9]{4}\d\d[A-Z]{3}"  # as in CRAL00FRA
_SOPAC = r"([A-Za-z0-9]{4})(?:Clean|Raw|Filter|Flt|Unf)[A-Za-z]*"
# Words of four letters that files are named with.
_WORDS = "DATA EAST WEST VERT FILE SITE GNSS TENV TXYZ KENV TIME COPY FULL ITRF GAGE"
_ENDING = re.compile(
    r"[tk]env3?|txyz2?|pos|neu|enu|xyz|llh|mom|series|lat|lon|rad|tms|dat\d?|[ct]sv|xls[xmb]?|"
    r"rlrdata|metdata",
    re.I,
)


def file_stem(path: str | PurePath) -> str:
    """The file's name less its ending, and less a `.gz` or `.txt` added after that.

    In `model.P144.txt` the part before `.txt` is no ending: it tells the files apart.
    """
    whole = re.sub(r"(?<=.)\.gz$", "", PurePath(path).name, flags=re.I)
    name = PurePath(re.sub(r"(?<=.)\.txt$", "", whole, flags=re.I))
    part = name.suffix[1:]
    if not part or _ENDING.fullmatch(part):
        return name.stem
    is_code = codes_in(part) == [part]
    return name.name if is_code or (name.name != whole and not codes_in(name.stem)) else name.stem


def codes_in(name: str) -> list[str]:
    """The words of a name that could be a site's code, in upper case."""
    words = re.findall(
        r"[A-Z0-9]+", re.sub(rf"^{_SOPAC}|^(\w{{4}})[ne][ne]u\d*$", r"\1\2", name).upper()
    )
    codes = (word for word in words if len(word) == 4 or re.fullmatch(_LONG_CODE, word))
    return [
        code
        for code in dict.fromkeys(codes)
        if code not in _WORDS.split() and not re.fullmatch(r"(19|20)\d\d", code)
    ]


def name_from_file(path: str | PurePath) -> str:
    """The site's code where an archive's pattern shows it, and else the file's stem."""
    stem = file_stem(path)
    is_pattern = re.fullmatch(_SOPAC, stem) or re.search(r"\.(cwu|pbo|nmt)\.", stem, re.I)
    return codes[0] if is_pattern and len(codes := codes_in(stem)) == 1 else stem


def near_twins(names: Iterable[str]) -> list[str]:
    """A warning on each name that is another but for a mark at its end."""
    distinct = {name.upper() for name in set(names)}
    pairs = sorted((name, name.strip(".,;:*")) for name in distinct)
    return [
        f"{name!r} and {bare!r} were taken for two stations"
        for name, bare in pairs
        if bare and bare != name and bare in distinct
    ]


class Directory:
    """The upper-case names of a catalog or a station list."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = names

    @cached_property
    def _by_short_code(self) -> dict[str, list[str]]:
        long: dict[str, list[str]] = {}
        for name in self._names:
            if re.fullmatch(_LONG_CODE, name):
                long.setdefault(name[:4], []).append(name)
        return long

    def matches(self, name: str, file: str | None = None) -> list[str]:
        """The entries that may be this station. More than one is ambiguous."""
        for exact in (name, file_stem(file) if file and name == name_from_file(file) else name):
            if exact.upper() in self._names:
                return [exact.upper()]
        found: list[str] = []
        for code in codes_in(name):
            own = [key for key in (code, code[:4]) if key in self._names]
            found += own[:1] or self._by_short_code.get(code, [])
        return list(dict.fromkeys(found))
