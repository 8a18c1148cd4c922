"""The blocks of gr-irspnc, where GNU Radio's users look for them."""

from irspnc.cli._checks import numpy_conflict as _numpy_conflict

if _conflict := _numpy_conflict("gnuradio"):
    raise ImportError(_conflict)

from irspnc import blocks as _symbols
from irspnc.blocks import *  # noqa: F403
from irspnc.blocks import packet as _packets
from irspnc.blocks import radio as _radios
from irspnc.blocks.packet import *  # noqa: F403
from irspnc.blocks.radio import *  # noqa: F403

__all__ = []
__all__ += _symbols.__all__
__all__ += _packets.__all__
__all__ += _radios.__all__
