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
    return row


def column_order(rows: list[Record]) -> list[str]:
    names = dict.fromkeys(key for row in rows for key in row)
    return sorted(names, key=lambda name: (name in LATER_COLUMNS, name == LATER_COLUMNS[-1]))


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
    numbers = frame.drop(columns=["latitude", "longitude"], errors="ignore").select_dtypes("number")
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
    return {"units": "mm/yr"} if "velocity" in column and "dof" not in column else {}
