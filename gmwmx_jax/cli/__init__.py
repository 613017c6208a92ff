"""The `gmwmx` command. Each module has `add_arguments(parser)` and `run(args) -> int`.

Command modules import JAX, pandas and matplotlib inside `run`, so that `--help` is instant.
"""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from gmwmx_jax._version import __version__
from gmwmx_jax.gnss.errors import InputError

COMMANDS = ("fit", "demo", "info", "plot", "report", "simulate", "fetch")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit 0 if all went well, 1 if some input failed, 2 for wrong usage."""
    parser = argparse.ArgumentParser(
        prog="gmwmx", description="GNSS station velocities with honest error bars."
    )
    parser.add_argument("--version", action="version", version=f"gmwmx {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a station's name in any locale
    args = parser.parse_args(argv)
    # Imports and tracing make millions of lasting objects, which the collector would keep visiting.
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)
    try:
        return args.run(args)
    except InputError as error:
        print(f"gmwmx {args.command}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"gmwmx {args.command}: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python's last flush must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
