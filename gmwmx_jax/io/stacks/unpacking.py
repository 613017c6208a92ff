"""The members of an archive as real files, for the libraries that need a path."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.archives import members
from gmwmx_jax.limits import MAX_FILE_BYTES


def visible_members(archive: Path) -> list[Path]:
    """Its files, as paths within it, without those that macOS adds."""
    return [
        name.relative_to(archive)
        for name, member in members(archive).items()
        if member.open and name.name[0] != "." and "__MACOSX" not in name.parts
    ]


class Unpacked:
    """Copies of some members in a temporary `folder`, which goes when this object does."""

    def __init__(self, archive: Path, names: Iterable[Path]) -> None:
        self.folder, found = Path(tempfile.mkdtemp(prefix="gmwmx-")), members(archive)
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        for name in names:
            member, copy = found[archive / name], self.folder / name
            if member.size > MAX_FILE_BYTES and archive.suffix.lower() not in (".zip", ".tar"):
                raise InputError(f"{name} is too large to read from this archive: unpack it")
            if member.size > shutil.disk_usage(self.folder).free:
                raise InputError("it does not fit in the temporary folder: set TMPDIR to another")
            assert member.open
            copy.parent.mkdir(parents=True, exist_ok=True)
            with member.open() as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
