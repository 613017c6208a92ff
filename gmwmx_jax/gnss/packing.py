"""A series in mm as short text: base64 of zlib of little-endian 32-bit micrometres."""

import base64
import zlib

import numpy as np

_MISSING = -(2**31)


def pack(values: np.ndarray) -> str:
    micrometres = np.round(1000 * values).clip(_MISSING + 1, -_MISSING - 1)
    counts = np.nan_to_num(micrometres, nan=_MISSING).astype("<i4")
    return base64.b64encode(zlib.compress(counts.tobytes())).decode()


def unpack(text: str) -> np.ndarray:
    counts = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i4")
    return np.where(counts == _MISSING, np.nan, counts / 1000)
