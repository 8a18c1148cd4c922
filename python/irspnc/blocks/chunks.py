"""Makes calls of work() few and cheap: a call costs the same however little it does."""

from __future__ import annotations

import ctypes
import threading
from typing import Any

from numpy.typing import NDArray

from gnuradio import gr

BUFFER_ITEMS = 2**19

Streams = list[NDArray[Any]]
"""What work() gets: an array for each port."""


def use_large_buffers(block: Any, outputs: int) -> None:
    """Ask for large output buffers. Companion's Minoutbuf overrides it."""
    for port in range(outputs):
        block.set_min_output_buffer(port, BUFFER_ITEMS)


class ChunkedBlock(gr.sync_block):
    """A sync block with large buffers on its `ports` outputs, which it fills half at a time."""

    def __init__(self, name: str, inputs: Any, outputs: Any, ports: int) -> None:
        gr.sync_block.__init__(self, name, inputs, outputs)
        use_large_buffers(self, ports)
        self._ports = ports
        self._held: tuple[int, int] | None = None

    def start(self) -> bool:
        # Waking for every scrap of free space would cut the stream ever finer. Unlike an output
        # multiple, this asks nothing of the input, so the last symbols still pass.
        sizes = [self.max_output_buffer(port) for port in range(self._ports)]
        self.set_min_noutput_items(min((size for size in sizes if size > 0), default=0) // 2)
        # GNU Radio makes and destroys a Python thread state around every call into a block, and
        # each time that maps and unmaps memory. Holding a reference to it makes the first one last.
        self._held = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        return True

    def stop(self) -> bool:
        if self._held and self._held[0] == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._held[1])
        self._held = None
        return True
