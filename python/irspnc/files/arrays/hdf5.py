"""HDF5 files: MATLAB's v7.3, Octave's -hdf5, and plain ones from h5py."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irspnc.files.arrays.variable import Variable


def _member(group: Any, name: str) -> Any:
    """A group's own member. Links are not followed: they can name any other file."""
    import h5py

    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _variable(path: Path, name: str, node: Any, column_major: bool) -> Variable:
    import h5py

    if isinstance(node, h5py.Group) and "OCTAVE_NEW_FORMAT" in node.attrs:
        empty = "OCTAVE_EMPTY_MATRIX" in getattr(_member(node, "value"), "attrs", ())
        node, column_major = _member(node, "value"), True
    else:
        empty = "MATLAB_empty" in getattr(node, "attrs", ())
    if not isinstance(node, h5py.Dataset):
        return Variable(path, name, kind="a struct, a link or a sparse matrix")
    if node.external or node.is_virtual:
        return Variable(path, name, kind="kept in another file")
    if empty or node.shape is None:  # an empty matrix is stored as the list of its dimensions
        return Variable(path, name, (0, 0), lambda: np.zeros((0, 0)))
    parts = node.dtype.names == ("real", "imag")
    types = [node.dtype["real"], node.dtype["imag"]] if parts else [node.dtype]
    is_text = node.attrs.get("MATLAB_class") in (b"char", b"string")
    if is_text or any(dtype.kind not in "biufc" for dtype in types):
        return Variable(path, name, kind="text or a cell array")

    def read() -> NDArray[Any]:
        stored = node[()]
        values = np.asarray(stored["real"] + 1j * stored["imag"] if parts else stored)
        return values.T if column_major else values

    return Variable(path, name, node.shape[::-1] if column_major else node.shape, read)


def variables(path: Path, open_files: ExitStack) -> Iterator[Variable]:
    """The arrays at the top of the file, with the axes that their program showed."""
    import h5py

    # Locks fail on network drives, and a reader needs none.
    file = open_files.enter_context(h5py.File(path, "r", locking=False))
    from_matlab = file.userblock_size == 512
    for name in file:
        if not name.startswith("#"):
            yield _variable(path, name, _member(file, name), from_matlab)
