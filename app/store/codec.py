"""Cells as bytes, in whichever layout is the shortest: three for a stretch, and two for a list.

The first byte names the layout, so that a later release can add one. All are little-endian.
"""

import numpy as np

from tensorfill.reading.cells import Positions, Values

DENSE = 1
"""Every cell as a float64."""
MASKED = 2
"""A bit for every cell, then the observed values."""
LISTED = 3
"""The observed cells' offsets as uint32, then their values."""
STEPS = 4
"""A list of cells: the first position as int64, the steps to the others as uint32, the values."""
POSITIONS = 5
"""A list of cells: the positions as int64, then the values."""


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


def encode_list(positions: Positions, values: Values) -> bytes:
    """One cell or more, at ascending positions."""
    steps = np.diff(positions)
    if steps.max(initial=0) < 1 << 32:
        layout, places = (
            STEPS,
            positions[:1].astype("<i8").tobytes() + steps.astype("<u4").tobytes(),
        )
    else:
        layout, places = POSITIONS, positions.astype("<i8").tobytes()
    return bytes([layout]) + places + values.astype("<f8", copy=False).tobytes()


def decode_list(data: bytes) -> tuple[Positions, Values]:
    layout = data[0]
    if layout == STEPS:
        count = (len(data) - 5) // 12
        first = np.frombuffer(data, "<i8", 1, offset=1)
        positions = np.concatenate(
            [first, np.frombuffer(data, "<u4", count - 1, offset=9)]
        ).cumsum()
    elif layout == POSITIONS:
        count = (len(data) - 1) // 16
        positions = np.frombuffer(data, "<i8", count, offset=1).copy()
    else:
        raise ValueError(f"chunk layout {layout} is from a later release")
    return positions, np.frombuffer(data, "<f8", offset=len(data) - 8 * count)
