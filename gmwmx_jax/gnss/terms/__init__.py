"""Terms of a trajectory. A subclass of `Term` in any module here registers itself."""

from gmwmx_jax.discovery import import_modules
from gmwmx_jax.gnss.terms.base import KINDS, SAME_TIME, Dated, Gradual, Term
from gmwmx_jax.gnss.terms.design import design_matrix, stack_columns
from gmwmx_jax.gnss.terms.intervals import check_interval, rate_changes
from gmwmx_jax.gnss.terms.regressor import Regressor
from gmwmx_jax.gnss.terms.secular import (
    PHASE_ORIGIN,
    SEASONS,
    Offset,
    Periodic,
    Polynomial,
    VelocityChange,
)
from gmwmx_jax.gnss.terms.storage import describe_term, restore_term
from gmwmx_jax.gnss.terms.transient import Exponential, Logarithmic, SlowSlip

import_modules(__name__)

__all__ = [
    "Dated",
    "Exponential",
    "Gradual",
    "KINDS",
    "Logarithmic",
    "Offset",
    "PHASE_ORIGIN",
    "Periodic",
    "Polynomial",
    "Regressor",
    "SAME_TIME",
    "SEASONS",
    "SlowSlip",
    "Term",
    "VelocityChange",
    "check_interval",
    "describe_term",
    "design_matrix",
    "rate_changes",
    "restore_term",
    "stack_columns",
]
