"""The room of a virtual testbed: every path between its radios, as the surface makes them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from irspnc.control.boards import Board, BoardError
from irspnc.files.testbed import ROLES, Testbed
from irspnc.model.arrays import ByteArray, ComplexArray
from irspnc.model.cascade import Cascade
from irspnc.radio.virtual.air import CHANNELS, NOISE_RMS, RADIOS, TAPS, Air
from irspnc.waveform.layout import RMS

# A real board's two states are neither lossless nor opposite.
_ONE_BIT_STATES = np.array([0.8, 0.6 * np.exp(1j * np.radians(165))])
_TAP_POWERS = np.array([0.8, 0.15, 0.04, 0.01])
_DIRECT_DB = -10.0  # beside what a random pattern reflects
_LEAKAGE_SNR_DB = 25.0
_RELAY = ROLES.index("relay")


def _amplitude(snr_db: float) -> float:
    return NOISE_RMS / RMS * 10 ** (snr_db / 20)


class Scene:
    """One draw of all the paths, fixed by `[virtual] seed`.

    The sources reach the relay over Rayleigh paths through the surface, and the relay reaches them
    the same way back. Each destination has a line of sight to its source and to the relay.
    """

    def __init__(self, testbed: Testbed, elements: int, bits: int, draw: int = 0) -> None:
        virtual = testbed.virtual
        rng = np.random.default_rng([virtual.seed, draw])

        def fading(*shape: int) -> ComplexArray:
            paths = rng.normal(0, 0.5**0.5, (TAPS, *shape, 2)).view(complex)[..., 0]
            return (paths.T * _TAP_POWERS**0.5).T

        def line_of_sight(snr_db: float, *shape: int) -> ComplexArray:
            paths = 0.3 * fading(*shape)
            paths[0] += np.exp(2j * np.pi * rng.random(shape))
            return np.moveaxis(paths, 0, -1) * _amplitude(snr_db) / 1.09**0.5

        self._fixed = np.zeros((RADIOS, CHANNELS, RADIOS, CHANNELS, TAPS), np.complex64)
        for radio in range(RADIOS):
            self._fixed[radio, :, radio] = line_of_sight(_LEAKAGE_SNR_DB, CHANNELS, CHANNELS)
        for source, destination in ((0, 3), (1, 4)):
            self._fixed[destination, 0, source, 0] = line_of_sight(virtual.destination_snr)
            self._fixed[destination, 0, _RELAY] = line_of_sight(virtual.destination_snr, CHANNELS)

        levels = 2**bits
        self._states = (
            _ONE_BIT_STATES if bits == 1 else np.exp(2j * np.pi * np.arange(levels) / levels)
        )
        to_surface = np.broadcast_to(fading(elements, 2)[0], (TAPS, elements, 2))
        hops = Cascade.from_hops(to_surface, fading(CHANNELS, elements))
        direct = np.moveaxis(line_of_sight(virtual.snr, CHANNELS, 2), -1, 0)
        if elements:
            through = (np.abs(hops.reflected) ** 2).sum(axis=(0, 1)).mean()
            through *= (np.abs(self._states) ** 2).mean()
            scale = _amplitude(virtual.snr) / (through * (1 + 10 ** (_DIRECT_DB / 10))) ** 0.5
            hops = Cascade(direct * 10 ** (_DIRECT_DB / 20), hops.reflected * scale)
        self.uplink = hops if elements else Cascade(direct, hops.reflected)
        """With the taps on its first axis."""

    def taps(self, states: ByteArray) -> ComplexArray:
        """What `Air.set_paths` takes when the surface's elements are in these states."""
        uplink = self.uplink.effective(self._states[states])  # tap, antenna, source
        taps = self._fixed.copy()
        taps[_RELAY, :, :2, 0] = uplink.transpose(1, 2, 0)
        taps[:2, 0, _RELAY] = uplink.transpose(2, 1, 0)
        return taps


class SimulatedBoard(Board):
    """A surface of any size that exists only in the virtual air, whose file is its port."""

    def __init__(self, testbed: Testbed, elements: int = 256, bits: int = 1) -> None:
        super().__init__(testbed.surface.port)
        self.elements, self.bits = elements, bits
        self._testbed = testbed

    def open(self) -> None:
        if not Path(self.port).is_file():
            raise BoardError("a simulated surface exists only under `irspnc testbed --virtual`")
        self._air = Air(Path(self.port))
        self._scene = Scene(self._testbed, self.elements, self.bits)

    def write(self, states: ByteArray) -> None:
        self._air.set_paths(self._scene.taps(states))
