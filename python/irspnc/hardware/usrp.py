"""Opens a node's USRP with gr-uhd, tunes it once, and checks it before anything is sent."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

from irspnc.errors import InputError
from irspnc.files.testbed import Testbed

LENGTH_TAG = "packet_len"

_SOURCES = {"reference": "external", "gpsdo": "gpsdo", "beacon": "internal"}
_RECEIVE_TIMEOUT_SECONDS = 1.0  # after a time-out gr-uhd sleeps for 250 ms, and then overflows


class UsrpClock:
    """The time of a `uhd.usrp_source` in ticks. `usrp` is called when it is first needed."""

    def __init__(self, usrp: Callable[[], Any], rate: float) -> None:
        self._usrp, self._rate = usrp, rate

    def now(self) -> float:
        return self._usrp().get_time_now().get_real_secs() * self._rate

    def last_pps(self) -> float:
        return self._usrp().get_time_last_pps().get_real_secs() * self._rate


def open_receiver(testbed: Testbed, role: str, channels: int) -> Any:
    """A tuned `uhd.usrp_source` whose references have locked."""
    node = testbed.require_radio(role)
    with _explained(role, node.device) as uhd:
        stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
        usrp = uhd.usrp_source(node.device, stream)
        usrp.set_recv_timeout(_RECEIVE_TIMEOUT_SECONDS, True)
        _lock_references(usrp, testbed, role)
        _tune(uhd, usrp, testbed, role, channels, "rx")
        # Making the stream is what a radio may refuse, and on a B210 it can take seconds.
        usrp.start()
        usrp.stop()
    return usrp


def open_transmitter(testbed: Testbed, role: str, channels: int) -> Any:
    """A tuned `uhd.usrp_sink` that sends only bursts tagged with a time and a length."""
    node = testbed.require_radio(role)
    with _explained(role, node.device) as uhd:
        stream = uhd.stream_args(
            cpu_format="fc32", args="underflow_policy=next_burst", channels=list(range(channels))
        )
        usrp = uhd.usrp_sink(node.device, stream, LENGTH_TAG)
        _tune(uhd, usrp, testbed, role, channels, "tx")
        usrp.start()  # with a length tag this only makes the stream
    return usrp


@contextlib.contextmanager
def _explained(role: str, device: str) -> Iterator[Any]:
    """Gives gr-uhd, and turns its errors, which run to many lines, into one."""
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    from gnuradio import uhd

    try:
        yield uhd
    except (RuntimeError, LookupError) as error:
        cause = " ".join(str(error).split())
        if "No devices found" in cause:
            cause = (
                "no such radio: check its cable and power, that no other program has it open, "
                "and its serial with `uhd_find_devices --args type=b200`"
            )
        raise InputError(f"{role} cannot use {device}: {cause}") from None


def _wait_for(locked: Callable[[], bool], seconds: float, complaint: str) -> None:
    deadline = time.monotonic() + seconds
    while not locked():
        if time.monotonic() > deadline:
            raise InputError(complaint)
        time.sleep(0.05)


def _lock_references(usrp: Any, testbed: Testbed, role: str) -> None:
    source, seconds = _SOURCES[testbed.alignment], testbed.radio.lock_timeout
    if source not in usrp.get_clock_sources(0):
        raise InputError(f'{role} has no {source} reference: set alignment = "beacon"')
    usrp.set_clock_source(source, 0)
    if source == "internal":
        return
    usrp.set_time_source(source, 0)

    def sensor(name: str) -> Callable[[], bool]:
        return lambda: usrp.get_mboard_sensor(name, 0).to_bool()

    if source == "gpsdo":
        advice = "check its antenna, or raise radio.lock_timeout"
        _wait_for(
            sensor("gps_locked"), seconds, f"{role} has no GPS fix after {seconds:g} s: {advice}"
        )
    _wait_for(
        sensor("ref_locked"),
        seconds,
        f"{role} did not lock to the 10 MHz reference in {seconds:g} s: "
        'check the cable to its REF input, or set alignment = "beacon"',
    )


def _tune(uhd: Any, usrp: Any, testbed: Testbed, role: str, channels: int, way: str) -> None:
    radio, node = testbed.radio, testbed.nodes[role]
    gain, antenna = getattr(node, f"{way}_gain"), getattr(node, f"{way}_antenna")
    assert radio.frequency is not None
    usrp.set_samp_rate(radio.sample_rate)
    if not math.isclose(usrp.get_samp_rate(), radio.sample_rate, rel_tol=1e-8):
        raise InputError(
            f"{role} cannot run at {radio.sample_rate:.10g} samples a second: "
            f"set radio.sample_rate to {usrp.get_samp_rate():.10g}"
        )
    # The mixer's DC spur and the LO's leakage then fall outside the band.
    lo_offset = radio.sample_rate if radio.lo_offset is None else radio.lo_offset
    for channel in range(channels):
        gains, antennas = usrp.get_gain_range(channel), usrp.get_antennas(channel)
        if not gains.start() <= gain <= gains.stop():
            raise InputError(
                f"{role} cannot have a {way}_gain of {gain:g} dB: "
                f"give {gains.start():g} to {gains.stop():g}"
            )
        if antenna not in antennas:
            raise InputError(
                f"{role} has no {way}_antenna {antenna}: choose from {', '.join(antennas)}"
            )
        usrp.set_antenna(antenna, channel)
        usrp.set_gain(gain, channel)
        usrp.set_center_freq(uhd.tune_request(radio.frequency, lo_offset), channel)
        if abs(usrp.get_center_freq(channel) - radio.frequency) > 100:
            raise InputError(
                f"{role} cannot tune to {radio.frequency / 1e9:.9g} GHz: the nearest "
                f"radio.frequency is {usrp.get_center_freq(channel) / 1e9:.9g} GHz"
            )
    if "lo_locked" in usrp.get_sensor_names(0):
        _wait_for(
            lambda: all(usrp.get_sensor("lo_locked", c).to_bool() for c in range(channels)),
            radio.lock_timeout,
            f"{role}'s local oscillator did not lock: power the radio off and on",
        )
