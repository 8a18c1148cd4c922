"""The simulated air, against the formulas that it claims to follow."""

import dataclasses

import numpy as np
import pytest

from irspnc.model import Cascade, Scenario, reflection
from irspnc.model.paths import paths_of
from irspnc.waveform import Air, Node, draw_multipath
from irspnc.world.air import IDEAL, FadingAir

WIRE = Cascade(np.ones((1, 1, 1)), np.zeros((1, 0, 1, 1)))
TIME = np.arange(16_000)
INSIDE = slice(100, -100)


def through(samples, node=None, paths=WIRE, snr=200, **impairments):
    air = Air(paths, snr, [node or Node()], None, dataclasses.replace(IDEAL, **impairments))
    return air.propagate(samples[None].astype(np.complex64))[0] / air.gain, air


@pytest.mark.parametrize("frequency", [-0.4, 0.07, 0.33])
def test_tone_is_delayed_stretched_shifted_and_filtered(frequency):
    taps = np.array([0.8, 0.5j, -0.2])
    paths = Cascade(taps.reshape(3, 1, 1), np.zeros((3, 0, 1, 1)))
    heard, _ = through(0.2 * np.exp(2j * np.pi * frequency * TIME), Node(0.3, 3.4, 30), paths)
    cycles = frequency * (TIME * (1 + 30e-6) - 3.4) + 0.3 / 64 * TIME
    ratio = (heard / np.convolve(0.2 * np.exp(2j * np.pi * cycles), taps)[:-2])[INSIDE]
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.02
    assert abs(ratio.mean()) == pytest.approx(1, abs=0.01)


def test_snr_is_that_of_a_subcarrier():
    noise, _ = through(np.zeros(64_000), snr=7)
    one_tone = 0.2**2 / 52
    in_one_bin = np.mean(np.abs(np.fft.fft(noise.reshape(-1, 64)) / 64) ** 2)
    assert 10 * np.log10(one_tone / in_one_bin) == pytest.approx(7, abs=0.1)


def test_phase_noise_dc_and_clipping_are_as_set():
    heard, _ = through(np.full(160_000, 0.2), phase_noise_deg=2)
    steps = np.degrees(np.angle(heard[180:-100:80] / heard[100:-180:80]))
    assert steps.std() == pytest.approx(2 * 2**0.5, rel=0.06)  # two oscillators
    heard, air = through(np.zeros(100), dc_offset=0.1)
    assert np.abs(heard * air.gain) == pytest.approx(0.1)
    heard, _ = through(np.full(1000, 0.7), clip_db=6)
    assert np.abs(heard[INSIDE]) == pytest.approx(0.2 * 10**0.3, rel=0.01)
    heard, air = through(np.full(1000, 0.7), overdrive_db=60)
    assert np.abs((heard * air.gain).real).max() == pytest.approx(1)


def test_every_slot_has_a_new_carrier_phase():
    air = Air(WIRE, 200, [Node()], None, IDEAL)
    phasors = np.array([air.propagate(np.full((1, 160), 0.2))[0, 80] for _ in range(200)])
    assert abs(phasors.mean()) < 0.2 * np.abs(phasors).mean()


def test_paths_have_unit_power_and_the_delay_spread_asked_for():
    paths = draw_multipath(np.random.default_rng(0), 4000, 2, 2, 1.5)
    profile = (np.abs(paths.reflected) ** 2).mean(axis=(1, 2, 3))
    assert profile.sum() == pytest.approx(1, abs=0.03)
    assert np.cov(np.arange(len(profile)), aweights=profile, ddof=0) == pytest.approx(
        1.5**2, rel=0.1
    )


def test_one_bit_elements_have_only_their_two_states():
    assert reflection(np.array([0, np.pi, 6.2]), on_state=0.5j).tolist() == [1, 0.5j, 1]


def test_tone_wifi_gain_step_and_iq_imbalance_are_as_set():
    heard, _ = through(np.zeros(4000), tone_db=-5)
    assert np.abs(heard) == pytest.approx(0.2 * 10 ** (-5 / 20), rel=1e-3)
    heard, _ = through(np.zeros(40_000), wifi_db=6)
    assert heard[np.abs(heard) > 1e-6].std() == pytest.approx(0.2 * 10 ** (6 / 20), rel=0.05)
    heard, _ = through(np.full(4000, 0.2), gain_step_db=6)
    assert set(np.round(20 * np.log10(np.abs(heard[INSIDE]) / 0.2))) == {0, 6}
    heard, _ = through(0.2 * np.exp(2j * np.pi * TIME / 8), iq_gain_db=1, iq_phase_deg=5)
    wanted, image = np.abs(np.fft.fft(heard[800:1600]))[[100, -100]]
    branch = 10 ** (1 / 20) * np.exp(1j * np.radians(5))
    assert image / wanted == pytest.approx(abs((1 - branch) / (1 + branch)), rel=0.01)


def test_what_disturbed_a_slot_can_be_taken_out_again():
    faults = {"tone_db": 0, "wifi_db": 0, "gain_step_db": -6, "iq_gain_db": 1, "iq_phase_deg": 5}
    heard, air = through(np.full(4000, 0.2), **faults)
    restored = air.undisturbed(heard[None] * air.gain)[0] / air.gain
    assert np.abs(restored[INSIDE]) == pytest.approx(0.2, rel=0.01)


def test_fully_correlated_antennas_give_rank_one():
    paths = draw_multipath(np.random.default_rng(0), 4, 2, 2, 0)
    air = Air(paths, 10, [Node()] * 2, None, dataclasses.replace(IDEAL, antenna_correlation=1))
    assert np.linalg.matrix_rank(air.taps[0]) == 1


def test_moving_paths_change_within_a_slot_and_run_on_into_the_next():
    source = paths_of(Scenario(doppler=18e-6).for_samples(), "moving", 1, 1, 0)
    air, inside = FadingAir(source, 0, 200, [Node()], None, IDEAL, "air"), TIME[80::1600]
    for start in (0, len(TIME)):
        heard = air.propagate(np.full((1, len(TIME)), 0.2, np.complex64))[0, inside] / air.gain
        truth = np.array([source.taps(start + n, 0).direct.item() for n in inside])
        assert np.ptp(np.abs(truth)) > 0.1
        assert air.taps_at(inside).ravel() == pytest.approx(truth, abs=0.02)
        assert np.abs(heard) / 0.2 == pytest.approx(np.abs(truth), abs=0.02)
