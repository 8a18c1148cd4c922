"""The fast solver for continuous phases: projected gradient with momentum, from sixteen starts.

With the combiner eliminated the objective is smooth in v, and a step costs O(M). The starts run
side by side in vector lanes, each with a step size of its own.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from irspnc.kernels import simd, simd_math
from irspnc.kernels.jit import inline, kernel
from irspnc.kernels.simd import LANES, Pair, Vector
from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.model.noise import threefry
from irspnc.model.surface import LOSS_PHASE, LOSS_STEEPNESS
from irspnc.optimize.objectives import (
    TINY,
    Goal,
    best_lane,
    choose,
    combine,
    evaluate,
    get,
    normalise,
    power,
    pull,
    put,
    work_array,
)

_MAX_STEPS = 1000
_PATIENCE = 8  # steps in which the best score must gain _TOLERANCE
_TOLERANCE = 1e-4
_MOMENTUM = 0.8
_LOSS_COS, _LOSS_SIN = math.cos(LOSS_PHASE), math.sin(LOSS_PHASE)


@inline
def _unit(z: Pair) -> Pair:
    real = z[0] + 1e-15  # so that a zero has a direction
    scale = simd_math.inverse_sqrt(power((real, z[1])) + 1e-36)
    return real * scale, z[1] * scale


@inline
def _amplitude(v: Pair, least: float) -> Pair:
    """`surface.reflection`'s amplitude at the phase of v, and its derivative."""
    half = simd.maximum((v[1] * _LOSS_COS - v[0] * _LOSS_SIN + 1.0) * 0.5, 1e-9)
    lower = simd_math.exp(simd_math.log(half) * (LOSS_STEEPNESS - 1)) * (1 - least)
    slope = (v[0] * _LOSS_COS + v[1] * _LOSS_SIN) * (LOSS_STEEPNESS / 2)
    return lower * half + least, lower * slope


@kernel
def _score(
    paths: ComplexArray,
    goal: Goal,
    least: float,
    v: FloatArray,
    spare: FloatArray,
    channel: FloatArray,
    gradient: FloatArray,
) -> Vector:
    if least < 1:
        for m in range(len(v)):
            unit = get(v, m)
            amplitude, _ = _amplitude(unit, least)
            put(spare, m, (unit[0] * amplitude, unit[1] * amplitude))
    combine(paths, spare if least < 1 else v, channel)
    return evaluate(channel, goal, gradient, True)


@kernel
def climb(paths: ComplexArray, goal: Goal, least: float) -> tuple[FloatArray, Vector, bool]:
    """Each lane's unit coefficients and score, and whether the best of them settled."""
    elements, entries = len(paths) - 1, paths.shape[1]
    v, trial, pulls = work_array(elements), work_array(elements), work_array(elements)
    channel, gradient, slope = work_array(entries), work_array(entries), work_array(entries)

    # A start is the surface that best matches a random H: the same ones for every channel, so
    # that the result depends on nothing else. In a small surface those are too much alike.
    for k in range(entries):
        put(slope, k, simd_math.point_on_circle(threefry(1, k * LANES)[0], simd.floats(1.0)))
    for m in range(elements):
        start = simd_math.point_on_circle(threefry(2, m * LANES)[0], simd.floats(1.0))
        put(trial, m, start if elements < 8 else _unit(pull(paths, m, slope)))

    score, step = simd.floats(-1e30), simd.floats(1.0)
    record, settled = np.float32(-1e30), False
    for count in range(1, _MAX_STEPS):
        tried = _score(paths, goal, least, trial, pulls, channel, gradient)
        better = tried > score
        score = simd.where(better, tried, score)
        step = simd.minimum(step * simd.where(better, 1.2, 0.4), 1e3)
        for k in range(entries):
            put(slope, k, choose(better, get(gradient, k), get(slope, k)))
        if count % _PATIENCE == 0:
            best = simd.largest(score)
            settled, record = best - record < _TOLERANCE, best
        if settled or count == _MAX_STEPS - 1:
            for m in range(elements):
                put(v, m, choose(better, get(trial, m), get(v, m)))
            break

        total = simd.floats(TINY)
        for m in range(elements):
            z = pull(paths, m, slope)
            if least < 1:  # add what a turn gains by changing the amplitude
                unit = choose(better, get(trial, m), get(v, m))
                amplitude, change = _amplitude(unit, least)
                change *= z[0] * unit[0] + z[1] * unit[1]
                z = z[0] * amplitude - unit[1] * change, z[1] * amplitude + unit[0] * change
            total += power(z)
            put(pulls, m, z)
        stride = step * simd_math.inverse_sqrt(total * (1 / elements))
        for m in range(elements):
            # A lane whose trial failed stays where it was, and so loses its momentum.
            before, z = get(v, m), get(pulls, m)
            now = choose(better, get(trial, m), before)
            put(v, m, now)
            real = now[0] + (now[0] - before[0]) * _MOMENTUM + z[0] * stride
            imaginary = now[1] + (now[1] - before[1]) * _MOMENTUM + z[1] * stride
            put(trial, m, _unit((real, imaginary)))
    return v, score, settled


@kernel
def ascend(
    direct: ComplexArray, reflected: ComplexArray, noise_power: float, objective: int, least: float
) -> tuple[ComplexArray, NDArray[np.bool_]]:
    """Unit coefficients (fades, elements) for a cascade's arrays, and which fades settled."""
    fades, elements = reflected.shape[:2]
    chosen, settled = np.empty((fades, elements), np.complex64), np.empty(fades, np.bool_)
    for fade in range(fades):
        paths, goal = normalise(direct[fade], reflected[fade], noise_power, objective)
        v, scores, settled[fade] = climb(paths, goal, least)
        lane = best_lane(scores)
        for m in range(elements):
            chosen[fade, m] = complex(v[m, 0, lane], v[m, 1, lane])
    return chosen, settled
