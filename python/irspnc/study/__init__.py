"""Sweeps, the paper's figures, and plots."""

from irspnc.study.points import Point, Stopping
from irspnc.study.sweeps import sweep

__all__ = ["Point", "Stopping", "sweep"]
