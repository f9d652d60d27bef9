"""A stretch of cells as bytes, in whichever of three layouts is the shortest.

The first byte names the layout, so that a later release can add one. All are little-endian.
"""

import numpy as np

from app.formats.labelled.cells import Values

DENSE = 1
"""Every cell as a float64."""
MASKED = 2
"""A bit for every cell, then the observed values."""
LISTED = 3
"""The observed cells' offsets as uint32, then their values."""


def encode(cells: Values) -> bytes:
    observed = ~np.isnan(cells)
    count = int(np.count_nonzero(observed))
    mask_bytes = (cells.size + 7) // 8
    if 8 * (cells.size - count) <= mask_bytes:
        return bytes([DENSE]) + cells.astype("<f8", copy=False).tobytes()
    offsets = np.flatnonzero(observed)
    values = cells[offsets].astype("<f8", copy=False).tobytes()
    if 4 * count < mask_bytes:
        return bytes([LISTED]) + offsets.astype("<u4").tobytes() + values
    return bytes([MASKED]) + np.packbits(observed).tobytes() + values


def decode(data: bytes, size: int) -> Values:
    layout = data[0]
    if layout == DENSE:
        return np.frombuffer(data, "<f8", offset=1)
    if layout == MASKED:
        mask = np.frombuffer(data, np.uint8, (size + 7) // 8, offset=1)
        offsets, start = np.flatnonzero(np.unpackbits(mask, count=size).view(bool)), 1 + mask.size
    elif layout == LISTED:
        count = (len(data) - 1) // 12
        offsets, start = np.frombuffer(data, "<u4", count, offset=1).astype(np.intp), 1 + 4 * count
    else:
        raise ValueError(f"chunk layout {layout} is from a later release")
    cells = np.full(size, np.nan)
    cells[offsets] = np.frombuffer(data, "<f8", offset=start)
    return cells
