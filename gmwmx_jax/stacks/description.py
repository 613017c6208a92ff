"""What was understood of a stack's file."""

import warnings

import numpy as np

from gmwmx_jax.errors import counted
from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.io.stacks.dates import stack_dates
from gmwmx_jax.io.stacks.formats import USED
from gmwmx_jax.io.stacks.positions import find_axes
from gmwmx_jax.io.stacks.read import read_stack
from gmwmx_jax.io.text import blaming
from gmwmx_jax.stacks.sampling import find_sampling


def describe_stack(
    path: str, variable: str | None, time_format: str | None, sheet: str | None
) -> list[tuple[str, str]]:
    """Labelled lines."""
    with warnings.catch_warnings(record=True) as caught, blaming(path):
        stack = read_stack(path, variable=variable, time_format=time_format, sheet=sheet)
        time, mjd, days = stack_dates(stack)
    sizes = " × ".join(f"{size:,} ({dim})" for dim, size in stack.sizes.items() if dim != time)
    lines = [
        ("stack", f"{sizes}, for `gmwmx stack`"),
        ("format", stack.attrs["format"]),
        *[("variable", str(stack.name))] * (stack.attrs["format"] == "CF cube"),
        ("unit", str(stack.attrs.get("units", "not in the file"))),
    ]
    if len(days := np.unique(days)) > 1:
        sampling, years = find_sampling(days), np.ptp(mjd) / YEAR
        grid = "no common grid" if sampling.moved else f"a grid of {sampling.period:.4g} days"
        lines += [
            ("span", f"{iso_date(mjd.min())} to {iso_date(mjd.max())} ({years:.2f} years)"),
            ("sampling", f"{counted(len(mjd), 'date')} on {grid}"),
        ]
    places = [f"{x} and {y} ({crs or 'no projection'})"[:100] for x, y, crs, _ in find_axes(stack)]
    lines.append(("position", "; ".join(places) or "not in the file"))
    if USED in stack.coords:
        lines.append(
            (
                "mask",
                f"{stack[USED].attrs.get('source', USED)} leaves {float(stack[USED].mean()):.1%}",
            )
        )
    return lines + [("warning", str(warning.message)) for warning in caught]
