"""Results as flat rows, and as xarray's grid of stations and components."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas
    import xarray

Record = dict[str, Any]

_ON_REQUEST = ("unfiltered_velocity", "unfiltered_velocity_sigma", "plate_velocity")
#: Columns that come last in a table, so that those of the first release keep their places.
LATER_COLUMNS = (
    "errors",
    "velocity_sigma_model",
    "notes",
    "midas_velocity",
    "midas_velocity_sigma",
    "n_slow_slips",
    *_ON_REQUEST,
    "velocity_doubt",
)
#: How the names of the columns begin that come after those.
_LAST_COLUMNS = (
    "n_excluded",
    "no_single_velocity",
    "left_trend",
    "n_visits",
    "acceleration",
    "gain_",
    "predicted_",
)
_NESTED = (
    "offsets",
    "dropped_offsets",
    "seasonal",
    "noise",
    "terms",
    "wavelet",
    "outlier_mjd",
    "midas",
    "excluded",
    "slow_slips",
    "segments",
    "edits",
    "subtracted",
    "left_trend",
    "predictions",
    "prediction_band",
)
_SEASONS = {365.25: "annual", 182.625: "semiannual"}


def season_name(days: float) -> str:
    return _SEASONS.get(days, f"period_{days:g}")


def flat_row(result: Record) -> Record:
    """From the fields of a series' result."""
    row = {
        k: v
        for k, v in result.items()
        if k not in (*_NESTED, "checksum", "unit", "parts", "frame")
        and (v is not None or k not in _ON_REQUEST)
    }
    row |= {"warnings": "; ".join(result["warnings"]), "n_offsets": len(result["offsets"])}
    row |= {"notes": "; ".join(result["notes"]), "n_slow_slips": len(result["slow_slips"])}
    if result["midas"]:
        row |= {
            "midas_velocity": result["midas"]["velocity"],
            "midas_velocity_sigma": result["midas"]["sigma"],
        }
    for wave in result["seasonal"]:
        name = season_name(wave["period_days"])
        row |= {
            f"{name}_{k}": v for k, v in wave.items() if k not in ("period_days", "phase_sigma")
        }
    if result["noise"]:
        row |= {"noise": result["noise"]["model"], "gof_pvalue": result["noise"]["gof_pvalue"]}
        names = [process["process"] for process in result["noise"]["processes"]]
        for index, process in enumerate(result["noise"]["processes"]):
            repeats = names[:index].count(names[index])
            name = names[index] + (f"_{repeats + 1}" if repeats else "")
            hidden = ("process", "amplitude_unit", "sigma2")
            row |= {
                f"{name}_{k}": v
                for k, v in process.items()
                if k not in hidden and not k.endswith("_sigma")
            }
    departure = result["left_trend"] or {}
    row |= {f"left_trend_{key}": departure.get(key) for key in ("date", "component", "size")}
    for name, (value, sigma) in further_estimates(result["terms"]).items():
        row |= {name: value, f"{name}_sigma": sigma}
    for item in result["predictions"]:
        name = f"predicted_{item['date']}"
        name = f"predicted_{item['mjd']:.6f}" if name in row else name
        row |= {name: item["value"]} | {f"{name}_{k}": item[k] for k in ("sigma", "low", "high")}
    return row


def further_estimates(terms: Sequence[Any]) -> dict[str, tuple[float | None, float | None]]:
    """The `acceleration` in mm/yr² and each regressor's gain, with their sigmas."""
    found = {}
    for term in terms:
        if term["kind"] == "polynomial" and len(term["coefficients"]) > 2:
            value, sigma = (term["coefficients"][2][key] for key in ("value", "sigma"))
            found["acceleration"] = value and 2 * value, sigma and 2 * sigma
        elif term["kind"] == "regressor":
            (gain,) = term["coefficients"]
            name = f"gain_{gain['name']}"
            found[f"{name}_{len(found) + 1}" if name in found else name] = (
                gain["value"],
                gain["sigma"],
            )
    return found


def column_order(rows: list[Record]) -> list[str]:
    names = dict.fromkeys(key for row in rows for key in row)

    def place(name: str) -> tuple[bool, bool, bool]:
        return name.startswith(_LAST_COLUMNS), name in LATER_COLUMNS, name == LATER_COLUMNS[-1]

    return sorted(names, key=place)


def as_dataset(
    frame: "pandas.DataFrame", sites: Sequence[Sequence[Record]], attributes: Mapping[str, str]
) -> "xarray.Dataset":
    """A table of results as a grid. `sites` has the fields of its rows, grouped by station."""
    import xarray

    owned = [(owner, result["component"]) for owner, site in enumerate(sites) for result in site]
    components = list(dict.fromkeys(name for _, name in owned if name is not None))
    rows = np.full((len(sites), len(components)), len(frame))  # the last is for what is absent
    for row, (owner, name) in enumerate(owned):
        if name is not None:
            rows[owner, components.index(name)] = row
    numbers = frame.drop(columns=["latitude", "longitude"], errors="ignore").select_dtypes(
        ["number", "bool"]
    )
    variables = {
        name: (("station", "component"), np.append(column, np.nan)[rows], _units(name))
        for name, column in numbers.items()
    }
    coordinates = {
        key: ("station", np.array([site[0][key] for site in sites], float))
        for key in ("latitude", "longitude")
    }
    names = {"station": [site[0]["station"] for site in sites], "component": components}
    return xarray.Dataset(variables, {**names, **coordinates}, attributes)


def _units(column: str) -> dict[str, str]:
    if column.startswith("acceleration"):
        return {"units": "mm/yr2"}
    is_rate = "velocity" in column and "dof" not in column and not column.startswith(_LAST_COLUMNS)
    return {"units": "mm/yr"} if is_rate else {}
