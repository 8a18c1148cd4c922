"""The numeric arrays in a Level 5 MAT-file, which is what `save` writes from v5 to v7.

scipy.io.loadmat is not used because one wrong byte in a file can crash the interpreter there.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from irspnc.files.arrays.variable import Variable

_FILE_HEADER_BYTES = 128
_ARRAY_HEADER_BYTES = 1024  # enough for any array's flags, dimensions and name
_MATRIX, _COMPRESSED = 14, 15
_STORAGE = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"
}  # fmt: skip
_NUMERIC_CLASSES = range(6, 16)
_OPAQUE_CLASS = 17
_OTHER_CLASSES = {1: "a cell array", 2: "a struct", 4: "text", 5: "a sparse matrix"}
_COMPLEX_FLAG = 0x800


def _fields(matrix: bytes, order: str) -> Iterator[tuple[int, memoryview]]:
    """The storage type and the bytes of each field of a matrix."""
    view, position = memoryview(matrix), 8
    while True:
        storage, size = struct.unpack_from(order + "II", view, position)
        if storage >> 16:  # up to four bytes share the tag's eight
            yield storage & 0xFFFF, view[position + 4 : position + 4 + (storage >> 16)]
            position += 8
        else:
            yield storage, view[position + 8 : position + 8 + size]
            position += 8 + size + -size % 8


class _Element:
    """One variable's stretch of the file, which may be compressed."""

    def __init__(self, file: BinaryIO, start: int, order: str) -> None:
        file.seek(start)
        self.file, self.start, self.order = file, start, order
        self.storage, self.size = struct.unpack(order + "II", file.read(8))
        if self.storage not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"no variable at byte {start}")

    def matrix(self, most: int, whole: bool = False) -> bytes:
        """Up to `most` bytes, uncompressed. With `whole`, the checksum must be among them."""
        if self.storage == _MATRIX:
            self.file.seek(self.start)
            return self.file.read(min(most, 8 + self.size))
        self.file.seek(self.start + 8)
        stream = zlib.decompressobj()
        matrix = stream.decompress(self.file.read(min(self.size, 2 * most)), most)
        if whole and not stream.eof:
            raise ValueError("a compressed variable does not end where it should")
        return matrix

    def variable(self, path: Path) -> Variable:
        fields = _fields(self.matrix(_ARRAY_HEADER_BYTES), self.order)
        (flags,) = struct.unpack_from(self.order + "I", next(fields)[1])
        array_class = flags & 0xFF
        dimensions = b"" if array_class == _OPAQUE_CLASS else next(fields)[1]
        shape = tuple(np.frombuffer(dimensions, self.order + "u4").tolist())
        name = bytes(next(fields)[1]).decode(errors="replace")
        if array_class not in _NUMERIC_CLASSES:
            return Variable(path, name, kind=_OTHER_CLASSES.get(array_class, "an object"))
        return Variable(path, name, shape, lambda: self.values(shape, bool(flags & _COMPLEX_FLAG)))

    def values(self, shape: tuple[int, ...], is_complex: bool) -> NDArray[Any]:
        matrix = self.matrix(_ARRAY_HEADER_BYTES + 16 * math.prod(shape), whole=True)
        fields = _fields(matrix, self.order)
        for _ in ("flags", "dimensions", "name"):
            next(fields)

        def part() -> NDArray[Any]:
            storage, data = next(fields)
            if storage not in _STORAGE:
                raise ValueError(f"unknown number type {storage}")
            return np.frombuffer(data, self.order + _STORAGE[storage]).reshape(shape, order="F")

        return part() + 1j * part() if is_complex else part()


def variables(path: Path, open_files: ExitStack) -> Iterator[Variable]:
    """Every variable in the file. Only their first bytes are read."""
    file = open_files.enter_context(path.open("rb"))
    order = "<" if file.read(_FILE_HEADER_BYTES).endswith(b"IM") else ">"
    position, end = _FILE_HEADER_BYTES, path.stat().st_size
    while position < end:
        element = _Element(file, position, order)
        position += 8 + element.size
        if position > end:
            raise ValueError("the last variable is incomplete")
        variable = element.variable(path)
        if variable.name:  # MATLAB keeps the insides of its objects in a nameless one
            yield variable
