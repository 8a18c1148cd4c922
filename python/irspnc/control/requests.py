"""The controller's vocabulary: `solve`, answered by `phases` or `error`, and `busy` meanwhile."""

from __future__ import annotations

import dataclasses

import numpy as np

from irspnc.control.protocol import Message, ProtocolError
from irspnc.errors import require_count
from irspnc.limits import MAX_FADES
from irspnc.model import Cascade, Design
from irspnc.model.arrays import FloatArray
from irspnc.optimize import solve


def solve_request(
    number: int, link: str, first_fade: int, cascade: Cascade, noise_power: float, design: Design
) -> Message:
    """Ask for the phases of consecutive fades."""
    fields = {"id": number, "link": link, "first_fade": first_fade, "noise_power": noise_power}
    paths = {"direct": cascade.direct, "reflected": cascade.reflected}
    arrays = {name: array.astype(np.complex64, copy=False) for name, array in paths.items()}
    return Message("solve", {**fields, **dataclasses.asdict(design)}, arrays)


def answer(request: Message) -> Message:
    """Solve a request. Raises an InputError for one that makes no sense."""
    if request.type != "solve":
        raise ProtocolError(f"a controller takes 'solve', not {request.type!r:.40}")
    defaults = {"link": "relay", "first_fade": 0, **dataclasses.asdict(Design())}
    given = {k: request.get(k, type(v)) if k in request.fields else v for k, v in defaults.items()}
    number, link, first_fade = request.get("id", int), given.pop("link"), given.pop("first_fade")
    require_count("first_fade", first_fade, 0, MAX_FADES)
    cascade = Cascade(request.array("direct", 3), request.array("reflected", 4))
    solution = solve(cascade, request.get("noise_power", float), Design(**given), first_fade, link)
    fields = {"id": number, "unconverged": int(np.count_nonzero(~solution.converged))}
    return Message("phases", fields, {"phases": solution.phases.astype(np.float32)})


def phases_in(reply: Message, request: Message) -> FloatArray:
    """The phases of a reply, which must fit its request."""
    phases, wanted = reply.array("phases", 2), request.arrays["reflected"].shape[:2]
    if phases.shape != wanted or phases.dtype.kind != "f":
        raise ProtocolError(
            f"the phases are {phases.dtype} {phases.shape}, but the request was for real ones,"
            f" (fades, elements) = {wanted}"
        )
    return np.asarray(phases if phases.itemsize == 4 else phases % (2 * np.pi), np.float32)
