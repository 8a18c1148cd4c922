"""Faults on purpose, to see a virtual testbed recover from them."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterable

from irspnc.errors import require_choice
from irspnc.files.testbed import ROLES, Testbed
from irspnc.radio.supervisor import Supervisor
from irspnc.radio.virtual.air import FAULTS, Air

_EVERY_SECONDS = 0.1  # of air time
_SPARED_BURSTS = 12


class Saboteur:
    """Injects `overflow`, `late` and `underflow` all through a run, and each `kill-ROLE` once.

    The radios take their turns. The kills are spread evenly over the transfer.
    """

    def __init__(self, testbed: Testbed, names: Iterable[str]) -> None:
        names = list(dict.fromkeys(names))
        kills = [f"kill-{role}" for role in ("controller", *testbed.roles)]
        for name in names:
            require_choice("fault", name, [*FAULTS, *kills])
        self._radios = {
            name: itertools.cycle(
                map(ROLES.index, testbed.roles if name == "overflow" else ROLES[:3])
            )
            for name in names
            if name in FAULTS
        }
        victims = [name.removeprefix("kill-") for name in names if name in kills]
        self._kills = [((n + 1) / (len(victims) + 2), role) for n, role in enumerate(victims)]
        self._next_at = 0.0
        self._spared: collections.Counter[tuple[str, int]] = collections.Counter()

    def strike(self, air: Air, supervisor: Supervisor) -> None:
        """Do what is due."""
        tally = supervisor.tally
        if tally.phase in ("training", "transfer") and air.seconds > self._next_at:
            self._next_at = air.seconds + _EVERY_SECONDS
            for name, radios in self._radios.items():
                radio = next(radios)
                # A source with one packet left must not lose every attempt at it.
                if name == "overflow" or air.bursts_sent(radio) >= self._spared[name, radio]:
                    self._spared[name, radio] = air.bursts_sent(radio) + _SPARED_BURSTS
                    air.inject(name, radio)
        if self._kills and tally.phase == "transfer" and tally.progress >= self._kills[0][0]:
            supervisor.children[self._kills.pop(0)[1]].process.kill()
