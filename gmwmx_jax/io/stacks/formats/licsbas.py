"""LiCSBAS's cum.h5 and cum_filt.h5."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax.io.stacks.formats import USED, Options, StackFormat
from gmwmx_jax.io.stacks.hdf import cube, has_datasets, open_hdf, with_reference
from gmwmx_jax.io.stacks.metadata import as_text
from gmwmx_jax.io.stacks.sight import with_sight

if TYPE_CHECKING:
    from xarray import DataArray

_SIGHT_DATASETS = ("E.geo", "U.geo")


def _read(path: Path, _: Options) -> "DataArray":
    with open_hdf(path) as file:
        stack = cube(path, file["cum"], file["imdates"]).assign_attrs(units="mm")
        if "mask" in file:
            stack.coords[USED] = stack.dims[1:], file["mask"][()] > 0, {"source": "mask"}
        if all(key in file and file[key].shape == stack.shape[1:] for key in _SIGHT_DATASETS):
            east, up = (file[key][()] for key in _SIGHT_DATASETS)
            stack = with_sight(stack, east, up, is_known=up != 0)
        if "filtwidth_yr" in file or "filt" in path.stem:
            warnings.warn(
                "this series was smoothed in time, which changes its noise, so the sigmas may be "
                "wrong: fit cum.h5, and take this file's mask with --mask",
                stacklevel=2,
            )
        area = as_text(file["refarea"][()]) if "refarea" in file else ""
    corner = re.fullmatch(r"(\d+):\d+/(\d+):\d+", area)
    return with_reference(stack, int(corner[2]), int(corner[1])) if corner else stack


FORMATS = [StackFormat("LiCSBAS", lambda path: has_datasets(path, "cum", "imdates"), _read)]
