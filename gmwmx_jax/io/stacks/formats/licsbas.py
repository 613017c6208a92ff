"""LiCSBAS's cum.h5 and cum_filt.h5."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.io.stacks.formats import USED, Options, StackFormat
from gmwmx_jax.io.stacks.hdf import as_text, cube, has_datasets, open_hdf, with_reference

if TYPE_CHECKING:
    from xarray import DataArray

_AXES = {"latitude": "lat", "longitude": "lon"}


def _read(path: Path, _: Options) -> "DataArray":
    with open_hdf(path) as file:
        # The corner is the centre of the first pixel.
        axes = {
            name: file[f"corner_{key}"][()] + file[f"post_{key}"][()] * np.arange(size)
            for (name, key), size in zip(_AXES.items(), file["cum"].shape[1:], strict=False)
            if "corner_lat" in file
        }
        stack = cube(path, file["cum"], file["imdates"], axes)
        stack.attrs = {"units": "mm"} | ({"crs": "EPSG:4326"} if axes else {})
        if "mask" in file:
            stack.coords[USED] = stack.dims[1:], file["mask"][()] > 0, {"source": "mask"}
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
