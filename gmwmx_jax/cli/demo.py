"""Simulate a small network, fit it, and show the estimates beside the truth."""

import argparse
import tempfile
from pathlib import Path

from gmwmx_jax.cli import simulate
from gmwmx_jax.cli.outputs import say, say_messages
from gmwmx_jax.cli.runtime import add_runtime_arguments, start_engine


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", metavar="FOLDER", help="keep the simulated files here")
    add_runtime_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.gnss.settings import Settings
    from gmwmx_jax.io.printed import align
    from gmwmx_jax.network.job import Job

    parser = argparse.ArgumentParser()
    simulate.add_arguments(parser)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(args.folder or scratch)
        options = parser.parse_args(["--", str(folder)])
        options.no_cache = args.no_cache
        truth = simulate.write_network(options)
        say(f"Fitting {len(truth)} simulated stations. A first run compiles for some seconds.")
        job = Job(Settings(), folder / "steps.txt")
        sources = [(str(folder / f"{name}.tenv3"),) for name in truth]
        network = job.collect(dict(job.run(sources, start_engine(args, len(sources)))))
    say_messages(network)

    rows = [
        ["station", "component", "truth", "velocity", "sigma", "95% interval (mm/yr)", "covered"]
    ]
    for r in (result for result in network if result.ok):
        true = truth[r.station][str(r.component)]
        assert r.velocity_low is not None and r.velocity_high is not None
        numbers = (f"{value:.2f}" for value in (true, r.velocity, r.velocity_sigma))
        interval = f"{r.velocity_low:6.2f} to {r.velocity_high:6.2f}"
        rows.append(
            [
                r.station,
                str(r.component),
                *numbers,
                interval,
                "yes" if r.velocity_low <= true <= r.velocity_high else "no",
            ]
        )
    covered = sum(row[-1] == "yes" for row in rows)
    print(align(rows, left=(0, 1, 6)))
    print(f"{covered} of {len(network)} intervals cover the truth; at least 95% should.")
    return 0 if all(result.ok for result in network) else 1
