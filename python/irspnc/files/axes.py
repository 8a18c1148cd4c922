"""Works out, from their shapes, which axis of each channel array is which.

An order is a string of letters: r for realisations, e for elements, a for antennas and s for
sources. The three arrays are Hui, Hir and Hur, in that order throughout.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from irspnc.limits import MAX_ANTENNAS

SOURCES = 2
MATRICES = ("es", "ae", "as")  # rows and columns in Hir diag(v) Hui + Hur

Shape = tuple[int, ...]
Orders = tuple[str, ...]


def sizes(shapes: Sequence[Shape], orders: Orders) -> dict[str, int] | None:
    """The length of each named axis, or None if the shapes contradict these orders."""
    found = {"s": SOURCES}
    for shape, order, matrix in zip(shapes, orders, MATRICES, strict=False):
        if len(shape) > len(order):
            return None
        lengths = dict(itertools.zip_longest(order, shape, fillvalue=1))
        # An array with one realisation serves them all: a fixed link beside a fading one.
        shared = "r" if lengths.get("r", 1) != 1 else ""
        for letter in matrix + shared:
            if found.setdefault(letter, lengths.get(letter, 1)) != lengths.get(letter, 1):
                return None
    return {"r": 1, **found} if found["a"] <= MAX_ANTENNAS else None


def _choices(shape: Shape, matrix: str) -> list[str]:
    letters = matrix + "r" if len(shape) > 2 else matrix
    return ["".join(order) for order in itertools.permutations(letters)]


def _is_usual(orders: Orders) -> bool:
    """Matrices as in the formula, stacked all on the last axis (MATLAB) or all on the first."""
    pairs = list(zip(orders, MATRICES, strict=False))
    return any(
        all(order in (matrix, stack.format(matrix)) for order, matrix in pairs)
        for stack in ("{}r", "r{}")
    )


def _moves(shape: Shape, order: str) -> str:
    """The part of an order that changes the result: axes of length 1 can be anywhere."""
    return "".join(letter for letter, length in zip(order, shape, strict=False) if length > 1)


def _direct_is_settled(orders: Orders) -> bool:
    """Whether to trust a square Hur as antennas by sources, which its shape cannot show.

    If both hops are transposed it may well be too, so then we do not.
    """
    to_surface, from_surface, direct = (order.replace("r", "") for order in orders)
    return direct == MATRICES[2] and (to_surface == MATRICES[0] or from_surface == MATRICES[1])


def possible_orders(shapes: Sequence[Shape], given: Sequence[str | None]) -> list[Orders]:
    """Every distinct reading of two or three arrays; exactly one if the shapes settle it.

    `given` holds the order that the user stated for each array, or None.
    """
    choices = [
        [order] if order else _choices(shape, matrix)
        for shape, order, matrix in zip(shapes, given, MATRICES, strict=False)
    ]
    fitting = [orders for orders in itertools.product(*choices) if sizes(shapes, orders)]
    if usual := [orders for orders in fitting if _is_usual(orders)]:
        fitting = usual
    elif len(shapes) == 3 and len({orders[:2] for orders in fitting}) == 1:
        fitting = [orders for orders in fitting if _direct_is_settled(orders)] or fitting
    distinct = {tuple(map(_moves, shapes, orders)): orders for orders in reversed(fitting)}
    return list(distinct.values())[::-1]
