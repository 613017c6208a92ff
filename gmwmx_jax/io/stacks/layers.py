"""The layers in the files of a GIS, by pyogrio: shapefiles, GeoPackages, and archives of them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.archives import is_archive
from gmwmx_jax.io.stacks.crs import WGS84
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.unpacking import Unpacked, visible_members

PARQUET = b"PAR1"
#: The endings of the files that are looked for in an archive.
LAYER_ENDINGS = (".shp", ".gpkg")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


class Layer(NamedTuple):
    path: Path
    name: str
    fields: list[str]
    crs: str | None
    kind: str | None  # of its geometries
    size: int  # its number of features


def packed_layers(path: Path) -> list[Path]:
    """The members of an archive that hold layers."""
    names = visible_members(path) if is_archive(path) else []
    return [name for name in names if name.suffix.lower() in LAYER_ENDINGS]


@contextmanager
def opened_layers(path: Path) -> Iterator[dict[str, Layer]]:
    """By name. Those of an archive can be read until the block ends."""
    files = [path]
    if packed := packed_layers(path):
        stems = {name.with_suffix("") for name in packed}
        parts = (n for n in visible_members(path) if n.suffix.lower() in _SHAPEFILE_PARTS)
        copies = Unpacked(path, {*packed, *(n for n in parts if n.with_suffix("") in stems)})
        files = [copies.folder / name for name in packed]
    found: dict[str, Layer] = {}
    for layer in (layer for file in files for layer in _layers(file)):
        found[layer.name + f" ({len(found) + 1})" * (layer.name in found)] = layer
    yield found


def _layers(path: Path) -> Iterator[Layer]:
    pyogrio, path = library("pyogrio"), path.absolute()  # so that GDAL takes it for no address
    if path.suffix.lower() in _SHAPEFILE_PARTS:
        for ending in _SHAPEFILE_PARTS[:3]:
            if not any(path.with_suffix(own).is_file() for own in (ending, ending.upper())):
                raise InputError(f"the shapefile lacks its part {path.stem}{ending}")
    for name, kind in pyogrio.list_layers(path):
        said = pyogrio.read_info(path, layer=name)
        # A GeoPackage has an undefined system where a shapefile has none.
        crs = None if "undefined" in str(said["crs"])[:40].lower() else said["crs"]
        yield Layer(path, str(name), said["fields"].tolist(), crs, kind, said["features"])


def layer_batches(layer: Layer, geometry: str, rows: int) -> Iterator[Any]:
    """Arrow's record batches, with the geometries as WKB in the column `geometry`."""
    options, count = {"layer": layer.name, "batch_size": rows, "use_pyarrow": True}, 0
    with library("pyogrio").open_arrow(layer.path, **options) as (said, reader):
        own = said["geometry_name"] or "wkb_geometry"
        for batch in reader:
            count += len(batch)
            yield batch.rename_columns([geometry if n == own else n for n in batch.schema.names])
    # A dBASE file may rightly have fewer, since it only marks the rows that were deleted.
    if count < layer.size and _is_cut_short(layer.path):
        raise InputError(f"the file is cut off: it has {count:,} of its {layer.size:,} rows")


def _is_cut_short(path: Path) -> bool:
    tables = (own for own in map(path.with_suffix, (".dbf", ".DBF")) if own.is_file())
    if (table := next(tables, None)) is None:
        return True
    with table.open("rb") as file:
        head = file.read(12)
    rows, start, width = (
        int.from_bytes(own, "little") for own in (head[4:8], head[8:10], head[10:])
    )
    return table.stat().st_size < start + rows * width


def geometry_name(layer: Layer) -> str:
    """A name for its column of geometries that no field has."""
    name = "geometry"
    while name in layer.fields:
        name += "_"
    return name


def geoparquet_crs(schema: Any) -> tuple[str | None, str | None]:
    """The column of geometries and its CRS, which is WGS 84 unless it states one or null."""
    if b"geo" not in (schema.metadata or {}):
        return None, None
    said = json.loads(schema.metadata[b"geo"])
    crs = said["columns"][said["primary_column"]].get("crs", WGS84)
    return said["primary_column"], json.dumps(crs) if isinstance(crs, dict) else crs
