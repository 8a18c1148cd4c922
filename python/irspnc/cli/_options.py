"""Options that several commands share. Each is a decorator."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from irspnc import choices
from irspnc.limits import MAX_ELEMENTS, MAX_PHASE_BITS, MAX_SEED

Command = TypeVar("Command", bound=Callable[..., Any])

option = functools.partial(click.option, show_default=True)


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator that applies these, in the order in which the help should list them."""
    return lambda command: functools.reduce(lambda c, add: add(c), reversed(options), command)


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed = option(
    "--seed", type=click.IntRange(0, MAX_SEED), default=0, metavar="N", help="Fixes every draw."
)
elements = option(
    "--elements",
    type=click.IntRange(1, MAX_ELEMENTS),
    default=32,
    metavar="M",
    help="Elements of the surface.",
)
solver = option(
    "--solver",
    type=click.Choice(choices.SOLVERS),
    default="fast",
    help="sdp is the paper's Algorithms 1 and 2.",
)
objective = option(
    "--objective",
    type=click.Choice(choices.OBJECTIVES),
    default="mse",
    help="What the phases minimise: the paper's MSE, or the XOR error rate.",
)
bits = option(
    "--bits",
    type=click.IntRange(0, MAX_PHASE_BITS),
    default=0,
    metavar="B",
    help="Search the 2^B states of each element; 0 is continuous.",
)
detector = option(
    "--detector",
    type=click.Choice(choices.DETECTORS),
    default="sum-difference",
    help="How the relay finds the XOR.",
)
modulation = option("--modulation", type=click.Choice(choices.MODULATIONS), default="bpsk")
topology = option(
    "--topology",
    type=click.Choice(choices.TOPOLOGIES),
    default="butterfly",
    help="In two-way, each destination is a source and knows its own bits.",
)
send = click.option(
    "--send",
    nargs=2,
    type=click.Path(path_type=Path),
    metavar="A B",
    help="Two files to send, one from each source.",
)
channel_names = click.option(
    "--channel-names",
    metavar="TO,FROM[,DIRECT]",
    help="The file's variables, if their names are not SimRIS's or the paper's.",
)
phase_unit = click.option(
    "--phase-unit",
    type=click.Choice(["rad", "deg"]),
    help="The unit of a phase table that does not state its own.",
)
keys = click.option(
    "--keys",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Keys made by `irspnc keys`, which a controller on another host needs.",
)
workers = click.option(
    "--workers", type=click.IntRange(1, 4096), metavar="N", help="Threads: one for each core."
)
