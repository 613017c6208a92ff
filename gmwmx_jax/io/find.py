"""Find the station files among paths and folders."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.catalogs import is_catalog
from gmwmx_jax.io.export import RESIDUALS_HEADER
from gmwmx_jax.io.files import identity
from gmwmx_jax.io.positions import is_position_list
from gmwmx_jax.io.text import AnyPath, is_web_page, peek

_DOCUMENT = re.compile(r"(readme|licen[cs]e|copying|changelog|makefile)(\W|_|$)", re.I)
_ENDINGS = {
    "a document": ".md .rst .html .htm .pdf .doc .docx .tex",
    "a figure": ".png .jpg .jpeg .gif .svg .eps .ps .tif .tiff",
    "an unfinished output": ".partial",
    "a program or its settings": ".py .pyc .ipynb .sh .r .m .toml .yaml .yml .ini .ctl",
    "not a series": ".json .geojson .kml .kmz .vel .gmt .log",
}


def find_files(paths: Iterable[AnyPath] | AnyPath) -> tuple[list[Path], list[str]]:
    """The files to read, and a note on each that was passed over.

    Folders are searched in sorted order, with their subfolders. A file that is named is always
    kept, even if it is missing, so that reading it says what is wrong.
    """
    files: dict[object, Path] = {}
    notes: list[str] = []
    named = [paths] if isinstance(paths, str | os.PathLike) else paths
    for given in (path for pattern in named for path in _expanded(os.fspath(pattern))):
        is_folder = os.path.isdir(given)  # noqa: PTH112 (Path.is_dir can raise)
        found = list(_walk(given, notes, set())) if is_folder else [given]
        if not found:
            notes.append(f"{given}: no station files in this folder")
        for path in found:
            if (first := files.get(key := identity(path))) is None:
                files[key] = path
            else:
                also = "named twice" if first == path else f"the same file as {first}"
                notes.append(f"{path}: {also}, read once")
    return list(files.values()), notes


def _expanded(pattern: str) -> list[Path]:
    """What a pattern such as `stations/*.tenv3` stands for, since Windows shells pass it on."""
    if os.path.lexists(pattern) or not re.search(r"[*?[]", pattern):
        return [Path(pattern)]
    return list(map(Path, sorted(glob.glob(pattern)) or [pattern]))  # noqa: PTH207 (may be absolute)


def other_content(head: str) -> str | None:
    """What a text is, if its start shows that it is not a series."""
    if is_web_page(head):
        return "a web page"
    if re.match(r'\s*\{\s*"format_version"|"?file"?,"?station"?,"?component"?,', head):
        return "a file of results"
    if re.match(r"\s*station\s+component\s.*velocity", head, re.I):
        return "a file of results"
    if head.startswith("version https://git-lfs"):
        return "a Git LFS pointer"
    if is_catalog(head):
        return "a catalog of offsets"
    return "a catalog of positions" if is_position_list(head) else None


def _walk(folder: Path, notes: list[str], seen: set[object]) -> Iterator[Path]:
    if (key := identity(folder)) in seen:
        notes.append(f"{folder}: passed over, a link to a folder already searched")
        return
    seen.add(key)
    try:
        entries = [(path, path.is_dir()) for path in sorted(folder.iterdir())]
    except OSError as error:
        notes.append(f"{folder}: passed over, {error.strerror}")
        return
    for path, is_folder in entries:
        if path.name.startswith((".", "~$", "__MACOSX", "__pycache__")):
            notes.append(f"{path}: passed over, hidden")
        elif is_folder:
            yield from _walk(path, notes, seen)
        elif reason := _reason_to_pass(path):
            notes.append(f"{path}: passed over, {reason}")
        else:
            yield path


def _reason_to_pass(path: Path) -> str | None:
    if _DOCUMENT.match(path.name):
        return "a document"
    for reason, endings in _ENDINGS.items():
        if path.suffix.lower() in endings.split():
            return reason
    if path.name.endswith((".model.mom", ".residuals.mom")):
        return "written by --residuals"
    if path.exists() and not path.is_file():
        return "not a regular file"
    try:
        head = peek(path)
    except (OSError, InputError):
        return None  # it may be a damaged station, and reading it will say so
    if head.startswith(RESIDUALS_HEADER):
        return "written by --residuals"
    # A page saved under a station's name is a failed download, which its owner must hear of.
    return None if is_web_page(head) else other_content(head)
