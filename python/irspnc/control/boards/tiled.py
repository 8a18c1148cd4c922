"""Several boards of one kind, side by side, as one surface."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from irspnc.control.boards.base import Board
from irspnc.model.arrays import ByteArray


class TiledBoard(Board):
    """`grid` has the boards by rows, as seen from the front.

    The elements go by rows from the top left of the whole; or board after board, if the driver
    gives no `shape`. `places` says where each board's elements are in the whole.
    """

    def __init__(self, grid: Sequence[Sequence[Board]]) -> None:
        self.tiles = [tile for row in grid for tile in row]
        first = self.tiles[0]
        super().__init__(", ".join(tile.port for tile in self.tiles), first.timeout)
        self.elements = len(self.tiles) * first.elements
        self.bits, self.pitch = first.bits, first.pitch
        places = np.arange(self.elements)
        if first.shape:
            (rows, columns), down, across = first.shape, len(grid), len(grid[0])
            self.shape = (down * rows, across * columns)
            places = places.reshape(down, rows, across, columns).swapaxes(1, 2)
        self.places = places.reshape(len(self.tiles), first.elements)

    def open(self) -> None:
        for tile in self.tiles:
            tile.open()

    def write(self, states: ByteArray) -> None:
        # Each board has its own line, so together they take as long as one.
        with ThreadPoolExecutor(len(self.tiles)) as pool:
            list(pool.map(lambda tile, part: tile.write(part), self.tiles, states[self.places]))

    def close(self) -> None:
        with contextlib.ExitStack() as stack:
            for tile in self.tiles:
                stack.callback(tile.close)
