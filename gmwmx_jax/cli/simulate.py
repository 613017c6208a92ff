"""Write simulated stations as tenv3 files, with their offsets and true velocities."""

import argparse
from pathlib import Path

from gmwmx_jax.cli.outputs import say
from gmwmx_jax.cli.runtime import add_runtime_arguments, use_compilation_cache
from gmwmx_jax.errors import InputError, counted

NOISE = "white(sigma2=0.7)+powerlaw(sigma2=0.6,d=0.45)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="FOLDER", help="for the files, steps.txt and truth.json")
    add("--stations", type=int, default=5, metavar="N", help="default 5")
    add("--years", type=float, default=10.0, metavar="Y", help="of daily positions (default 10)")
    add(
        "--noise",
        default=NOISE,
        metavar="MODEL",
        help="horizontal, in mm; up is three times as large (default %(default)s)",
    )
    add(
        "--gaps", type=float, default=0.05, metavar="F", help="share of missing days (default 0.05)"
    )
    add("--offsets", type=int, default=2, metavar="N", help="for each station (default 2)")
    add(
        "--offset-size",
        type=float,
        default=10.0,
        metavar="MM",
        help="their standard deviation (default 10)",
    )
    add("--velocity", type=float, nargs=3, metavar=("E", "N", "U"), help="mm/yr (default random)")
    add("--seed", type=int, default=0, help="default 0")
    add("--overwrite", action="store_true", help="replace files of the same names")
    add_runtime_arguments(parser)


def write_network(args: argparse.Namespace) -> dict[str, dict[str, float]]:
    """Write the files, and return the true velocities by station and component."""
    import json

    from gmwmx_jax.gnss.dates import iso_date
    from gmwmx_jax.gnss.synthetic import simulate_station
    from gmwmx_jax.io.export import tenv3
    from gmwmx_jax.io.files import Guard, write_text
    from gmwmx_jax.noise.names import parse_noise

    for valid, rule in (
        (1 <= args.stations <= 100_000, "--stations is from 1 to 100,000"),
        (0.1 <= args.years <= 70, "--years is from 0.1 to 70"),
        (0 <= args.gaps < 1, "--gaps is a share from 0 to below 1"),
        (0 <= args.offsets <= 100 * args.years, "--offsets is from 0 to 100 a year"),
        (args.offset_size >= 0 and args.seed >= 0, "--offset-size and --seed must not be negative"),
    ):
        if not valid:
            raise InputError(rule)
    try:
        noise = parse_noise(args.noise)
        noise.require_values()
    except ValueError as error:
        raise InputError(f"--noise: {error}; for example {NOISE}") from None
    folder = Guard(()).folder(args.folder)
    names = [f"S{number:03d}" for number in range(1, args.stations + 1)]
    for file in ["steps.txt", "truth.json", *(f"{name}.tenv3" for name in names)]:
        if (folder / file).exists() and not args.overwrite:
            raise InputError(
                "exists already; choose another folder or give --overwrite", str(folder / file)
            )

    use_compilation_cache(args.no_cache)
    options = {name: getattr(args, name) for name in ("gaps", "offsets", "offset_size", "velocity")}
    truth, steps = {}, ["# station date\n"]
    for number, name in enumerate(names):
        try:
            station, velocity, _ = simulate_station(
                name, (args.seed, number), noise, args.years, **options
            )
        except ValueError as error:
            raise InputError(str(error)) from None
        write_text(folder / f"{name}.tenv3", tenv3(station))
        steps += [f"{name} {iso_date(event.mjd)}\n" for event in station.events]
        truth[name] = dict(zip(station.components, velocity.tolist(), strict=True))
    if args.offsets:
        write_text(folder / "steps.txt", "".join(steps))
    write_text(
        folder / "truth.json", json.dumps({"noise": args.noise, "velocity": truth}, indent=1)
    )
    return truth


def run(args: argparse.Namespace) -> int:
    truth = write_network(args)
    say(f"wrote {counted(len(truth), 'station')} to {Path(args.folder)}")
    return 0
