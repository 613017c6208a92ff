"""What a stack's output files hold, as plain values. `python stack_outputs.py` records it."""

import csv
import json
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import h5py
import rasterio
import stack_files
import xarray

from gmwmx_jax.cli import main

ENDINGS = ("csv", "geojson", "nc", "tif", "h5")


def fields(folder):
    """The names in each output of one small stack, and its velocities with their sigmas."""
    stack_files.cube().to_netcdf(cube := folder / "cube.nc")
    paths = {ending: folder / f"velocity.{ending}" for ending in ENDINGS}
    outputs = [word for path in paths.values() for word in ("-o", str(path))]
    assert main(["stack", str(cube), "--offset", "2021-01-01", *outputs]) == 0
    feature = json.loads(paths["geojson"].read_text())["features"][0]
    with (
        xarray.open_dataset(paths["nc"]) as netcdf,
        rasterio.open(paths["tif"]) as geotiff,
        h5py.File(paths["h5"]) as mintpy,
    ):
        words = zip(netcdf.status.flag_values, netcdf.status.flag_meanings.split(), strict=True)
        names = {
            "csv": next(csv.reader(paths["csv"].read_text().splitlines())),
            "geojson": list(feature["properties"]),
            "nc": [f"{name} [{own.attrs.get('units', '')}]" for name, own in netcdf.items()],
            "nc attributes": list(netcdf.attrs),
            "statuses": [f"{number} {word}" for number, word in words],
            "tif": list(geotiff.descriptions),
            "h5": list(mintpy),
            "h5 attributes": list(mintpy.attrs),
        }
        values = {key: netcdf[key].values[0].tolist() for key in ("velocity", "velocity_sigma")}
    return {"names": names} | values


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(sys.stderr):
        found = fields(Path(folder))
    print(json.dumps(found).replace('], "', '],\n"'))
