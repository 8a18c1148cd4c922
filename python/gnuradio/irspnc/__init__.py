"""The blocks of gr-irspnc, where GNU Radio's users look for them."""

from irspnc import blocks as _symbols
from irspnc.blocks import *  # noqa: F403

__all__ = [*_symbols.__all__]
