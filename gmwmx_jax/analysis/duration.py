"""What a record is too short or too coarse for. Stations and stacks follow the same rules."""

from gmwmx_jax.analysis.thresholds import SHORT_YEARS
from gmwmx_jax.gnss.dates import YEAR


def short_record(span: float) -> list[str]:
    """A warning if so many days are too few for a velocity."""
    if (years := span / YEAR) >= SHORT_YEARS:
        return []
    return [
        f"the record is short, {years:.2f} years: "
        f"under {SHORT_YEARS} years a velocity is unreliable"
    ]


def unusable_period(days: float, span: float, step: float) -> str | None:
    """Why a period cannot be fitted to a record of `span` days with an epoch every `step` days.

    Sampling mirrors a frequency f to 1/step - f. The two must be one cycle apart over the record.
    """
    if days > span + step:
        return f"the period of {days:g} days is left out: it is longer than the record"
    if 1 / step - 2 / days < 1 / (span + step):
        return f"the period of {days:g} days is left out: the sampling is too coarse"
    return None
