"""The symbol-level GNU Radio blocks."""

from irspnc.blocks.guard import exit_if_failed, raise_if_failed

__all__ = ["exit_if_failed", "raise_if_failed"]
