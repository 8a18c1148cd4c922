"""Phase solvers and surface training: arrays in, arrays out."""

from irspnc.model.design import Design
from irspnc.optimize.solvers import Solution, choose_phases, search_states, solve

__all__ = ["Design", "Solution", "choose_phases", "search_states", "solve"]
