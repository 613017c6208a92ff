"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gmwmx_jax.gnss.dates import J2000, YEAR


def years(mjd: Any) -> np.ndarray:
    return 2000 + (np.asarray(mjd) - J2000) / YEAR


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def new_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()
