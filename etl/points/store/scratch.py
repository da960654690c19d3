"""Arrays kept in memory up to a budget, and past it in a temporary file."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Sequence
from typing import IO

import numpy as np

from silvadb.analytics.arrays import Array
from silvadb.schema.errors import DataError

Kept = Callable[[], Array]
"""Gives the array back. It must not be changed in place."""

BYTES_PER_CHUNK_POINT = 400


class Scratch:
    """The file has no name, so it goes when the process does, however that ends."""

    def __init__(self, chunk_points: int) -> None:
        self._room = chunk_points * BYTES_PER_CHUNK_POINT
        self._file: IO[bytes] | None = None

    def __enter__(self) -> Scratch:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            self._file.close()

    def join(self, parts: Sequence[Kept]) -> Kept:
        """In place of the parts. While all is in memory, it takes over their room."""
        if self._file is not None:
            apart = tuple(parts)
            return lambda: np.concatenate([part() for part in apart])
        whole = np.concatenate([part() for part in parts])
        return lambda: whole

    def keep(self, values: Array) -> Kept:
        if values.nbytes <= self._room:
            self._room -= values.nbytes
            return lambda: values
        try:
            file = self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            at, left = file.tell(), np.ascontiguousarray(values).data.cast("B")
            while left:
                left = left[file.write(left) :]
        except OSError as error:
            raise DataError(
                f"cannot write to {tempfile.gettempdir()}: {error.strerror}",
                "A large file needs about 60 bytes a point there. Set TMPDIR to a larger disk.",
            ) from error
        size, dtype, shape = values.nbytes, values.dtype, values.shape
        return lambda: np.frombuffer(os.pread(file.fileno(), size, at), dtype).reshape(shape)
