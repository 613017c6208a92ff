"""A network's results as tables for people to read."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from gmwmx_jax.errors import printable
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult
from gmwmx_jax.gnss.tabular import further_estimates


def align(rows: Sequence[Sequence[str]], left: Iterable[int]) -> str:
    """Rows as columns of text, flush right but for those in `left`."""
    flush = set(left)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if k in flush else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "".join(f"{line.rstrip()}\n" for line in lines)


def describe_noise(result: SeriesResult) -> str:
    parts = []
    for process in result.noise["processes"] if result.noise else ():
        index = f" (kappa {process['kappa']:.2f})" if "kappa_sigma" in process else ""
        parts.append(f"{process['process']} {process['amplitude']:.2f}{index}")
    return " + ".join(parts)


def results_table(network: NetworkResult) -> str:
    rows = [
        [
            "station",
            "component",
            "velocity",
            "sigma",
            "95% interval (mm/yr)",
            "epochs",
            "outliers",
            "offsets",
            "noise",
            "file",
        ]
    ]
    for r in network:
        cells = ["failed", "", "", "", "", "", ""]
        if r.ok:
            interval = f"{r.velocity_low:8.3f} to {r.velocity_high:8.3f}"
            counts = map(str, (r.n_observed, r.n_outliers, len(r.offsets)))
            cells = [
                f"{r.velocity:.3f}",
                f"{r.velocity_sigma:.3f}",
                interval,
                *counts,
                describe_noise(r),
            ]
        names = [r.station, r.component or "-", *cells, Path(r.file or "").name]
        rows.append(list(map(printable, names)))
    further = [_further_estimates(result) for result in network]
    for name in reversed(dict.fromkeys(name for own in further for name in own)):
        cells_by_row = [
            [printable(name), "sigma"],
            *(_numbers(*own.get(name, (None, None))) for own in further),
        ]
        rows = [[*row[:5], *pair, *row[5:]] for row, pair in zip(rows, cells_by_row, strict=True)]
    last, frame = len(rows[0]) - 1, describe_frame(network)
    return (
        align(rows, left=(0, 1, last - 1, last))
        + _segments(network)
        + _predictions(network)
        + _scores(network)
        + f"\n{frame}" * bool(frame)
        + _stable(network)
    )


def _further_estimates(result: SeriesResult) -> dict[str, tuple[float | None, float | None]]:
    unfiltered = {"unfiltered": (result.unfiltered_velocity, result.unfiltered_velocity_sigma)}
    is_filtered = result.unfiltered_velocity is not None
    return (unfiltered if is_filtered else {}) | further_estimates(result.terms)


def _numbers(*values: float | None) -> list[str]:
    return ["" if value is None else f"{value:.3f}" for value in values]


def _segments(network: NetworkResult) -> str:
    rows = [
        [
            *map(printable, (r.station, r.component)),
            *map(iso_date, (s["start_mjd"], s["end_mjd"])),
            *_numbers(s["velocity"], s["sigma"], s.get("low"), s.get("high")),
        ]
        for r in network
        for s in r.segments
    ]
    header = ["station", "component", "from", "to", "rate", "sigma", "low", "high"]
    title = "Rates in mm/yr, with 95% intervals."
    return f"\n{title}\n{align([header, *rows], left=(0, 1, 2, 3))}" if rows else ""


def _predictions(network: NetworkResult) -> str:
    rows = [
        [
            *map(printable, (r.station, r.component, p["date"])),
            *_numbers(p["value"], p["sigma"], p["low"], p["high"]),
        ]
        for r in network
        for p in r.predictions
    ]
    header = ["station", "component", "date", "position", "sigma", "low", "high"]
    title = "Predicted positions in mm, with 95% intervals."
    return f"\n{title}\n{align([header, *rows], left=(0, 1, 2))}" if rows else ""


def describe_frame(network: NetworkResult) -> str:
    """What the velocities are relative to, in a line or two; nothing for the files' own frame."""
    lines = []
    if base := network.settings.get("relative_to"):
        lines.append(
            f"Velocities are relative to {printable(base)}, which has no result of its own."
        )
    if network.settings.get("common_mode"):
        lines.append("The common mode was removed: a filtered sigma is relative to the network.")
    if plate := network.plate:
        lines.append(
            f"East and north are relative to {plate['name']}: pole at {plate['latitude']:.3f} N, "
            f"{plate['longitude']:.3f} E, {plate['rate']:.4f} degrees/Myr."
        )
    return "".join(f"{line}\n" for line in lines)


def _stable(network: NetworkResult) -> str:
    """An estimated rotation with its covariance, and the residuals of its stations."""
    if not (plate := network.plate) or not plate["covariance"]:
        return ""
    rotation = [["axis", "mas/yr", "sigma", "covariance", "", ""]] + [
        [axis, f"{plate['omega'][k]:.4f}", f"{row[k] ** 0.5:.4f}", *(f"{v:.3e}" for v in row)]
        for k, (axis, row) in enumerate(zip("XYZ", plate["covariance"], strict=True))
    ]
    residuals = [["stable station", "east", "north (mm/yr)", "weight"]] + [
        [printable(s["station"]), *(f"{v:.2f}" for v in (s["east"], s["north"], s["weight"]))]
        for s in plate["stations"]
    ]
    return f"\n{align(rotation, left=[0])}\n{align(residuals, left=[0])}"


def _scores(network: NetworkResult) -> str:
    """A second table, if noise models were compared."""
    compared = [(r, r.noise["scores"]) for r in network if r.noise and len(r.noise["scores"]) > 1]
    if not compared:
        return ""
    rows = [["station", "component", *compared[0][1]]]
    for result, scores in compared:
        cells = ("failed" if value is None else f"{value:.1f}" for value in scores.values())
        rows.append([printable(result.station), printable(result.component), *cells])
    return f"\nScores of the noise models; the lowest was taken.\n{align(rows, left=(0, 1))}"
