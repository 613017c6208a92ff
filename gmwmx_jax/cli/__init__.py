"""The `gmwmx` command. Each module has `add_arguments(parser)` and `run(args) -> int`.

Command modules import JAX, pandas and matplotlib inside `run`, so that `--help` is instant.
"""

import argparse
import atexit
import gc
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence

from gmwmx_jax._version import __version__
from gmwmx_jax.errors import InputError, OutputError

COMMANDS = ("fit", "stack", "decompose", "demo", "info", "plot", "report", "simulate", "fetch")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit 1 if some input failed, 2 for wrong usage, 3 if a write failed."""
    name = "gmwmx"
    try:
        args = _parse(argv)  # which imports the commands: Ctrl-C may come then too
        name = f"gmwmx {args.command}"
        status = args.run(args)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        status, message = 130, "interrupted"
    except BrokenPipeError:  # the reader has gone, as with `| head`
        status, message = 141, ""
    except OSError as error:
        status, message = 3, f"{error.filename or 'the output'} cannot be written: {error.strerror}"
    except InputError as error:
        status, message = 3 if isinstance(error, OutputError) else 2, str(error)
    _abandon_failed_output()
    if message:
        print(f"{name}: {message}", file=sys.stderr)
    return status


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    from gmwmx_jax.cli.runtime import GC_THRESHOLDS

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
    args = parser.parse_args(_with_lists_attached(sys.argv[1:] if argv is None else argv))
    gc.set_threshold(*GC_THRESHOLDS)
    atexit.register(gc.freeze)
    return args


def _with_lists_attached(words: Sequence[str]) -> list[str]:
    """argparse takes `-118.2,34.1` for a flag, unless it follows its option after `=`."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-[\d.]+,", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined


def _abandon_failed_output() -> None:
    """Python's last flush of standard output must not fail again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
