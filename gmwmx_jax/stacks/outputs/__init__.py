"""A stack's results in files, a slab at a time. A module with `OUTPUTS` is found by itself."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gmwmx_jax.discovery import import_modules
from gmwmx_jax.errors import InputError, OutputError, listed
from gmwmx_jax.io.files import replacing, writing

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
    known = {k: v for module in import_modules(__name__) for k, v in module.OUTPUTS.items()}
    if path.suffix.lower() not in known:
        raise InputError(f"the name must end in one of {listed(sorted(known))}", str(path))
    return known[path.suffix.lower()]


@contextmanager
def opened(path: Path, layout: Layout) -> Iterator[Sink]:
    """The file appears when the block ends well, and not before."""

    def write(results: "Dataset", place: tuple[slice, ...]) -> None:
        with writing(path):
            sink(results, place)

    try:
        with writing(path), replacing(path) as partial, output_for(path)(partial, layout) as sink:
            yield write
    except InputError as error:
        raise type(error)(error.cause, error.file or str(path), error.line) from None
    except RuntimeError as error:  # as netCDF and HDF5 report a full disk
        if not str(error).startswith(("NetCDF", "Can't", "Unable", "Disable")):
            raise
        raise OutputError(f"cannot be written: {error}", str(path)) from None
