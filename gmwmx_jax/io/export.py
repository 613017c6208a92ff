"""Series as files: residuals and models in mom or CSV, and simulated stations in tenv3."""

from collections.abc import Sequence

import numpy as np

from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.spellings import MONTHS
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.io.writers import spreadsheet_cell

RESIDUALS_HEADER = "mjd,observed_mm,model_mm,residual_mm,outlier"
COMMON_MODE_HEADER = "# common mode"
_GPS_START = 44244  # MJD of the first GPS week


def _decimals(station: Station) -> int:
    """Enough to place an epoch within 1e-5 of the sampling period, as far as float64 can."""
    return int(np.clip(np.ceil(5 - np.log10(station.period)), 6, 12))


def model_csv(station: Station, result: SeriesResult) -> str:
    """Every observation with its model and residual, and whether it was not fitted.

    Of those that were not, a last column tells the excluded ones from the outliers.
    """
    mjd, values, outlier = result.series(station)
    rows = zip(mjd, values, result.model(mjd), outlier, result.is_excluded(mjd), strict=True)
    k = _decimals(station)
    lines = (f"{t:.{k}f},{y:.4f},{m:.4f},{y - m:.4f},{o:d},{e:d}\n" for t, y, m, o, e in rows)
    return f"{RESIDUALS_HEADER},excluded\n" + "".join(lines)


def model_mom(station: Station, result: SeriesResult, residuals: bool) -> str:
    """The epochs that were fitted: either residuals, or observations and the model."""
    mjd, values, outlier = result.series(station)
    mjd, values = mjd[~outlier], values[~outlier]
    model = result.model(mjd)
    header, k = [f"# sampling period {station.period:.15g}"], _decimals(station)
    if residuals:
        rows = [f"{t:.{k}f} {r:.4f}" for t, r in zip(mjd, values - model, strict=True)]
    else:
        header += [f"# offset {offset['mjd']:.{k}f}" for offset in result.offsets]
        header += [
            f"# break {t['mjd']:.{k}f}" for t in result.terms if t["kind"] == "velocity_change"
        ]
        gradual = (term for term in result.terms if term["kind"] in ("log", "exp", "tanh"))
        header += [f"# {term['kind']} {term['mjd']:.{k}f} {term['days']:.6g}" for term in gradual]
        rows = [f"{t:.{k}f} {y:.4f} {m:.4f}" for t, y, m in zip(mjd, values, model, strict=True)]
    return "\n".join([*header, *rows]) + "\n"


def tenv3(station: Station) -> str:
    """A daily station with east, north, up and a position, in NGL's 23 columns."""
    lines = [
        "site YYMMMDD yyyy.yyyy __MJD week d reflon _e0(m) __east(m) ____n0(m) _north(m) u0(m) "
        "____up(m) _ant(m) sig_e(m) sig_n(m) sig_u(m) __corr_en __corr_eu __corr_nu "
        "_latitude(deg) _longitude(deg) __height(m)"
    ]
    errors = "0.0000 0.001000 0.001000 0.003000 0.000000 0.000000 0.000000"
    seen = ~np.isnan(station.values).any(axis=0)
    for mjd, (east, north, up) in zip(
        station.mjd[seen].astype(int), station.values.T[seen] / 1000, strict=True
    ):
        year, month, day = iso_date(mjd).split("-")
        week, weekday = divmod(mjd - _GPS_START, 7)
        lines.append(
            f"{station.name} {year[2:]}{MONTHS[int(month) - 1]}{day} "
            f"{2000 + (mjd - 51544) / YEAR:.4f} "
            f"{mjd} {week} {weekday} {station.longitude:.1f} "
            f"0 {east:9.6f} 0 {north:9.6f} 0 {up:9.6f} "
            f"{errors} {station.latitude:.10f} {station.longitude:.10f} {up:.5f}"
        )
    return "\n".join(lines) + "\n"


def common_mode_csv(results: Sequence[SeriesResult]) -> str:
    """What was subtracted from a station's components, as a table that `--subtract` reads."""
    series = [result.subtracted_series() for result in results]
    labels = ",".join(f"{spreadsheet_cell(result.component)} (mm)" for result in results)
    rows = np.column_stack([series[0][0], *(values for _, values in series)])
    lines = (f"{t:.8f}," + ",".join(f"{v:.3f}" for v in row) for t, *row in rows.tolist())
    return "\n".join([COMMON_MODE_HEADER, f"mjd,{labels}", *lines]) + "\n"
