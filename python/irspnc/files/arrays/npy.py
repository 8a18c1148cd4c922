"""NumPy's .npy and .npz files."""

from __future__ import annotations

import functools
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy_format
from numpy.typing import NDArray

from irspnc.files.arrays.variable import Variable


def _variable(path: Path, name: str, open_member: Callable[[], IO[bytes]]) -> Variable:
    with open_member() as file:
        if npy_format.read_magic(file) == (1, 0):
            shape, _, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, _, dtype = npy_format.read_array_header_2_0(file)
    if dtype.hasobject:
        return Variable(path, name, kind="pickled objects, which are never loaded")
    if dtype.kind not in "biufc" or min(shape, default=0) < 0:
        return Variable(path, name, kind="text or records")

    def read() -> NDArray[Any]:
        with open_member() as file:
            return npy_format.read_array(file, allow_pickle=False)

    return Variable(path, name, shape, read)


def single_variable(path: Path, _open_files: ExitStack) -> Iterator[Variable]:
    """The array in a .npy file, named after the file."""
    yield _variable(path, path.stem, lambda: path.open("rb"))


def variables(path: Path, open_files: ExitStack) -> Iterator[Variable]:
    """The arrays in a .npz file."""
    archive = open_files.enter_context(zipfile.ZipFile(path))
    for member in archive.namelist():
        if member.endswith(".npy"):
            name = member.removesuffix(".npy")
            yield _variable(path, name, functools.partial(archive.open, member))
