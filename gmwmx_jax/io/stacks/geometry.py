"""The points in a table's column of geometries, as GeoParquet and a GIS's CSV export have one."""

import re
import struct
from collections.abc import Iterable
from typing import Any

import numpy as np

_NUMBER = r"([-+]?[\d.]+(?:e[-+]?\d+)?)"
_WKT = re.compile(rf"(?:SRID=\d+;)?(?:MULTI)?POINT ?Z?M? ?\(+ *{_NUMBER} +{_NUMBER}[^,]*", re.I)
_HAS_SRID = 0x20000000  # in PostGIS's extended WKB


def points_in(cells: Iterable[Any]) -> np.ndarray | None:
    """(2, points) from WKT, WKB or pairs named x and y. None if the first geometry is no point."""
    first = next((cell for cell in cells if isinstance(cell, str | bytes | dict) and cell), None)
    if _point(first) is None:
        return None
    return np.array([_point(cell) or (np.nan, np.nan) for cell in cells], float).T


def _point(cell: Any) -> tuple[float, ...] | None:
    try:
        if isinstance(cell, str) and (match := _WKT.fullmatch(cell)):
            return float(match[1]), float(match[2])
        if isinstance(cell, dict):
            return float(cell["x"]), float(cell["y"])
        if isinstance(cell, bytes):
            order = "<" if cell[0] else ">"
            (kind,) = struct.unpack_from(f"{order}I", cell, 1)
            if kind % 2**16 % 1000 == 1:
                return struct.unpack_from(f"{order}dd", cell, 9 if kind & _HAS_SRID else 5)
    except (ValueError, TypeError, LookupError, struct.error):
        pass
    return None
