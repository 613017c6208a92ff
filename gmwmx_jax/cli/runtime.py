"""JAX settings that the command makes for its own process. The library never does."""

import argparse
import os
import tempfile
import warnings
from pathlib import Path


def add_runtime_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-cache", action="store_true", help="do not keep compiled code between runs"
    )


def use_compilation_cache(args: argparse.Namespace) -> None:
    """Keep compiled fits in the user's cache folder. Where that is not possible, go without."""
    import jax
    import platformdirs

    # A fit is traced anew even when it is in the cache, and that is faster without source lines.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if args.no_cache:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    root = os.environ.get("GMWMX_CACHE") or platformdirs.user_cache_dir("gmwmx_jax")
    folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or Path(root) / "compiled")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def add_distributed_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("many processes, on a shared file system (needs -o)")
    group.add_argument(
        "--distributed",
        action="store_true",
        help="share the files among the tasks of a SLURM or MPI job",
    )
    group.add_argument("--coordinator", metavar="HOST:PORT", help="without a scheduler: process 0")
    group.add_argument("--processes", type=int, metavar="N", help="how many processes there are")
    group.add_argument("--process-id", type=int, metavar="K", help="this one's number, from 0")


def is_distributed(args: argparse.Namespace) -> bool:
    return args.distributed or any(
        v is not None for v in (args.coordinator, args.processes, args.process_id)
    )


def join_processes(args: argparse.Namespace) -> tuple[int, int]:
    """This process's number, and how many there are."""
    import jax

    from gmwmx_jax.gnss.errors import InputError

    if not is_distributed(args):
        return 0, 1
    # Stations are independent, so no process ever needs another's arrays.
    jax.config.update("jax_cpu_collectives_implementation", None)
    try:
        jax.distributed.initialize(
            args.coordinator,
            args.processes,
            args.process_id,
            coordinator_bind_address=args.coordinator,
            shutdown_timeout_seconds=7 * 86400,  # the wait for the slowest process
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"the processes cannot meet ({error}); outside SLURM or MPI give --coordinator, "
            "--processes and --process-id"
        ) from None
    return jax.process_index(), jax.process_count()


def wait_for_processes() -> None:
    import jax

    jax.distributed.shutdown()  # a barrier
