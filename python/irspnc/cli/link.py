"""`irspnc link`: packets over the impaired simulated air."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from irspnc import choices
from irspnc.cli import _link_options, _options, _output
from irspnc.cli._options import option
from irspnc.errors import InputError, RunError, require_range

if TYPE_CHECKING:
    from irspnc.control.link_controller import LinkCounts
    from irspnc.flowgraphs.link import LinkResult, LinkSettings

_MAX_RANDOM_BYTES = 2**28


@click.command()
@_options.send
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Where d1/ and d2/ are written."
)
@option(
    "--bytes",
    "size",
    type=click.IntRange(0, _MAX_RANDOM_BYTES),
    default=100_000,
    metavar="N",
    help="Without --send, each source sends this many random bytes.",
)
@option("--snr", type=float, default=-10.0, metavar="DB", help="Of the relay's links.")
@option("--destination-snr", type=float, default=30.0, metavar="DB", help="Of all the others.")
@_options.elements
@option("--phases", type=click.Choice(choices.PHASES), default="optimal")
@_options.bits
@click.option(
    "--group",
    type=click.IntRange(1),
    metavar="N",
    help="Elements that are trained as one.  [default: enough for at most 256 groups]",
)
@_options.topology
@option(
    "--scheme",
    type=click.Choice(choices.SCHEMES),
    default="pnc",
    help="In routing, the sources take turns.",
)
@_link_options.waveform
@option(
    "--transmit-antennas",
    type=click.IntRange(1, 2),
    default=2,
    metavar="N",
    help="At the relay; 2 is Alamouti.",
)
@_link_options.scene
@option(
    "--coherence",
    type=click.IntRange(0),
    default=0,
    metavar="SAMPLES",
    help="Draw the relay's channel again this often; 0 never.",
)
@option("--sample-rate", type=float, default=1e6, metavar="HZ", help="Turns samples into seconds.")
@option(
    "--patience",
    type=click.IntRange(1),
    default=64,
    metavar="SLOTS",
    help="Give up after this many in which nothing got through.",
)
@_options.seed
@_options.as_json
def command(
    send: tuple[Path, Path] | None,
    out: Path | None,
    size: int,
    sample_rate: float,
    as_json: bool,
    **options: Any,
) -> None:
    """Send packets over an impaired simulated air, training the surface from pilots.

    The receivers get nothing but samples. Exits with 1 if anything could not be delivered.

    \b
    Example:
      irspnc link --send a.bin b.bin --out received --snr -10 --cfo 0.03,-0.02 --delay 0,3.4
    """
    import numpy as np

    from irspnc.files import messages as files

    require_range("the sample rate in hertz", sample_rate, 1, 1e12)
    if bool(send) != bool(out):
        raise InputError("--send and --out go together: give --send A B --out DIR")
    if send and out:
        sent = [files.read_message(path) for path in send]
        files.check_delivery(out, send)
        useful = sum(len(m.content) for m in map(files.unpack_message, sent) if m)
    else:
        rng = np.random.default_rng(options["seed"])
        sent, useful = [rng.bytes(size), rng.bytes(size)], 2 * size

    result = _run(sent, _settings(options))
    names = [str(path) for path in send] if send else ["message 1", "message 2"]
    missing = [
        {"destination": f"d{number}", "message": name}
        for number, received in enumerate(result.received, 1)
        for name, ours, theirs in zip(names, sent, received, strict=True)
        if ours != theirs
    ]
    if send and out:
        for number, received in enumerate(result.received, 1):
            files.save_messages(out / f"d{number}", received, inputs=send)
    if missing:
        useful = min(useful, result.counts.acknowledged_bytes)
    summary = {"delivered": not missing, "missing": missing}
    summary |= _figures(result.counts, useful, sample_rate)
    (_output.print_json if as_json else _print)(summary)
    if missing:
        raise RunError(_explain(result.counts, missing))


def _settings(options: dict[str, Any]) -> LinkSettings:
    from irspnc.control.link_controller import LinkPlan
    from irspnc.flowgraphs.link import LinkSettings

    scene = _link_options.take_scene(options)
    names = ("elements", "phases", "bits", "scheme", "patience", "seed")
    plan = LinkPlan(
        objective=_link_options.objective_for(options["detector"]),
        group=options.pop("group") or 0,
        **{name: options.pop(name) for name in names},
    )
    return LinkSettings(plan, scene, **options)


def _run(sent: list[bytes], settings: LinkSettings) -> LinkResult:
    from irspnc.flowgraphs.link import run_link

    with _output.stdout_to_stderr(), _output.progress_bar(sum(map(len, sent)), "bytes") as bar:

        def show(counts: LinkCounts) -> None:
            bar.set_postfix_str(f"{counts.patterns} training patterns", refresh=False)
            bar.update(counts.acknowledged_bytes - bar.n)

        return run_link(sent, settings, show)


def _figures(counts: LinkCounts, useful_bytes: int, sample_rate: float) -> dict[str, Any]:
    air_seconds = (counts.training_samples + counts.data_samples) / sample_rate
    return {
        "packets": counts.packets,
        "retransmissions": counts.retransmissions,
        "packet_error_rate": counts.packets_lost / max(counts.packets, 1),
        "goodput_bps": 8 * useful_bytes / air_seconds,
        "air_seconds": air_seconds,
        "sample_rate": sample_rate,
        "relay": {
            "bursts": counts.slots,
            "missed": counts.missed,
            "failed": counts.failed,
            "packet_error_rate": (counts.missed + counts.failed) / max(counts.slots, 1),
            "snr_db": counts.snr_db,
        },
        "training": {
            "runs": counts.trainings,
            "patterns": counts.patterns,
            "air_seconds": counts.training_samples / sample_rate,
        },
    }


def _print(summary: dict[str, Any]) -> None:
    relay, training = summary["relay"], summary["training"]
    snr = "not heard" if relay["snr_db"] is None else f"{relay['snr_db']:.1f} dB, the weaker source"
    rows = {
        "packets": f"{summary['packets']}, of which {summary['retransmissions']} were repeats",
        "packet error rate": f"{summary['packet_error_rate']:.3g} end to end",
        "at the relay": f"{relay['packet_error_rate']:.3g} of {relay['bursts']} bursts:"
        f" {relay['missed']} missed, {relay['failed']} failed",
        "SNR at the relay": snr,
        "goodput": f"{summary['goodput_bps'] / 1e3:.1f} kbit/s"
        f" at {summary['sample_rate'] / 1e6:g} MS/s",
        "air time": f"{summary['air_seconds']:.3f} s",
        "of it, training": f"{training['air_seconds']:.3f} s for {training['patterns']} patterns",
    }
    _output.print_table(
        ("delivered", "yes" if summary["delivered"] else "no"), list(rows.items()), 2
    )


def _explain(counts: LinkCounts, missing: list[dict[str, str]]) -> str:
    lost = ", ".join(f"{item['message']} to {item['destination']}" for item in missing)
    spoiled = counts.missed + counts.failed
    if 4 * spoiled < counts.packets_lost:
        cause = "the relay decoded the packets, but a destination did not: raise --destination-snr"
    elif counts.snr_db is None:
        cause = "the relay heard no burst: raise --snr, or use a larger trained surface"
    else:
        cause = (
            f"the relay lost {spoiled} of {counts.slots} bursts, heard at {counts.snr_db:.1f} dB:"
            " raise --snr, use a larger trained surface, or bring --cfo and --delay closer together"
        )
    return f"could not deliver {lost}; {cause}"
