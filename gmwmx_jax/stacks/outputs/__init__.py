"""A stack's results in files, a slab at a time. A module with `OUTPUTS` is found by itself."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gmwmx_jax.discovery import import_modules
from gmwmx_jax.errors import InputError, OutputError, listed
from gmwmx_jax.io.files import replacing_all, writing

if TYPE_CHECKING:
    from xarray import Dataset


class Layout(NamedTuple):
    """All that is known of the results before they are fitted."""

    results: "Dataset"  # with every coordinate and attribute, and values that mean nothing
    stack: dict[str, Any]  # the input's attributes
    title: str


#: Takes the results of the next slab, and its place on their dimensions.
Sink = Callable[["Dataset", tuple[slice, ...]], None]
#: It raises `InputError` on entry if the results do not suit its format.
Output = Callable[[Path, Layout], AbstractContextManager[Sink]]


def output_for(path: Path) -> Output:
    known = {
        k: v
        for module in import_modules(__name__)
        for k, v in vars(module).get("OUTPUTS", {}).items()
    }
    if path.suffix.lower() not in known:
        raise InputError(f"the name must end in one of {listed(sorted(known))}", str(path))
    return known[path.suffix.lower()]


def checked_outputs(paths: Iterable[Path]) -> list[Path]:
    """Raises `InputError` for an ending that no output has."""
    for path in (paths := list(paths)):
        output_for(path)
    return paths


@contextmanager
def opened(paths: Sequence[Path], layout: Layout) -> Iterator[Sink]:
    """The files appear together when the block ends well, and not before."""

    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        for sink in sinks:
            sink(results, place)

    with replacing_all(paths) as partials, ExitStack() as held:
        pairs = zip(paths, partials, strict=True)
        sinks = [held.enter_context(_output(path, partial, layout)) for path, partial in pairs]
        yield write


@contextmanager
def _output(path: Path, partial: Path, layout: Layout) -> Iterator[Sink]:
    """An error from elsewhere closes the file, and is neither blamed on it nor hidden by it."""

    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        with _blaming(path):
            sink(results, place)

    output = output_for(path)(partial, layout)
    with _blaming(path):
        sink = output.__enter__()
    try:
        yield write
    except BaseException as error:
        with suppress(Exception):
            output.__exit__(type(error), error, error.__traceback__)
        raise
    with _blaming(path):
        output.__exit__(None, None, None)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        with writing(path):
            yield
    except InputError as error:
        raise type(error)(error.cause, str(path)) from None
    except RuntimeError as error:  # as netCDF reports a full disk
        if not str(error).startswith(("NetCDF", "No space", "File too large")):
            raise
        raise OutputError(f"cannot be written: {error}", str(path)) from None
