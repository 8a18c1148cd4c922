"""Drivers for surface boards. To add one, subclass `Board` and name it in the testbed file."""

from irspnc.control.boards.base import Board, BoardError
from irspnc.control.boards.open_source_ris import OpenSourceRIS

__all__ = ["Board", "BoardError", "OpenSourceRIS"]
