"""Motions with a time constant: post-seismic relaxation and slow slip."""

import dataclasses
from typing import Any

import numpy as np

from gmwmx_jax.gnss.terms.base import (
    Gradual,
    namespace,
)


@dataclasses.dataclass(frozen=True)
class Logarithmic(Gradual):
    """Post-seismic relaxation log(1 + (t - mjd) / days).

    Args:
        mjd: the start, as an MJD or a date.
        days: the time constant. It may be traced, and `fit_network` estimates it if it is left out.

    Examples:
        >>> term = gx.Logarithmic(58000, 100)
        >>> gx.design_matrix([58000, 58100], terms=[term])[:, -1].round(2).tolist()
        [0.0, 0.69]
    """

    kind = "log"
    help = "logarithmic relaxation from DATE"

    def curve(self, mjd: np.ndarray, days: Any) -> Any:
        scaled = self.elapsed(mjd) / days
        return namespace(scaled).log1p(scaled)


@dataclasses.dataclass(frozen=True)
class Exponential(Gradual):
    """Post-seismic relaxation 1 - exp(-(t - mjd) / days).

    Args:
        mjd: the start, as an MJD or a date.
        days: the time constant. It may be traced, and `fit_network` estimates it if it is left out.

    Examples:
        >>> term = gx.Exponential(58000, 100)
        >>> gx.design_matrix([58000, 58100], terms=[term])[:, -1].round(2).tolist()
        [0.0, 0.63]
    """

    kind = "exp"
    help = "exponential relaxation from DATE"

    def curve(self, mjd: np.ndarray, days: Any) -> Any:
        scaled = self.elapsed(mjd) / days
        return -namespace(scaled).expm1(-scaled)


@dataclasses.dataclass(frozen=True)
class SlowSlip(Gradual):
    """A slow step (1 + tanh((t - mjd) / days)) / 2, half complete at `mjd`.

    Args:
        mjd: the middle, as an MJD or a date.
        days: the time constant. It may be traced, and `fit_network` estimates it if it is left out.

    Examples:
        >>> term = gx.SlowSlip(58000, 10)
        >>> gx.design_matrix([58000, 58100], terms=[term])[:, -1].round(2).tolist()
        [0.5, 1.0]
    """

    kind = "tanh"
    help = "slow slip centred on DATE"

    def curve(self, mjd: np.ndarray, days: Any) -> Any:
        scaled = (mjd - self.mjd) / days
        if isinstance(scaled, np.ndarray):  # tanh is slow, and beyond 20 it rounds to the sign
            return (1 + np.tanh(scaled, out=np.sign(scaled), where=np.abs(scaled) < 20)) / 2
        return (1 + namespace(scaled).tanh(scaled)) / 2
