"""Quick looks at a whole column of text, through its bytes. They spare most patterns."""

import numpy as np
import pyarrow as pa
from jaxtyping import Bool, Int, UInt8

Bytes = UInt8[np.ndarray, " n"]


def offsets_of(cells: pa.Array) -> Int[np.ndarray, " n+1"]:
    return np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)


def bytes_of(cells: pa.Array) -> Bytes:
    start, stop = offsets_of(cells)[[0, -1]]
    return np.frombuffer(cells.buffers()[2] or b"", np.uint8)[start:stop]


def ends_of(cells: pa.Array) -> tuple[Bytes, Bytes]:
    """Each cell's first and last byte; "_" for an empty one."""
    offsets, data = offsets_of(cells), np.frombuffer(cells.buffers()[2] or b"_", np.uint8)
    ends = data.take(offsets[:-1], mode="clip"), data.take(offsets[1:] - 1, mode="clip")
    if (empty := offsets[1:] == offsets[:-1]).any():
        ends[0][empty] = ends[1][empty] = ord("_")
    return ends


def is_digit(values: Bytes) -> Bool[np.ndarray, " n"]:
    return values - ord("0") < 10


def holds(cells: pa.Array, sign: str) -> bool:
    return bool((bytes_of(cells) == ord(sign)).any())
