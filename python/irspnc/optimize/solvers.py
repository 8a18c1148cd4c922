"""Every way of choosing phases, behind one interface."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irspnc.choices import OBJECTIVES
from irspnc.errors import InputError, require_choice
from irspnc.model.arrays import ComplexArray, FloatArray, IntArray
from irspnc.model.cascade import Cascade
from irspnc.model.design import Design
from irspnc.model.modulation import bits_per_symbol
from irspnc.model.noise import Stream
from irspnc.model.surface import least_amplitude, quantize, reflection, state_phases
from irspnc.optimize.ascent import ascend
from irspnc.optimize.search import search

_PAPER = Design()


@dataclass(frozen=True, eq=False)
class Solution:
    """Phases (fades, elements) in radians, and for each fade whether its solver converged."""

    phases: FloatArray
    converged: NDArray[np.bool_]


def solve(
    cascade: Cascade,
    noise_power: float,
    design: Design = _PAPER,
    first_fade: int = 0,
    link: str = "relay",
) -> Solution:
    """Choose the phases for each fade of `cascade`, from 0 to 2 pi.

    With one source, every objective and solver maximises its power. `first_fade` and `link` pick
    the random phases; any other result depends on its own fade alone.
    """
    _require_problem(cascade, noise_power)
    design.require_elements(cascade.elements)
    shape = cascade.fades, cascade.elements
    converged = np.ones(cascade.fades, bool)
    if design.phases == "none":
        raise InputError("with no surface there are no phases to choose: use the direct paths")
    if design.objective == "xor":
        noise_power *= bits_per_symbol(design.modulation)  # a bit has only its share of the power

    if design.phases == "random":
        stream = Stream(design.seed, f"{link} phases")
        coefficients = stream.normal(first_fade * shape[1], shape[0] * shape[1]).reshape(shape)
    elif design.phases == "optimal" and design.bits:
        angles = state_phases(design.bits)
        states = reflection(angles, design.element_loss)
        return Solution(
            angles[search_states(cascade, noise_power, states, design.objective)], converged
        )
    elif design.solver == "sdp" and cascade.sources == 2:
        from irspnc.optimize.sdp import solve_fade  # CVXPY takes a second to import

        coefficients = np.empty(shape, complex)
        for fade, paths in enumerate(zip(cascade.direct, cascade.reflected, strict=True)):
            coefficients[fade], converged[fade] = solve_fade(*paths, noise_power)
    else:
        least = least_amplitude(design.element_loss)
        coefficients, converged = ascend(*_problem(cascade, noise_power, design.objective), least)

    # In double precision: NumPy's last bit can depend on where in memory an array lies.
    phases = np.angle(coefficients.astype(complex))
    if design.bits or design.phases == "quantized":
        return Solution(quantize(phases, design.bits or 1), converged)
    return Solution(np.where(phases < 0, phases + 2 * np.pi, phases), converged)


def choose_phases(cascade: Cascade, noise_power: float, design: Design = _PAPER) -> FloatArray:
    """`solve`'s phases alone.

    >>> one = Cascade(direct=[[[1]]], reflected=[[[[1j]], [[-1]]]])
    >>> choose_phases(one, 1.0).round(1).tolist()
    [[4.7, 3.1]]
    """
    return solve(cascade, noise_power, design).phases


def search_states(
    cascade: Cascade, noise_power: float, states: ComplexArray, objective: str = "mse"
) -> IntArray:
    """For each fade and element, the index of its best coefficient among `states`.

    The states may have any amplitudes and phases. The search is local, from many starts: it almost
    always finds the best of all on small surfaces, but gives no guarantee.
    """
    _require_problem(cascade, noise_power)
    require_choice("objective", objective, OBJECTIVES)
    states = np.array(states, np.complex64)
    if states.ndim != 1 or not states.size or not np.isfinite(states).all():
        raise InputError("the states must be a list of finite complex coefficients")
    return search(*_problem(cascade, noise_power, objective), states)


def _require_problem(cascade: Cascade, noise_power: float) -> None:
    if cascade.sources not in (1, 2) or not cascade.elements or not cascade.antennas:
        raise InputError(
            f"cannot solve for {cascade.sources} sources, {cascade.antennas} antennas and"
            f" {cascade.elements} elements: give one or two sources, and at least one of the others"
        )
    if not 0 < noise_power < np.inf:
        raise InputError(f"the noise power is {noise_power}: give a positive number")


def _problem(
    cascade: Cascade, noise_power: float, objective: str
) -> tuple[ComplexArray, ComplexArray, float, int]:
    """The kernels' arguments: writable single precision always, so that one compilation serves."""
    direct, reflected, scale = cascade.direct, cascade.reflected, 1.0
    if reflected.dtype != np.complex64:
        # A power of two, so that a fade's result does not depend on the others beside it.
        peak = max(np.abs(paths).max(initial=1e-150) for paths in (direct, reflected))
        scale = 2.0 ** -np.round(np.log2(peak))
    direct, reflected = ((paths * scale).astype(np.complex64) for paths in (direct, reflected))
    return direct, reflected, float(noise_power * scale**2), OBJECTIVES.index(objective)
