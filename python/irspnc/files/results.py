"""The results table of a sweep: plain CSV, one row for each point, with all of its settings."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from irspnc.errors import InputError
from irspnc.files.text import Table, read_csv, write_csv
from irspnc.model.outcome import NODES

__all__ = ["read_results", "write_results"]

FORMAT = "irspnc-sweep-1"

Record = dict[str, Any]
"""A point as `sweep --json` prints it. Any other key is a column of the user's own."""

_RATE = {"errors": int, "bits": int, "ber": float, "ci95_low": float, "ci95_high": float}
_COLUMNS: dict[str, type] = {
    **dict.fromkeys(["snr", "destination_snr"], float),
    "elements": int,
    **dict.fromkeys(["phases", "solver", "objective"], str),
    "bits": int,
    "detector": str,
    **{f"{n}_{name}": kind for n in NODES for name, kind in {**_RATE, "theory": float}.items()},
    "throughput": float,
    **dict.fromkeys(["fades", "unconverged"], int),
    **dict.fromkeys(["stopped", "theory_note", "modulation", "topology", "scheme"], str),
    **dict.fromkeys(["broadcast", "surfaces", "gains"], str),
    **dict.fromkeys(["panels", "antennas", "latency", "coherence", "seed"], int),
    **dict.fromkeys(["rician", "element_loss", "csi_error", "doppler"], float),
    **dict.fromkeys(["channels", "phase_table"], str),
    "precision": float,
    "max_fades": int,
    **dict.fromkeys(["until", "format"], str),
}
_MAY_BE_EMPTY = {"theory_note", "gains", "csi_error", "channels", "phase_table"} | {
    f"{node}_theory" for node in NODES
}


def write_results(path: str | os.PathLike[str], records: Sequence[Record]) -> None:
    """Write points, atomically."""
    rows = [_flatten(record) for record in records]
    header = list(dict.fromkeys([*_COLUMNS, *(name for row in rows for name in row)]))
    write_csv(path, [header, *([row.get(name) for name in header] for row in rows)])


def read_results(path: str | os.PathLike[str]) -> list[Record]:
    """The points in a results table, even one that has been through a spreadsheet."""
    table = read_csv(path)
    given = [cell.strip() for cell in table.rows[0].cells] if table.rows else []
    header = [name.lower() if name.lower() in _COLUMNS else name for name in given]
    if "format" not in header:
        raise InputError(
            f"{path} is not a sweep's results, whose first row names the columns: choose another"
            " file, or remove what stands above that row"
        )
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path} has two columns named {twice[0]!r}: remove or rename one")
    records = []
    for row in table.rows[1:]:
        where = f"{path}, line {row.line}"
        names = header + [""] * (len(row.cells) - len(header))
        cells = {
            name or f"column {number}": cell.strip()
            for number, (name, cell) in enumerate(zip(names, row.cells, strict=False), 1)
            if name or cell.strip()
        }
        if cells.get("format", "").lower() != FORMAT:
            raise InputError(
                f"{where}: the format is {cells.get('format', '')!r}, and this release reads"
                f" {FORMAT!r}: remove a row that is not a point, or upgrade"
            )
        typed = {name: _value(table, where, name, cells.get(name)) for name in _COLUMNS}
        records.append(_nest({**cells, **typed}))
    return records


def _value(table: Table, where: str, name: str, cell: str | None) -> Any:
    kind = _COLUMNS[name]
    if cell is None or not (cell or name in _MAY_BE_EMPTY):
        raise InputError(f"{where}: {name} is missing: restore it, or remove the row")
    if not cell or kind is str:
        as_typed = name == "theory_note" or (":" in cell and cell[:7].lower() != "sha256:")
        return (cell if as_typed else cell.lower()) or None  # a plug-in's name keeps its case
    if kind is int and cell.isascii() and cell.isdigit() and len(cell) < 30:
        return int(cell)
    number = table.number(cell)
    if number is None or number - number != 0 or (kind is int and not number.is_integer()):
        raise InputError(
            f"{where}: {name} is {cell!r}, not a number: restore it, or remove the row"
        )
    return kind(number)


def _flatten(record: Record) -> Record:
    row = {name: value for name, value in record.items() if name not in (*NODES, "theory")}
    for node in NODES:
        rate = record[node]
        values = rate["errors"], rate["bits"], rate["ber"], *rate["ci95"], record["theory"][node]
        row.update(zip((f"{node}_{name}" for name in (*_RATE, "theory")), values, strict=True))
    return {**row, "format": FORMAT}


def _nest(row: Record) -> Record:
    del row["format"]
    row["gains"] = row["gains"] or ""
    row["theory"] = {node: row.pop(f"{node}_theory") for node in NODES}
    for node in NODES:
        errors, bits, ber, *interval = (row.pop(f"{node}_{name}") for name in _RATE)
        row[node] = {"errors": errors, "bits": bits, "ber": ber, "ci95": interval}
    return row
