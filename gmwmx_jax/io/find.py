"""Find the station files among paths and folders."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.archives import is_archive, members
from gmwmx_jax.io.content import STACK, other_content
from gmwmx_jax.io.export import COMMON_MODE_HEADER, RESIDUALS_HEADER
from gmwmx_jax.io.files import identity
from gmwmx_jax.io.formats import formats
from gmwmx_jax.io.stacks.formats import is_zarr
from gmwmx_jax.io.text import AnyPath, is_web_page, peek

Source = tuple[str, ...]  # a file, or the files that hold the parts of one station

_HIDDEN = (".", "~$", "__MACOSX", "__pycache__")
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
        is_folder = os.path.isdir(given) and not is_zarr(given)  # noqa: PTH112 (is_dir can raise)
        found = list(_walk(given, notes, set()) if is_folder else _unpacked(given, notes))
        if not found:
            notes.append(f"{given}: no station files in this folder")
        for path in found:
            if (first := files.get(key := identity(path))) is None:
                files[key] = path
            else:
                also = "named twice" if first == path else f"the same file as {first}"
                notes.append(f"{path}: {also}, read once")
    return list(files.values()), notes


def find_sources(paths: Iterable[AnyPath] | AnyPath) -> tuple[list[Source], list[str]]:
    """`find_files`, with the parts of each station together where its format says so."""
    files, notes = find_files(paths)
    joining = [format for format in formats() if format.part_of]
    sources: dict[object, Source] = {}
    for path in files:
        head = start_of(path)
        keys = ((f.name, key) for f in joining if f.part_of and (key := f.part_of(path, head)))
        key = next(keys, path)
        sources[key] = (*sources.get(key, ()), str(path))
    return list(sources.values()), notes


def start_of(path: Path) -> str:
    """Nothing for a pipe, or for what may be a damaged station: reading it will say so."""
    try:
        return "" if path.exists() and not path.is_file() else peek(path)
    except (OSError, ValueError):
        return ""


def _expanded(pattern: str) -> list[Path]:
    """What a pattern such as `stations/*.tenv3` stands for, since Windows shells pass it on."""
    if os.path.lexists(pattern) or not re.search(r"[*?[]", pattern):
        return [Path(pattern)]
    return list(map(Path, sorted(glob.glob(pattern)) or [pattern]))  # noqa: PTH207 (may be absolute)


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
        if path.name.startswith(_HIDDEN):
            notes.append(f"{path}: passed over, hidden")
        elif is_folder and is_zarr(path):
            notes.append(f"{path}: passed over, {STACK}")
        elif is_folder:
            yield from _walk(path, notes, seen)
        elif reason := _reason_to_pass(path):
            notes.append(f"{path}: passed over, {reason}")
        else:
            yield from _unpacked(path, notes)


def _unpacked(path: Path, notes: list[str]) -> Iterator[Path]:
    """An archive's station files, or else the path itself."""
    try:
        inside = members(path) if is_archive(path) else None
    except (InputError, OSError, ValueError):
        inside = None  # reading it will say what is wrong
    for member, entry in (inside or {}).items():
        is_hidden = any(part.startswith(_HIDDEN) for part in member.relative_to(path).parts)
        if reason := "hidden" if is_hidden else entry.kind or _reason_to_pass(member):
            notes.append(f"{member}: passed over, {reason}")
        else:
            yield member
    if inside is None:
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
    head = start_of(path)
    if head.startswith(COMMON_MODE_HEADER):
        return "written by --save-common-mode"
    if head.startswith(RESIDUALS_HEADER):
        return "written by --residuals"
    # A page saved under a station's name is a failed download, which its owner must hear of.
    return None if is_web_page(head) else other_content(head)


def station_files(pattern: AnyPath) -> list[tuple[str, str | None]]:
    """The files of a path in which `{station}` stands for any name, each with its name."""
    pieces = str(Path(pattern)).split("{station}")
    paths = sorted(glob.glob("*".join(map(glob.escape, pieces))))  # noqa: PTH207 (may be absolute)
    if not paths:
        raise InputError("no such file", str(pattern))
    matches = (re.fullmatch("(.*)".join(map(re.escape, pieces)), path) for path in paths)
    return [
        (path, m[1] if m and len(pieces) > 1 else None)
        for path, m in zip(paths, matches, strict=True)
    ]
