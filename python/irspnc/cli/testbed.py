"""`irspnc testbed`."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from irspnc import choices
from irspnc.cli import _options, _output, _testbed
from irspnc.errors import InputError, RunError

if TYPE_CHECKING:
    from irspnc.files.testbed import Testbed
    from irspnc.radio.supervisor import Supervisor

_PATH = click.Path(path_type=Path)


@click.command()
@click.option("--config", type=_PATH, metavar="FILE", help="The testbed file.")
@click.option("--virtual", is_flag=True, help="Use virtual radios and an emulated board.")
@click.option("--template", is_flag=True, help="Only print a testbed file to start from.")
@_options.send
@click.option("--out", type=_PATH, metavar="DIR", help="Write both files to DIR/d1 and DIR/d2.")
@click.option("--topology", type=click.Choice(choices.TOPOLOGIES), help="In place of the file's.")
@click.option(
    "--alignment",
    type=click.Choice(("reference", "gpsdo", "beacon")),
    help="A shared 10 MHz and PPS, GPSDOs, or no cables; in place of the file's.",
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Which virtual room to draw.")
@_testbed.overrides
@_testbed.record
@click.option(
    "--inject",
    multiple=True,
    metavar="FAULT,...",
    help="With --virtual: overflow, late, underflow, move, kill-controller or kill-ROLE.",
)
@_options.option(
    "--timeout",
    type=click.FloatRange(1, 1e6),
    default=180.0,
    metavar="SECONDS",
    help="Give up when nothing has happened for this long.",
)
@_options.as_json
def command(
    config: Path | None,
    virtual: bool,
    template: bool,
    send: tuple[Path, Path] | None,
    out: Path | None,
    topology: str | None,
    alignment: str | None,
    seed: int | None,
    overrides: tuple[str, ...],
    record: str | None,
    inject: tuple[str, ...],
    timeout: float,
    as_json: bool,
) -> None:
    """Run a testbed of USRPs and a surface, real or virtual.

    Starts the controller and every node that the file puts on this host, trains the surface, and
    carries a file from each source to both destinations. Without --send it carries test data.

    \b
    Examples:
      irspnc testbed --virtual --send a.jpg b.jpg --out received
      irspnc testbed --template > testbed.toml
      irspnc testbed --config testbed.toml --send a.jpg b.jpg --out received
    """
    from irspnc.files.bundled import bundled

    shipped = bundled("testbeds") / f"{topology or 'butterfly'}.toml"
    if template:
        click.echo(shipped.read_text(encoding="utf-8"), nl=False)
        return
    if not (config or virtual):
        raise InputError("name the radios with --config FILE, or use none with --virtual")
    if inject and not virtual:
        raise InputError("faults are injected only into virtual radios: add --virtual")

    from irspnc.files.testbed import read_testbed

    flags = {"topology": topology, "alignment": alignment, "virtual.seed": seed}
    changes = [*overrides, *(f"{key}={value}" for key, value in flags.items() if value is not None)]
    testbed = read_testbed(config or shipped, changes)
    faults = [name.strip() for names in inject for name in names.split(",")]
    report = _run(
        testbed, changes, _file_options(testbed, send, out, record), virtual, faults, timeout
    )

    if as_json:
        facts = {"topology": testbed.topology, "alignment": testbed.alignment, "virtual": virtual}
        _output.print_json(report | facts)
    elif report["nodes"]:
        _testbed.print_report(report)
    if not report["delivered"]:
        raise RunError(report["reason"])


def _file_options(
    testbed: Testbed, send: tuple[Path, Path] | None, out: Path | None, record: str | None
) -> dict[str, list[str]]:
    """Each process's options for files, which are checked here before anything starts."""
    from irspnc.files.inputs import check_input
    from irspnc.files.messages import MAX_FILE_BYTES, check_delivery

    options: dict[str, list[str]] = {role: [] for role in ("controller", *testbed.roles)}
    for source, path in zip(("source1", "source2"), send or (), strict=False):
        if not check_input(path, MAX_FILE_BYTES).is_file():
            raise InputError(f"{path} cannot be read again after a restart: send a regular file")
        options[source].append(f"--send={path.parent.resolve() / path.name}")
    if out:
        check_delivery(out, send or ())
        for destination in testbed.destinations:
            options[destination].append(f"--out={out}")
    if record:
        options["relay"].append(f"--record={record}")
    return options


def _run(
    testbed: Testbed,
    changes: list[str],
    options: dict[str, list[str]],
    virtual: bool,
    faults: list[str],
    timeout: float,
) -> dict[str, Any]:
    import gnuradio.gr  # noqa: F401 (said here once if it is missing, not by every node)

    from irspnc.files.testbed import read_testbed
    from irspnc.radio.controller import design_for, make_board
    from irspnc.radio.schedule import Schedule
    from irspnc.radio.supervisor import Supervisor, local_roles
    from irspnc.radio.virtual.faults import Saboteur
    from irspnc.radio.virtual.lab import virtual_lab
    from irspnc.radio.warm_up import warm_up_solver, warm_up_waveform

    Schedule.of(testbed)
    saboteur = Saboteur(testbed, faults)
    with contextlib.ExitStack() as stack:
        lab = stack.enter_context(virtual_lab(testbed)) if virtual else None
        if lab:
            changes = [*changes, *lab.overrides]
            testbed = read_testbed(testbed.path, changes)
        roles = list(options) if lab else local_roles(testbed)
        if not roles:
            raise InputError(f"{testbed.path} puts nothing on this host: check its `host` keys")
        for role in testbed.roles:
            if role in roles:
                testbed.require_radio(role)
            else:
                command = " ".join(["irspnc node", role, "--config=FILE", *options[role]])
                _output.note(f"on {testbed.nodes[role].host}, run: {command}")
        for antennas in (1, 2):  # compiled once here, the kernels are in the cache for all
            warm_up_waveform(testbed, antennas)
        if "controller" in roles and (board := make_board(testbed)):
            warm_up_solver(design_for(board))

        shared = [f"--config={testbed.path}", *(f"--set={change}" for change in changes)]
        arguments = {role: [*shared, *options[role]] for role in roles}
        view = stack.enter_context(contextlib.closing(_testbed.LiveView(testbed.roles)))

        def on_change(supervisor: Supervisor) -> None:
            view.show(supervisor)
            if lab:
                saboteur.strike(lab, supervisor)

        supervisor = Supervisor(testbed, arguments, lab.environment if lab else None)
        return stack.enter_context(supervisor).run(timeout, on_change)
