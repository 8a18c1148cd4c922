"""Python values to PMTs and back. Arrays become flat uniform vectors."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

Pmt = Any

_VECTORS = {
    np.dtype(dtype): tuple(getattr(pmt, form.format(tag)) for form in ("is_{}", "make_{}"))
    for dtype, tag in {
        np.complex64: "c32vector",
        np.float32: "f32vector",
        np.uint8: "u8vector",
        np.complex128: "c64vector",
        np.float64: "f64vector",
        np.int32: "s32vector",
    }.items()
}


_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def array_at(capsule: object, dtype: np.dtype[Any], length: int) -> NDArray[Any]:
    """An array over the memory that GNU Radio's bindings point to."""
    data, shape = (_capsule_address(capsule, None), False), (length, *dtype.shape)
    interface = {"data": data, "typestr": dtype.base.str, "shape": shape, "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def _contents(vector: Pmt, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A uniform vector's own memory, valid while it lives. The bindings copy through lists."""
    if not (length := pmt.length(vector)):
        return np.empty(0, dtype)
    return array_at(pmt.uniform_vector_writable_elements(vector, 0), dtype, length)


def to_pmt(value: Any) -> Pmt:
    """As `pmt.to_pmt`, but far quicker for arrays. Bytes become a u8vector."""
    if isinstance(value, bytes):
        value = np.frombuffer(value, np.uint8)
    if isinstance(value, np.ndarray):
        vector = _VECTORS[value.dtype][1](value.size, 0)
        _contents(vector, value.dtype)[:] = value.ravel()
        return vector
    if isinstance(value, Mapping):
        result = pmt.make_dict()
        for key, item in value.items():
            result = pmt.dict_add(result, pmt.intern(key), to_pmt(item))
        return result
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


def from_pmt(value: Pmt) -> Any:
    """The reverse of `to_pmt`. A uniform vector becomes an array, and a PDU (metadata, array)."""
    if pmt.is_uniform_vector(value):
        for dtype, (matches, _) in _VECTORS.items():
            if matches(value):
                return _contents(value, dtype).copy()
    elif pmt.is_pair(value) and pmt.is_uniform_vector(pmt.cdr(value)):
        return from_pmt(pmt.car(value)) or {}, from_pmt(pmt.cdr(value))
    elif pmt.is_pair(value) and pmt.is_dict(value):
        result = {}
        while pmt.is_pair(value):
            item, value = pmt.car(value), pmt.cdr(value)
            result[pmt.to_python(pmt.car(item))] = from_pmt(pmt.cdr(item))
        return result
    return pmt.to_python(value)


def read_vector(message: Pmt) -> tuple[Any, NDArray[Any]]:
    """The metadata and the values of a PDU, or of a bare vector. Both are still to be checked."""
    content = from_pmt(message)
    metadata, values = content if isinstance(content, tuple) else ({}, content)
    return metadata, np.asarray(values)


def make_pdu(metadata: Mapping[str, Any], vector: Any) -> Pmt:
    """A standard PDU from a dict and an array or bytes."""
    return pmt.cons(to_pmt(metadata), to_pmt(vector))
