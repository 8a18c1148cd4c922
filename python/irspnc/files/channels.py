"""Channels from a user's file: SimRIS output, a MATLAB or Octave workspace, or a NumPy archive."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from irspnc.errors import InputError
from irspnc.files import axes
from irspnc.files.arrays import Variable, open_variables
from irspnc.files.arrays.variable import MAX_ENTRIES, listing
from irspnc.files.inputs import StrPath
from irspnc.limits import MAX_ANTENNAS, MAX_ELEMENTS
from irspnc.model.arrays import ComplexArray
from irspnc.model.cascade import Cascade

MAX_GAIN = 1e12  # of one entry: far past any real link, and its square still fits single precision

# The paper's names come first: in its workspace H, G and D are the channel, combiner and so on.
_KNOWN_NAMES = (("Hui", "Hir", "Hur"), ("to_surface", "from_surface", "direct"), ("H", "G", "D"))
_HOPELESS_DB, _USEFUL_DB = -3.0, 12.0  # received SNR of the weaker source, at best

_log = logging.getLogger(__name__)


class _Link(NamedTuple):
    variable: Variable
    order: str | None = None


def _fold(name: str) -> str:
    return name.replace("_", "").casefold()


def _find(variables: Mapping[str, Variable], name: str) -> Variable | None:
    if name in variables:
        return variables[name]
    alike = [variable for key, variable in variables.items() if _fold(key) == _fold(name)]
    if len(alike) > 1:
        raise InputError(
            f"{alike[0].path} holds {listing(alike)}, and any could be {name}: name the variables"
            " with --channel-names"
        )
    return alike[0] if alike else None


def _named_links(path: StrPath, variables: Mapping[str, Variable], names: str) -> list[_Link]:
    entries = [entry.strip().partition(":") for entry in names.split(",")]
    if len(entries) not in (2, 3):
        raise InputError(
            f"--channel-names is {names!r}: give TO_SURFACE,FROM_SURFACE,DIRECT, or the first two"
        )
    links = []
    for (name, _, order), matrix in zip(entries, axes.MATRICES, strict=False):
        variable = _find(variables, name)
        if variable is None:
            raise InputError(
                f"{path} has no variable {name!r}: choose from {listing(variables.values())}"
            )
        if order and sorted(order) not in (sorted(matrix), sorted(matrix + "r")):
            raise InputError(
                f"the axes of {name} are given as {order!r}: put the letters {matrix}r in the order"
                " of its axes (e elements, a antennas, s sources, r realisations, if it has them)"
            )
        links.append(_Link(variable, order or None))
    return links


def _known_links(path: StrPath, variables: Mapping[str, Variable]) -> list[_Link]:
    for *hop_names, direct_name in _KNOWN_NAMES:
        hops = [_find(variables, name) for name in hop_names]
        if None in hops:
            continue
        direct = _find(variables, direct_name)
        if direct is None and len(variables) > 2:
            _log.warning(
                "%s has no %s, so the direct path is taken as blocked; if it has another name,"
                " give --channel-names",
                path,
                direct_name,
            )
        return [_Link(variable) for variable in (*hops, direct) if variable]
    has_struct = any("struct" in variable.kind for variable in variables.values())
    raise InputError(
        f"{path} holds {listing(variables.values())}, but neither H and G nor Hui and Hir: "
        + ("save the struct's fields with save -struct, or " if has_struct else "")
        + "name the variables with --channel-names TO_SURFACE,FROM_SURFACE,DIRECT"
    )


def _shape(link: _Link) -> axes.Shape:
    shape = link.variable.shape
    while len(shape) > 3 and shape[-1] == 1:
        shape = shape[:-1]
    return shape


def _settle(path: StrPath, links: Sequence[_Link]) -> axes.Orders:
    readings = axes.possible_orders([_shape(link) for link in links], [o for _, o in links])
    shown = listing(link.variable for link in links)
    if not readings:
        raise InputError(
            f"{path}: the shapes of {shown} do not fit together: they must be elements x 2 sources,"
            f" antennas x elements and antennas x 2 sources, with at most {MAX_ANTENNAS} antennas"
            " and the same number of realisations on a third axis"
        )
    if len(readings) > 1:
        first, second = (
            ",".join(f"{link.variable.name}:{o}" for link, o in zip(links, orders, strict=True))
            for orders in readings[:2]
        )
        raise InputError(
            f"{path}: the shapes of {shown} do not settle which axis is which: say it with"
            f" --channel-names {first} or {second}, for example (e elements, a antennas, s sources,"
            " r realisations)"
        )
    return readings[0]


def _check_sizes(path: StrPath, sizes: Mapping[str, int]) -> None:
    if min(sizes.values()) == 0:
        raise InputError(f"{path}: the channel arrays are empty: save at least one realisation")
    if sizes["e"] > MAX_ELEMENTS:
        raise InputError(f"{path} has {sizes['e']} elements: the limit is {MAX_ELEMENTS}")
    if math.prod(sizes.values()) > MAX_ENTRIES:
        raise InputError(
            f"{path} has {sizes['r']} realisations of {sizes['e']} elements, past the limit of"
            f" {MAX_ENTRIES} reflected paths in all: split it"
        )


def _load(link: _Link, order: str, matrix: str, realisations: int) -> ComplexArray:
    """The array as (realisations, rows, columns)."""
    values = link.variable.load()
    if max(np.abs(values.real).max(), np.abs(values.imag).max()) > MAX_GAIN:
        raise InputError(
            f"{link.variable.path}: {link.variable} has gains above {MAX_GAIN:g}: rescale it"
        )
    order = order if "r" in order else order + "r"
    values = values.reshape((*_shape(link), 1, 1, 1)[:3])
    values = values.transpose([order.index(letter) for letter in "r" + matrix])
    return np.broadcast_to(values.astype(complex, copy=False), (realisations, *values.shape[1:]))


def _is_blocked(direct: Variable) -> bool:
    return direct.size == 0 or not direct.load().any()


def read_channels(path: StrPath, names: str | None = None) -> Cascade:
    """The channels in a .npz or .mat file, one fade for each realisation.

    The channel is `from_surface diag(v) to_surface + direct`, with no conjugate. The variables are
    SimRIS's H, G and D or the paper's Hui, Hir and Hur, in any letter case. `names` gives others,
    as "TO_SURFACE,FROM_SURFACE,DIRECT"; each may add the order of its axes, as in "H:esr".
    """
    with open_variables(path) as variables:
        links = _named_links(path, variables, names) if names else _known_links(path, variables)
        for link in links:
            link.variable.require_numbers()
        if len(links) == 3 and _is_blocked(links[2].variable):
            del links[2]
        orders = _settle(path, links)
        sizes = axes.sizes([_shape(link) for link in links], orders)
        assert sizes  # these orders were chosen because they fit
        _check_sizes(path, sizes)
        arrays = [
            _load(link, order, matrix, sizes["r"])
            for link, order, matrix in zip(links, orders, axes.MATRICES, strict=False)
        ]
    return Cascade.from_hops(*arrays)


def snr_warning(cascade: object, snr_db: float) -> str | None:
    """A line for the user if path loss leaves no usable signal at this transmit SNR, else None."""
    if not isinstance(cascade, Cascade):
        return None
    # With every path in phase at every antenna: no setting of the surface does better.
    amplitude = np.abs(cascade.direct) + np.abs(cascade.reflected).sum(axis=1)
    gain = float(np.median((amplitude**2).sum(axis=1).min(axis=1)))
    if gain == 0:
        return "one source has no path to the relay in these channels, so no SNR will serve"
    gain_db = 10 * math.log10(gain)
    if snr_db + gain_db > _HOPELESS_DB:
        return None
    return (
        f"these channels have a gain of {gain_db:.0f} dB at best, so at --snr {snr_db:g} the relay"
        " hears mostly noise. The SNR is that before path loss:"
        f" try --snr {round(_USEFUL_DB - gain_db)}"
    )
