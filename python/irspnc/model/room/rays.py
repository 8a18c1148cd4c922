"""Spherical waves between antennas and elements: straight, and once off each wall."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.model.room.layout import LIGHT, Room
from irspnc.model.room.things import Surface, Wall, right_of, unit

NOW = np.zeros(1)
"""The times of a room in which nothing has moved yet."""

_END = 1e-6  # the share of a ray, at each end, that no wall cuts


@dataclass(frozen=True, eq=False)
class End:
    """Antennas or elements at `points`, (times, count, 3), which all look along `axis`, (times, 3).

    `gain` gives their power gain from the cosine of the angle off that axis.
    """

    points: FloatArray
    axis: FloatArray
    gain: Callable[[FloatArray], FloatArray]


def antennas_of(room: Room, name: str, seconds: FloatArray = NOW) -> End:
    """A node's antennas at these times. They follow what they aim at."""
    node = room.node(name)
    target = node.aim or room.surface.position
    if isinstance(target, str) and target in room.nodes:
        aimed = room.nodes[target].at(seconds)
    else:
        aimed = np.array(room.surfaces[target].position if isinstance(target, str) else target)
    middle = node.at(seconds)
    axis = unit(aimed - middle)
    places = (np.arange(node.antennas) - (node.antennas - 1) / 2)[:, None]
    spacing = room.wavelength / 2 if node.spacing is None else node.spacing
    return End(middle[:, None] + places * spacing * right_of(axis)[:, None], axis, node.gain)


def cells_of(room: Room, surface: Surface) -> End:
    """A surface's elements. Each collects over its cell, as far as that faces the wave."""
    peak = 4 * np.pi * surface.pitch[0] * surface.pitch[1] / room.wavelength**2
    return End(surface.cells[None], surface.frame[2:], lambda cosines: peak * cosines.clip(0))


def probes(points: FloatArray) -> End:
    """Isotropic antennas at these points, (count, 3)."""
    return End(points[None], np.zeros((1, 3)), np.ones_like)


def response(
    room: Room,
    ends: tuple[End, End],
    seconds: FloatArray = NOW,
    offsets: FloatArray = NOW,
    *,
    loss: float = 0.0,
    echoes: bool = True,
) -> ComplexArray:
    """The gain of each pair of the ends' points: (offsets, times, first count, second count).

    `offsets` are in hertz from the carrier. The straight ray loses `loss` dB, and without `echoes`
    it is the only one. A ray of length r has the gain `sqrt(G1 G2) wavelength / (4 pi r)`.
    """
    total = None
    for source, factor in _sources(room, *ends, seconds, loss, echoes):
        amplitude, length = _ray(source, ends[1])
        amplitude *= factor * (room.wavelength / (4 * np.pi))
        cycles = length * ((room.frequency + offsets) / -LIGHT)[:, None, None, None]
        angles = ((cycles - np.rint(cycles)) * (2 * np.pi)).astype(np.float32)
        wave = np.empty(np.broadcast_shapes(angles.shape, amplitude.shape), np.complex64)
        wave.real, wave.imag = amplitude * np.cos(angles), amplitude * np.sin(angles)
        total = wave if total is None else total + wave
    assert total is not None
    return total


def _ray(one: End, other: End) -> tuple[FloatArray, FloatArray]:
    """The square root of both gains over the length, and the length: (times, count, count)."""
    origin = other.points[:, :1]  # near both, so that the squares below keep their digits
    p, q = one.points - origin, other.points - origin

    def along(axis: FloatArray) -> FloatArray:
        return (q @ axis[..., None]).swapaxes(1, 2) - p @ axis[..., None]

    squares = (p**2).sum(-1)[:, :, None] + (q**2).sum(-1)[:, None] - 2 * p @ q.swapaxes(1, 2)
    length = np.sqrt(squares.clip(1e-6))
    gains = one.gain(along(one.axis) / length) * other.gain(along(-other.axis) / length)
    return np.sqrt(gains) / length, length


def _sources(
    room: Room, one: End, other: End, seconds: FloatArray, loss: float, echoes: bool
) -> Iterator[tuple[End, FloatArray]]:
    """An end and its image in each wall, with what their rays to the other's middle keep."""
    start, stop = one.points[..., :2], other.points[..., :2].mean(axis=1, keepdims=True)
    yield one, _shadow(room, start, stop, seconds) * 10 ** (-loss / 20)
    for wall in room.walls.values() if echoes else ():
        normal = unit(np.cross([*np.subtract(wall.end, wall.start), 0], [0, 0, 1]))
        depth = (one.points - [*wall.start, 0]) @ normal
        points = one.points - 2 * depth[..., None] * normal
        share, hits = _crossing(wall, points[..., :2], stop)
        if hits.any():
            spot = points[..., :2] + np.where(hits, share, 0)[..., None] * (stop - points[..., :2])
            kept = _shadow(room, start, spot, seconds) * _shadow(room, spot, stop, seconds)
            axis = one.axis - 2 * (one.axis @ normal)[..., None] * normal
            reflected = -(10 ** (-wall.reflection_loss / 20)) * hits[..., None]
            yield replace(one, points=points, axis=axis), kept * reflected


def _cross(a: FloatArray, b: FloatArray) -> FloatArray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _crossing(wall: Wall, start: FloatArray, stop: FloatArray) -> tuple[FloatArray, Any]:
    """How far along each line on the floor it meets a wall's, and whether it meets the wall."""
    way, span, gap = stop - start, np.subtract(wall.end, wall.start), wall.start - start
    with np.errstate(divide="ignore", invalid="ignore"):
        share, place = _cross(gap, span) / _cross(way, span), _cross(gap, way) / _cross(way, span)
    return share, (share > _END) & (share < 1 - _END) & (place >= 0) & (place <= 1)


def _shadow(room: Room, start: FloatArray, stop: FloatArray, seconds: FloatArray) -> FloatArray:
    """The amplitude that walls and people leave of rays between these points: (times, count, 1)."""
    way = stop - start
    kept = np.ones(way.shape[:-1])
    for wall in room.walls.values():
        kept = np.where(_crossing(wall, start, stop)[1], kept * 10 ** (-wall.loss / 20), kept)
    for person in room.people.values():
        gap = person.at(seconds)[:, None] - start
        share = ((gap * way).sum(-1) / (way**2).sum(-1).clip(1e-12)).clip(0, 1)
        miss = np.linalg.norm(gap - share[..., None] * way, axis=-1) / person.radius
        kept = kept * 10 ** (-person.loss / 20 / (1 + miss**6))
    return kept[..., None]
