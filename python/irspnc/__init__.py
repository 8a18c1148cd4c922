"""Physical-layer network coding helped by an intelligent reflecting surface.

The library is in `irspnc.model`, `irspnc.optimize`, `irspnc.waveform`, `irspnc.files` and
`irspnc.study`, none of which needs GNU Radio. `from gnuradio import irspnc` gives the blocks.
"""

from irspnc.errors import InputError, RunError

__version__ = "0.1.0"
__all__ = ["InputError", "RunError", "__version__"]
