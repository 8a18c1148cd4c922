"""The testbed's controller: it starts the run, trains the surface, and passes feedback on."""

from __future__ import annotations

import contextlib
import logging
import math
import time
from typing import Any

import numpy as np

from irspnc.control.boards import Board, OpenSourceRIS
from irspnc.control.boards.base import Connection, find_driver
from irspnc.control.protocol import Message
from irspnc.errors import InputError, RunError, require_choice, require_count
from irspnc.files.testbed import MAX_BOARD_ELEMENTS, Testbed
from irspnc.limits import MAX_PHASE_BITS
from irspnc.model.arrays import ByteArray, ComplexArray, FloatArray
from irspnc.model.design import Design
from irspnc.optimize.training import MAX_GROUPS, Trainer
from irspnc.radio import plane
from irspnc.radio.alignment import HOLDOVER_SECONDS
from irspnc.radio.switchboard import Switchboard
from irspnc.radio.tally import Tally
from irspnc.radio.virtual.scene import SimulatedBoard
from irspnc.radio.warm_up import warm_up_solver
from irspnc.waveform import FREQUENCIES

MAX_UNHEARD_PROBES = 64
MAX_FRUITLESS_SLOTS = 400
MAX_FRUITLESS_TRAININGS = 2

_SOURCES = ("source1", "source2")
_RANDOM_CHECKS, _TRAINED_CHECKS = 24, 4
_ANSWER_SECONDS = 2.0
_SHUFFLE_SECONDS = 0.3
_REFRESH_SECONDS = 1.0  # a board forgets its pattern when it loses power
_BEACON_LOST_SLOTS = 150

_log = logging.getLogger("irspnc")


def make_board(testbed: Testbed) -> Board | None:
    """The board that the testbed file names, not yet opened; None if there is no surface."""
    surface = testbed.surface
    driver: type[Board] = OpenSourceRIS
    if ":" in surface.driver:
        driver = find_driver(surface.driver, testbed.path.parent)
    else:
        names = ("open-source-ris", "simulated", "none", "MODULE:CLASS", "FILE.py:CLASS")
        require_choice("surface.driver", surface.driver, names)
    if surface.driver == "none":
        return None
    try:
        if surface.driver == "simulated":
            board: Board = SimulatedBoard(testbed, **surface.options)
        else:
            board = driver(surface.port, surface.timeout, **surface.options)
    except TypeError as error:
        raise InputError(f"[surface.options] does not fit {surface.driver}: {error}") from None
    require_count("the board's number of elements", board.elements, 1, MAX_BOARD_ELEMENTS)
    require_count("the board's bits for each element", board.bits, 1, MAX_PHASE_BITS)
    if surface.group:
        fewest = math.ceil(board.elements / MAX_GROUPS)
        require_count("surface.group", surface.group, fewest, board.elements)
    return board


def design_for(board: Board) -> Design:
    """How a board's states are chosen: for the XOR error rate, by a search of its states."""
    return Design(objective="xor", bits=board.bits)


def run_controller(testbed: Testbed) -> dict[str, Any]:
    """Run a testbed until both destinations have both messages, and give the report."""
    board = make_board(testbed)
    with contextlib.ExitStack() as stack:
        connection = stack.enter_context(Connection(board)) if board else None
        if board:
            warm_up_solver(design_for(board))
        controller = _Controller(testbed, stack.enter_context(plane.Hub(testbed)), connection)
        tally = Tally()
        tally.add(controller.run())
    return tally.report()


class _Controller:
    def __init__(self, testbed: Testbed, hub: plane.Hub, connection: Connection | None) -> None:
        self._testbed, self._connection = testbed, connection
        self._nodes = Switchboard(testbed, hub, self._facts)
        self._rng = np.random.default_rng(0)
        self._patterns = self._fruitless_trainings = self._unaligned_slots = 0
        self._shown: ByteArray = np.zeros(0, np.uint8)
        self._shown_at = 0.0
        self._trainer = None
        if connection:
            self._elements, self._levels = connection.board.elements, 2**connection.board.bits
            design = design_for(connection.board)
            self._trainer = Trainer(self._elements, FREQUENCIES, design, testbed.surface.group)
        _log.info("controller: listening on %s", hub.address)

    def _facts(self) -> dict[str, Any]:
        board = self._connection
        counts = board and {"retries": board.retries, "reconnections": board.reconnections}
        return {"patterns": self._patterns, "board": counts}

    def run(self) -> dict[str, Any]:
        nodes = self._nodes
        try:
            self._gather()
            while not self._delivered():
                if self._trainer and self._trainer.training:
                    self._train(self._trainer)
                self._transfer()
        except RunError as error:
            nodes.end("failed", str(error))
            raise
        except BaseException:
            nodes.hush()
            raise
        self._enter("done")
        nodes.end("done")
        return nodes.overview()

    def _enter(self, phase: str) -> None:
        _log.info("controller: %s", phase)
        self._nodes.phase = phase

    def _gather(self) -> None:
        """Wait for every radio, and only then let the beacon start."""
        nodes, roles = self._nodes, self._testbed.roles
        self._enter("waiting")
        nodes.serve(lambda: all(map(nodes.status, roles)))
        self._adopt(nodes.status("relay").get("surface"))
        self._enter("aligning")
        self._wait_shuffling(roles, "aligned")

    def _wait_shuffling(self, roles: tuple[str, ...], flag: str) -> None:
        """An untrained pattern may hide the beacon from a source, so keep changing it."""
        nodes = self._nodes
        while not nodes.serve(lambda: all(nodes.says(r, flag) for r in roles), _SHUFFLE_SECONDS):
            if self._trainer and (self._trainer.training or nodes.phase == "training"):
                self._show(self._random_states())

    def _adopt(self, surface: Any) -> None:
        """Take over what the controller before this one trained, which the relay has kept."""
        with contextlib.suppress(KeyError, TypeError, ValueError):
            states = np.frombuffer(bytes.fromhex(surface["states"]), np.uint8)
            if self._trainer and states.size == self._elements and states.max() < self._levels:
                self._show(states)
                self._trainer.adopt(states * (2 * np.pi / self._levels))
                self._nodes.surface = surface

    def _show(self, states: ByteArray) -> None:
        assert self._connection
        self._connection.write(states)
        self._shown, self._shown_at = states, time.monotonic()

    def _states(self, phases: FloatArray) -> ByteArray:
        return (np.rint(phases / (2 * np.pi) * self._levels) % self._levels).astype(np.uint8)

    def _random_states(self) -> ByteArray:
        return self._rng.integers(0, self._levels, self._elements).astype(np.uint8)

    def _measure(self, states: ByteArray) -> tuple[ComplexArray, float] | None:
        """The relay's channel and noise power with this pattern; None if it heard nothing."""
        answer: Message | None = None
        while answer is None:
            # A source that is away must not be taken for one that the pattern hides.
            self._wait_shuffling(_SOURCES, "probing")
            self._show(states)
            answer = self._nodes.measure(_ANSWER_SECONDS)
        self._patterns += 1
        with contextlib.suppress(InputError):
            channel = answer.array("channel", 3)
            noise_power: float = answer.get("noise_power", float)
            if channel.shape == (len(FREQUENCIES), 2, 2) and noise_power > 0:
                return channel, noise_power
        return None

    def _train(self, trainer: Trainer) -> None:
        if self._fruitless_trainings == MAX_FRUITLESS_TRAININGS:
            raise RunError(f"training the surface did not help: {self._diagnosis()}")
        self._fruitless_trainings += 1
        self._enter("training")
        before, unheard = self._patterns, 0
        while probe := trainer.next_probe():
            measured = self._measure(self._states(probe.phases))
            unheard = 0 if measured else unheard + 1
            if measured:
                trainer.record(probe.index, *measured)
            elif unheard == MAX_UNHEARD_PROBES:
                break
        patterns, states = self._patterns - before, self._states(trainer.phases)
        if unheard in (MAX_UNHEARD_PROBES, patterns):
            raise RunError(
                f"the relay heard neither source under {unheard} patterns in a row: check the "
                "antennas, the gains and tx_delay with `irspnc node ROLE --loopback`"
            )
        random_db = self._snr_db([self._random_states() for _ in range(_RANDOM_CHECKS)])
        trained_db = self._snr_db([states] * _TRAINED_CHECKS)
        earlier = self._nodes.surface or {}
        self._nodes.surface = {
            "elements": self._elements,
            "trainings": earlier.get("trainings", 0) + 1,
            "patterns": patterns,
            "random_snr_db": random_db,
            "trained_snr_db": trained_db,
            "gain_db": None
            if None in (random_db, trained_db)
            else round(trained_db - random_db, 1),
            "states": states.tobytes().hex(),
        }

    def _snr_db(self, patterns: list[ByteArray]) -> Any:
        """Mean SNR of a subcarrier at one antenna, over these patterns and both sources.

        A source that was not heard is left out, which flatters weak patterns, never strong ones.
        """
        ratios = [
            power / measured[1]
            for measured in filter(None, map(self._measure, patterns))
            for power in (np.abs(measured[0]) ** 2).mean(axis=(0, 1))
            if power > 0
        ]
        return round(10 * math.log10(np.mean(ratios)), 1) if ratios else None

    def _delivered(self) -> bool:
        statuses = map(self._nodes.status, self._testbed.destinations)
        return all(status["holds"] == [1, 2] for status in statuses)

    def _transfer(self) -> None:
        """Watch the data slots until all is delivered or the surface needs training."""
        nodes, trainer = self._nodes, self._trainer
        self._enter("transfer")
        acknowledged, fruitless = self._acknowledged(), 0
        while not self._delivered() and not (trainer and trainer.training):
            nodes.serve(lambda: nodes.slots or self._delivered(), _REFRESH_SECONDS)
            slots, nodes.slots = nodes.slots, []
            if trainer:
                self._observe(trainer, slots)
                if time.monotonic() > self._shown_at + _REFRESH_SECONDS:
                    self._show(self._shown)
            before, acknowledged = acknowledged, self._acknowledged()
            if acknowledged != before:
                fruitless = self._fruitless_trainings = 0
            # While a node is away there is no reason to blame the link.
            elif all(nodes.says(role, "state") for role in self._testbed.roles):
                fruitless += len(slots)
            if fruitless > MAX_FRUITLESS_SLOTS:
                raise RunError(f"nothing got through in {fruitless} slots: {self._diagnosis()}")

    def _observe(self, trainer: Trainer, slots: list[Any]) -> None:
        """Tell the trainer of the slots whose fate may be the surface's doing."""
        nodes = self._nodes
        # The sources need a moment to find the slots of a relay that has restarted.
        if nodes.status("relay")["running_seconds"] < 2 * HOLDOVER_SECONDS:
            return
        # If the room changes, the trained pattern may hide the beacon, and then nothing is sent.
        lost = any(nodes.says(s, "state") and not nodes.says(s, "aligned") for s in _SOURCES)
        self._unaligned_slots = self._unaligned_slots + len(slots) if lost else 0
        if self._unaligned_slots > _BEACON_LOST_SLOTS:
            self._unaligned_slots = 0
            trainer.restart()
        busy = any(nodes.says(s, "busy") and nodes.says(s, "aligned") for s in _SOURCES)
        for slot in slots:
            if slot != "silent" or busy:
                trainer.observe(slot if isinstance(slot, float) else None)

    def _acknowledged(self) -> list[int]:
        return [self._nodes.status(source)["acknowledged_bytes"] for source in _SOURCES]

    def _diagnosis(self) -> str:
        for role in self._testbed.roles:
            if not (status := self._nodes.status(role)).get("aligned"):
                return f"{role} is {status['state']}; check its antenna and the gains"
        relay = self._nodes.status("relay")
        if relay["forwarded"] > 4 * relay["damaged"]:
            return "the relay decodes, so check the destinations' antennas and the gains"
        return (
            f"the relay decoded {relay['forwarded']} bursts and lost {relay['damaged']}: "
            'raise the sources\' tx_gain, check tx_delay, or set link.modulation = "bpsk"'
        )
