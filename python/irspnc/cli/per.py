"""`irspnc per`: packet error curves."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from irspnc import choices
from irspnc.cli import _link_options, _options, _output
from irspnc.cli._options import option
from irspnc.cli._scenario import ListOf
from irspnc.errors import InputError, require_range
from irspnc.limits import MAX_DECIBELS

if TYPE_CHECKING:
    from irspnc.study.packets import PacketErrors

_FILE = click.Path(path_type=Path)


@click.command()
@option(
    "--snr",
    "snrs",
    type=ListOf(click.FLOAT),
    default="-21:-17:1",
    metavar="DB",
    help="A list with commas, or FIRST:LAST:STEP.",
)
@option(
    "--phases",
    "curves",
    type=ListOf(click.Choice(choices.PHASES)),
    default="optimal",
    metavar="NAMES",
    help=f"A curve for each of {', '.join(choices.PHASES)}.",
)
@_options.elements
@_options.bits
@click.option("--trained", is_flag=True, help="Train the phases; otherwise they are ideal.")
@_link_options.waveform
@_link_options.scene
@option("--packets", type=click.IntRange(1), default=200, metavar="N", help="At each point.")
@option(
    "--packets-per-fade",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Sent over each draw of the channel.",
)
@_options.seed
@click.option("--out", type=_FILE, metavar="FILE.csv", help="Save the table after each point.")
@click.option("--plot", type=_FILE, metavar="FILE", help="Draw a .png, .pdf or .svg.")
@_options.as_json
def command(
    snrs: list[float],
    curves: list[str],
    packets: int,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Count the relay's packet errors against SNR, beside those of a genie receiver.

    Missed bursts count as errors. The genie is told the true timing, offsets and channel.

    \b
    Example:
      irspnc per --snr=-21:-16:1 --packets 500 --out per.csv --plot per.png
    """
    from irspnc.files.atomic import check_output
    from irspnc.files.text import write_csv
    from irspnc.model.design import Design
    from irspnc.study import packet_plot, plots
    from irspnc.study.packets import PacketStudy

    for snr in snrs:
        require_range("the SNR in dB", snr, -MAX_DECIBELS, MAX_DECIBELS)
    if out and out.suffix.lower() != ".csv":
        raise InputError(f"--out {out} is for the table: end it with .csv, and draw with --plot")
    if out:
        check_output(out)
    if plot:
        plots.check_picture(plot)
    scene = _link_options.take_scene(options)
    shared = {name: options.pop(name) for name in ("bits", "seed")}
    objective = _link_options.objective_for(options["detector"])
    studies = {
        phases: PacketStudy(
            design=Design(phases, objective=objective, **shared), scene=scene, **options
        )
        for phases in curves
    }

    results: dict[str, list[PacketErrors]] = {phases: [] for phases in curves}
    points: list[dict[str, Any]] = []
    with _output.progress_bar(len(curves) * len(snrs) * packets, "packets") as bar:
        for phases, study in studies.items():
            for snr in snrs:
                results[phases].append(study.count(snr, packets, bar.update))
                points.append({"phases": phases, **results[phases][-1].as_dict()})
                if out:
                    write_csv(out, [list(points[0]), *(list(row.values()) for row in points)])
    if plot:
        plots.save_picture(packet_plot.draw(results), plot)
    if as_json:
        _output.print_json({"points": points})
        return
    _output.print_table(
        ("phases", "SNR (dB)", "packets", "missed", "failed", "error rate", "genie's"),
        [
            (
                phases,
                f"{p.snr:g}",
                p.packets,
                p.missed,
                p.failed,
                f"{p.rate:.3g}",
                f"{p.genie_rate:.3g}",
            )
            for phases, curve in results.items()
            for p in curve
        ],
    )
