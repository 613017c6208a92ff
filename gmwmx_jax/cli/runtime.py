"""JAX settings that the command makes for its own process. The library never does."""

import argparse
import os
import warnings
from pathlib import Path
from typing import Any

from gmwmx_jax.cli.outputs import say


def add_runtime_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-cache", action="store_true", help="do not keep compiled code between runs"
    )


def use_compilation_cache(args: argparse.Namespace) -> None:
    """Keep compiled fits in the user's cache folder. Where that is not possible, go without."""
    import jax

    from gmwmx_jax.io.cache import cache_folder, prune
    from gmwmx_jax.io.files import probe

    # A fit is traced anew even when it is in the cache, and that is faster without source lines.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if args.no_cache:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    users_own = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    folder = Path(users_own or cache_folder() / "compiled")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        probe(folder)
    except OSError:
        return
    if not users_own:
        prune(folder.glob("*-cache"))
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _replace_damaged_entries(folder)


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
