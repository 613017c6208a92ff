"""JAX settings that the command makes for its own process. The library never does."""

import argparse
import gc
import os
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmwmx_jax.cli.outputs import say
from gmwmx_jax.resources import cores, memory

if TYPE_CHECKING:
    from gmwmx_jax.network.engine import Engine

# Imports and tracing make millions of lasting objects, which the collector would keep visiting.
GC_THRESHOLDS = 50_000, 20, 100
_FILES_A_WORKER, _WORKER_BYTES = 100, 2e9
_FEW_STATIONS = 10


def add_runtime_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-cache", action="store_true", help="do not keep compiled code between runs"
    )


def add_workers_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="processes that share the stations; default: in a large run, one for each core"
        " that this job may use",
    )


def count_workers(asked: int | None, files: int, is_distributed: bool) -> int:
    """Each worker takes seconds to start and holds its own programs, so it needs many files."""
    from gmwmx_jax.estimator.devices import is_accelerator

    if asked is not None:
        return max(min(asked, files), 1)
    if is_distributed or files < 2 * _FILES_A_WORKER or is_accelerator():
        return 1
    return max(min(cores(), files // _FILES_A_WORKER, int(memory() // _WORKER_BYTES) - 1), 1)


def start_engine(args: argparse.Namespace, stations: int) -> "Engine":
    """The engine for a run of so many stations, with the cache in use."""
    from gmwmx_jax.network.engine import Engine
    from gmwmx_jax.network.programs import shared_programs

    programs = shared_programs(_use_cache_for_stations(args.no_cache), _announce)
    return Engine(programs, optimised=stations > _FEW_STATIONS)


def _announce() -> None:
    from tqdm import tqdm

    if sys.stderr.isatty():
        tqdm.write("compiling the fit, which later runs need not do", sys.stderr)


def set_up_worker(no_cache: bool) -> None:
    gc.set_threshold(*GC_THRESHOLDS)
    _use_cache_for_stations(no_cache)


def _use_cache_for_stations(no_cache: bool) -> Path | None:
    """On a CPU the engine keeps its own programs, and JAX's cache would only hold them again."""
    from gmwmx_jax.estimator.devices import is_accelerator

    return use_compilation_cache(no_cache, for_jax=is_accelerator())


def use_compilation_cache(no_cache: bool, for_jax: bool = True) -> Path | None:
    """Keep compiled code in the user's cache folder, which is returned. Or else go without.

    A folder that the user gave to JAX stays JAX's alone: nothing here writes or deletes in it.
    """
    import jax

    from gmwmx_jax.io.cache import compiled_folder
    from gmwmx_jax.io.files import identity

    jax.config.update("jax_traceback_in_locations_limit", 0)  # tracing is faster without lines
    if no_cache:
        jax.config.update("jax_enable_compilation_cache", False)
        return None
    if (folder := compiled_folder()) is None:
        return None
    given = jax.config.values["jax_compilation_cache_dir"]
    is_here = bool(given) and identity(Path(given)) == identity(folder)
    is_users = bool(os.environ.get("JAX_COMPILATION_CACHE_DIR") or (given and not is_here))
    if for_jax and not is_users:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        _replace_damaged_entries(folder)
    return folder


def _replace_damaged_entries(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, and compiles, but never writes over a file."""
    from gmwmx_jax.io.cache import remove_damaged

    show = warnings.showwarning

    def handle(message: Warning | str, *details: Any, **more: Any) -> None:
        if "persistent compilation cache" not in str(message):
            show(message, *details, **more)
        elif remove_damaged(folder.glob("*-cache")) and "reading" in str(message):
            say(f"a damaged program in {folder} is compiled again")

    warnings.filterwarnings("always", "Error (reading|writing) persistent compilation cache")
    warnings.showwarning = handle
