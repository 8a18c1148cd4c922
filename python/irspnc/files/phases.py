"""Tables of surface phases, one row for each setting: CSV, .npy, .mat and hex patterns."""

from __future__ import annotations

import io
import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irspnc.errors import InputError, require_choice
from irspnc.files.arrays import Variable, open_variables
from irspnc.files.arrays.variable import listing
from irspnc.files.atomic import write_bytes
from irspnc.files.inputs import StrPath
from irspnc.files.patterns import from_hex, to_hex
from irspnc.files.phase_csv import PHASE_WORD, phases_in_table, stated_unit
from irspnc.files.text import parse_csv, read_text, write_csv
from irspnc.limits import MAX_ELEMENTS
from irspnc.model.arrays import FloatArray

UNITS = ("rad", "deg")
SUFFIXES = (".csv", ".npy", ".mat", ".hex")

_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5")
_ROUNDING = 1e-2  # a table saved with two decimals is still within this of what it meant

_log = logging.getLogger(__name__)


def _choose_variable(path: StrPath, variables: Mapping[str, Variable]) -> Variable:
    found = list(variables.values())
    named = [variable for variable in found if PHASE_WORD.search(variable.name)]
    in_radians = [variable for variable in named if stated_unit(variable.name) == "rad"]
    for candidates in (found, named, in_radians):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"{path} holds {listing(found)}: save the table in it as phases_rad or phases_deg"
    )


def _read_array(path: StrPath) -> tuple[NDArray[Any], str | None]:
    with open_variables(path) as variables:
        variable = _choose_variable(path, variables)
        values = variable.load()
    if values.dtype.kind != "c":
        return values, stated_unit(variable.name)
    if (np.abs(np.abs(values) - 1) > _ROUNDING).any():
        raise InputError(
            f"{path}: {variable} is complex but not of magnitude 1: save the angles of its entries"
        )
    return np.angle(values), "rad"


def _read_patterns(path: StrPath, text: str) -> FloatArray:
    rows: list[NDArray[np.uint8]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or re.match(r"\s*#(?!0x)", line, re.IGNORECASE):
            continue
        try:
            rows.append(from_hex(line))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        if len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"{path}, line {number}, has {len(rows[-1])} elements and the first pattern"
                f" {len(rows[0])}: give every pattern the same number of digits"
            )
    return np.pi * np.array(rows, float)


def _read(path: StrPath, elements: int | None) -> tuple[NDArray[Any], str | None]:
    """The numbers in the file, and their unit if it states one."""
    suffix = Path(path).suffix.lower()
    if suffix in _ARRAY_SUFFIXES:
        return _read_array(path)
    text = read_text(path)
    if suffix == ".hex" or re.match(r"\s*[!#]?0x", text, re.IGNORECASE):
        return _read_patterns(path, text), "rad"
    return phases_in_table(path, parse_csv(text, path), elements)


def _as_rows(path: StrPath, values: NDArray[Any], elements: int | None) -> NDArray[Any]:
    if values.size == 0:
        raise InputError(f"{path} holds no phases: give one for each element")
    shape = " x ".join(map(str, values.shape))
    if values.ndim > 2:
        raise InputError(f"{path} holds {shape} phases: save them as rows of elements")
    table = np.atleast_2d(values)
    rows, columns = table.shape
    if columns == 1 and elements in (None, rows):
        table = table.T
    elif rows == columns != elements == table.size:
        _log.warning("reading the %s phases in %s as one surface, row by row", shape, path)
        table = table.reshape(1, -1)
    elif elements not in (None, columns):
        fix = "transpose it" if rows == elements else "give one phase for each element in every row"
        raise InputError(
            f"{path} holds {shape} phases and the surface has {elements} elements: {fix}"
        )
    if table.shape[1] > MAX_ELEMENTS:
        raise InputError(f"{path} has {table.shape[1]} elements: the limit is {MAX_ELEMENTS}")
    return table


def _unit(path: StrPath, values: NDArray[Any], stated: str | None, given: str | None) -> str:
    if stated and given and stated != given:
        raise InputError(f"{path} says that it is in {stated}: leave out --phase-unit {given}")
    if known := stated or given:
        return known
    largest = np.abs(values).max()
    if largest > 2 * np.pi + _ROUNDING:
        raise InputError(
            f"{path} states no unit, and {largest:g} is more than a turn in radians:"
            " give --phase-unit deg or --phase-unit rad"
        )
    if largest and (values == np.round(values)).all():
        raise InputError(
            f"{path} states no unit and holds only whole numbers, like states rather than phases:"
            " write them in degrees and give --phase-unit deg, or give --phase-unit rad"
        )
    _log.warning("%s states no unit: reading it as radians (--phase-unit says otherwise)", path)
    return "rad"


def read_phases(
    path: StrPath, *, elements: int | None = None, unit: str | None = None
) -> FloatArray:
    """Phases in radians, (rows, elements), from a CSV, .npy, .npz, .mat or hex file.

    `unit` is "rad" or "deg", for a file that states none. Given `elements`, a table of another
    size is refused, and a square grid of that many is one surface. So is a single column.
    """
    if unit is not None:
        require_choice("phase unit", unit, UNITS)
    values, stated = _read(path, elements)
    table = np.ascontiguousarray(_as_rows(path, values, elements), float)
    return np.radians(table) if _unit(path, table, stated, unit) == "deg" else table


def phase_format(path: StrPath, unit: str) -> str:
    """The suffix that chooses how `write_phases` writes this file; an InputError if none does."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"cannot tell a format from {path}: end the name in {', '.join(SUFFIXES)}")
    # A .npy file has no place for a unit but its name.
    if suffix == ".npy" and (named := stated_unit(Path(path).stem)) not in (None, unit):
        raise InputError(f"{path} would hold {unit}: rename it, or give --phase-unit {named}")
    return suffix


def _patterns(table: FloatArray) -> bytes:
    if (np.abs(np.sin(table)) > _ROUNDING).any():
        raise InputError("a hex pattern holds only phases of 0 and pi: optimise with --bits 1")
    return "".join(f"!0x{to_hex(np.cos(row) < 0)}\n" for row in table).encode()


def write_phases(
    path: StrPath, phases: ArrayLike, *, unit: str = "rad", inputs: Iterable[StrPath] = ()
) -> None:
    """Write radians, (rows, elements) or (elements,), in `unit` and the format of the suffix.

    The file is written atomically, and never over one of `inputs`.
    """
    require_choice("phase unit", unit, UNITS)
    suffix = phase_format(path, unit)
    table = np.atleast_2d(np.asarray(phases, float))
    if table.ndim != 2 or table.size == 0 or not np.isfinite(table).all():
        raise InputError(f"phases of shape {table.shape}: give finite radians, (rows, elements)")
    values = np.degrees(table) if unit == "deg" else table
    if suffix == ".csv":
        header = [f"phase_{element + 1}_{unit}" for element in range(table.shape[1])]
        write_csv(path, [header, *values.tolist()], inputs=inputs)
        return
    # In memory first: NumPy and SciPy would report a full disk in words of their own.
    content = io.BytesIO()
    if suffix == ".hex":
        content.write(_patterns(table))
    elif suffix == ".npy":
        np.save(content, values)
    else:
        from scipy.io import savemat

        savemat(content, {f"phases_{unit}": values})
    write_bytes(path, content.getvalue(), inputs=inputs)
