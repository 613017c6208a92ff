"""Map velocities and their errors from InSAR points or a gridded cube."""

import argparse
from pathlib import Path

from gmwmx_jax.cli import runtime, stack_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path",
        metavar="FILE",
        help="a table or a GIS layer of dates, MintPy, LiCSBAS, netCDF, Zarr, or a folder of grids",
    )
    stack_options.add_stack_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.files import Guard, reserved
    from gmwmx_jax.io.stacks.libraries import blaming_damage
    from gmwmx_jax.stacks.fit import fit_means
    from gmwmx_jax.stacks.groups import find_groups
    from gmwmx_jax.stacks.outputs import checked_outputs
    from gmwmx_jax.stacks.preparation import prepare
    from gmwmx_jax.stacks.streaming import stream, write_means

    source, choices = Path(args.path), stack_options.stack_choices(args)
    guard = Guard([*stack_options.input_files(args.path), args.mask, args.areas])
    outputs = checked_outputs(map(guard.file, args.output))
    with reserved(outputs), stack_options.saying_warnings():
        runtime.use_compilation_cache(args.no_cache)
        stack = stack_options.read_as_asked(args.path, args)
        with blaming_damage(source):
            prepared = prepare(stack, choices)
            groups = find_groups([stack], choices)
        stack_options.say_reference(prepared)
        if groups is None:
            summary = stream(prepared.stack, prepared.model, source, outputs)
        else:
            summary = write_means([fit_means(prepared, groups)], [source], outputs)
    return stack_options.say_summary(summary, args, prepared.model.unit)
