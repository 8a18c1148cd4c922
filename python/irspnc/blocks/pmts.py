"""Python values to PMTs and back. Arrays become flat uniform vectors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

Pmt = Any

_VECTORS = {
    np.dtype(dtype): tuple(
        getattr(pmt, form.format(tag)) for form in ("is_{}", "init_{}", "{}_elements")
    )
    for dtype, tag in {
        np.complex64: "c32vector",
        np.float32: "f32vector",
        np.uint8: "u8vector",
        np.complex128: "c64vector",
        np.float64: "f64vector",
        np.int32: "s32vector",
    }.items()
}


def to_pmt(value: Any) -> Pmt:
    """As `pmt.to_pmt`, but several times quicker for arrays. Bytes become a u8vector."""
    if isinstance(value, bytes):
        return pmt.init_u8vector(len(value), list(value))
    if isinstance(value, np.ndarray):
        return _VECTORS[value.dtype][1](value.size, value.ravel().tolist())
    if isinstance(value, Mapping):
        result = pmt.make_dict()
        for key, item in value.items():
            result = pmt.dict_add(result, pmt.intern(key), to_pmt(item))
        return result
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


def from_pmt(value: Pmt) -> Any:
    """The reverse of `to_pmt`. A uniform vector becomes an array, and a PDU (metadata, array)."""
    if pmt.is_uniform_vector(value):
        for dtype, (matches, _, elements) in _VECTORS.items():
            if matches(value):
                return np.fromiter(elements(value), dtype, pmt.length(value))
    elif pmt.is_pair(value) and pmt.is_uniform_vector(pmt.cdr(value)):
        return from_pmt(pmt.car(value)) or {}, from_pmt(pmt.cdr(value))
    elif pmt.is_pair(value) and pmt.is_dict(value):
        result = {}
        while pmt.is_pair(value):
            item, value = pmt.car(value), pmt.cdr(value)
            result[pmt.to_python(pmt.car(item))] = from_pmt(pmt.cdr(item))
        return result
    return pmt.to_python(value)


def make_pdu(metadata: Mapping[str, Any], vector: Any) -> Pmt:
    """A standard PDU from a dict and an array or bytes."""
    return pmt.cons(to_pmt(metadata), to_pmt(vector))
