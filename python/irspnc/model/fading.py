"""Draws a link's channels. Fade n depends on the seed and on n, not on what was drawn before it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from irspnc.choices import LINKS
from irspnc.errors import require_choice
from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.model.cascade import Cascade
from irspnc.model.noise import Stream
from irspnc.model.scenario import Scenario
from irspnc.model.surface import reflection

_WHOLE_LINK = {
    "side1": "s1-d1",
    "side2": "s2-d2",
    "broadcast1": "relay-d1",
    "broadcast2": "relay-d2",
}
_KNOTS = np.arange(-4, 6)
_BATCH_PATHS = 2**17


@dataclass(frozen=True, eq=False)
class Fades:
    """Consecutive fades of one link, from number `first`.

    `true` is what the signal meets and `known` the receiver's estimate of it. `reported` is what
    the controller solves for: the estimate as it was `latency` fades before.
    """

    first: int
    true: Cascade
    known: Cascade
    reported: Cascade
    element_loss: float

    def __len__(self) -> int:
        return self.true.fades

    @property
    def end(self) -> int:
        """The number of the fade after the last."""
        return self.first + len(self)

    def channels(self, phases: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """The true and the known H, (fades, antennas, sources), with the surface at `phases`."""
        coefficients = reflection(np.asarray(phases, np.float32), self.element_loss)
        true = self.true.effective(coefficients)
        return true, true if self.known is self.true else self.known.effective(coefficients)


class Fading:
    """The channels of one of a scenario's links.

    >>> Fading(Scenario(elements=8)).draw(0, 100).true.reflected.shape
    (100, 8, 2, 2)
    """

    def __init__(self, scenario: Scenario, link: str = "relay") -> None:
        require_choice("link", link, LINKS)
        self.scenario, self.link = scenario, link
        self._to_relay = LINKS[link] == "relay"
        self._name = "relay" if self._to_relay else link  # routing's uplinks are PNC's columns
        self._antennas = 1 if LINKS[link] == "side" else scenario.antennas
        self._sources = 2 if self._to_relay else 1
        self.elements = scenario.elements * scenario.panels if scenario.has_surface(link) else 0

    @property
    def largest_batch(self) -> int:
        """The number of fades that take about a megabyte."""
        return max(1, _BATCH_PATHS // ((self.elements + 1) * self._antennas * self._sources))

    def draw(self, first: int, count: int) -> Fades:
        """Fades `first` to `first + count`."""
        true, known = self._observe(first, count, 0)
        lag = self.scenario.latency if self.elements else 0
        reported = self._observe(first, count, lag)[1] if lag else known
        return Fades(first, true, known, reported, self.scenario.element_loss)

    def fixed_phases(self, first: int, count: int) -> FloatArray | None:
        """The phases (count, elements) if they need no solver: a table's rows, or no surface."""
        table = self.scenario.phase_table
        if not self.elements:
            return np.empty((count, 0))
        return None if table is None else table[np.arange(first, first + count) % len(table)]

    def _observe(self, first: int, count: int, lag: int) -> tuple[Cascade, Cascade]:
        """The true channels `lag` fades before these, and their estimates."""
        scenario = self.scenario
        if self._to_relay and scenario.channels is not None:
            given = scenario.channels[
                (np.arange(first, first + count) - lag) % scenario.channels.fades
            ]
            paths = given.direct, given.reflected[:, : self.elements]
            true = Cascade(*(path.astype(np.complex64) for path in paths))
        else:
            true = self._random_cascade(first, count, lag)
        known = true
        if self._to_relay and scenario.csi_error is not None:
            known = self._estimate(true, first - lag, 10 ** (scenario.csi_error / 20))
        weighted = self._weigh(true)
        return weighted, weighted if known is true else self._weigh(known)

    def _random_cascade(self, first: int, count: int, lag: int) -> Cascade:
        def hop(name: str, rows: int, columns: int) -> ComplexArray:
            return self._hop(name, first, count, lag, (rows, columns))

        direct, size = hop("direct", self._antennas, self._sources), self.scenario.elements
        if not self.elements:
            return Cascade(direct, np.empty((count, 0, *direct.shape[1:]), direct.dtype))
        panels = [
            Cascade.from_hops(
                hop(f"to panel {n}", size, self._sources),
                hop(f"from panel {n}", self._antennas, size),
                direct,
            )
            for n in range(self.scenario.panels)
        ]
        return Cascade.join(*panels) if len(panels) > 1 else panels[0]

    def _hop(
        self, name: str, first: int, count: int, lag: int, shape: tuple[int, int]
    ) -> ComplexArray:
        """Entries of unit mean power, (count, *shape): scatter, and a line of sight if Rician."""
        factor = self.scenario.rician
        scattered = self._moving(name, first - lag, count, shape)
        if not factor:
            return scattered
        # The geometry is drawn anew for each independent sample. A late report shares it.
        span = self.scenario.fades_per_sample
        samples = (np.arange(first, first + count) - (lag if span == 1 else 0)) // span
        size = (3, 1 if name.startswith("from") or not self._to_relay else 2)
        drawn = self._normal(name + " geometry", samples[0], samples[-1] - samples[0] + 1, size)
        carrier, arrival, departure = np.angle(
            drawn.astype(complex)[samples - samples[0], :, None]
        ).swapaxes(0, 1)
        # Line arrays at half a wavelength. Each of the two sources is at an angle of its own.
        phase = carrier + np.pi * np.sin(arrival) * np.arange(shape[0])[:, None]
        if name.startswith("from"):
            phase = phase + np.pi * np.sin(departure) * np.arange(shape[1])
        mixed = (np.sqrt(factor) * np.exp(1j * phase) + scattered) / np.sqrt(factor + 1)
        return np.asarray(mixed, np.complex64)

    def _normal(self, name: str, first: int, count: int, shape: tuple[int, ...]) -> ComplexArray:
        size = int(np.prod(shape))
        stream = Stream(self.scenario.seed, f"{self._name} {name}")
        return stream.normal(int(first) * size, int(count) * size).reshape(count, *shape)

    def _moving(self, name: str, first: int, count: int, shape: tuple[int, int]) -> ComplexArray:
        """CN(0, 1) entries whose correlation over t symbols is exp(-(pi doppler t)^2).

        That is white noise under a Gaussian pulse. It starts as Clarke's J0 does, but then dies
        away, so that distant fades are independent samples.
        """
        if self.scenario.fades_per_sample == 1:
            return self._normal(name, first, count, shape)
        rate = 2 * np.pi * self.scenario.doppler * self.scenario.coherence
        times = np.arange(first, first + count) * rate
        knots = np.floor(times).astype(int)[:, None] + _KNOTS
        weights = np.exp(-((knots - times[:, None]) ** 2) / 2)
        weights = (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)
        white = self._normal(name, knots[0, 0], knots[-1, -1] - knots[0, 0] + 1, shape)
        total = np.zeros((count, *shape), np.complex64)
        for rows, weight in zip(knots.T - knots[0, 0], weights.T, strict=True):
            total += white[rows] * weight[:, None, None]
        return total

    def _estimate(self, true: Cascade, first: int, deviation: float) -> Cascade:
        """Every path with an independent error of `deviation` times the rms of its kind."""
        estimates = []
        for kind in ("direct", "reflected"):
            paths, rms = getattr(true, kind), 1.0
            if self.scenario.channels is not None and paths.size:
                axes = tuple(range(1, paths.ndim))
                rms = np.sqrt(np.mean(np.abs(paths) ** 2, axis=axes, keepdims=True))
            error = self._normal(f"{kind} error", first, len(paths), paths.shape[1:])
            estimates.append(paths + deviation * rms * error)
        return Cascade(*estimates)

    def _weigh(self, cascade: Cascade) -> Cascade:
        """With the gains applied, and for an uplink, its own source alone."""
        direct, reflected = cascade.direct, cascade.reflected

        def amplitudes(*paths: str) -> FloatArray:
            gains = [self.scenario.gains.get(path, 0.0) for path in paths]
            return 10 ** (np.array(gains, np.float32) / 20)

        if self.scenario.gains:
            if self._to_relay:
                direct = direct * amplitudes("s1-relay", "s2-relay")
                through = amplitudes("s1-surface", "s2-surface") * amplitudes("surface-relay")
            else:
                through = amplitudes(_WHOLE_LINK[self.link])
                direct = direct * through
            panels = amplitudes(*(f"panel{n + 1}" for n in range(self.scenario.panels)))
            reflected = (
                reflected * panels.repeat(self.elements // len(panels))[:, None, None] * through
            )
        elif not self.link.startswith("uplink"):
            return cascade
        own = [int(self.link[-1]) - 1] if self.link.startswith("uplink") else slice(None)
        return Cascade(direct[..., own], reflected[..., own])
