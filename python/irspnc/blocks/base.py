"""What every block does, whatever it computes."""

from __future__ import annotations

import logging
from typing import Any

from gnuradio import gr
from irspnc.blocks.guard import announce
from irspnc.blocks.owners import keep
from irspnc.blocks.setters import with_whole_numbers

_log = logging.getLogger("irspnc")


class Block(gr.gateway.gateway_block):
    """Comes first among a block's bases, before the kind of GNU Radio block that it is."""

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = with_whole_numbers(cls.__init__)  # type: ignore[method-assign]

    def to_basic_block(self) -> Any:
        """What GNU Radio connects. The flowgraph that asks for it keeps this block alive."""
        keep(self)
        return super().to_basic_block()

    def _ignore(self, port: str, fault: object) -> None:
        _log.warning("%s ignored a message on its %s port: %s", self.name(), port, fault)

    def _on_failure(self, error: Exception) -> None:
        announce(self, self.name(), error)
