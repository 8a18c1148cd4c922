"""The `irspnc` command. Each module here that has no leading underscore is one subcommand."""

from __future__ import annotations

import importlib
import logging
import os
import pkgutil
import signal
import sys
import traceback
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

import click

from irspnc import __version__
from irspnc.errors import InputError, RunError

_FIRST = ("demo", "simulate", "optimize", "controller", "grc", "sweep", "paper", "link")
_NO_GNU_RADIO = (
    "this command needs GNU Radio 3.10, which this Python cannot import. Install it (Debian and"
    " Ubuntu: sudo apt install gnuradio), or run `irspnc doctor` to see what is wrong"
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        found = {module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"}
        return [name for name in _FIRST if name in found] + sorted(found - set(_FIRST))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="irspnc")
@click.pass_context
def _irspnc(context: click.Context) -> None:
    """Physical-layer network coding helped by an intelligent reflecting surface.

    \b
    Start with:
      irspnc demo
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def _interrupt(_signal: int, _frame: FrameType | None) -> NoReturn:
    raise KeyboardInterrupt


def _exit(status: int, message: str) -> NoReturn:
    click.echo("irspnc: " + " ".join(message.split()), err=True)
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. Exits with 2 for bad input, 1 for a failed run and 130 when interrupted."""
    from irspnc.control.process import follow_parent

    # Our matrices are tiny and our own threads fill the cores: BLAS threads would only compete.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="irspnc: %(message)s")
    debug = bool(os.environ.get("IRSPNC_DEBUG"))
    logging.getLogger("irspnc").setLevel(logging.DEBUG if debug else logging.INFO)
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    follow_parent()
    try:
        status = _irspnc.main(arguments, prog_name="irspnc", standalone_mode=False)
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "irspnc"
        _exit(2, f"{error.format_message()} See `{where} --help`.")
    except click.ClickException as error:
        _exit(error.exit_code, error.format_message())
    except InputError as error:
        _exit(2, str(error))
    except (RunError, OSError, MemoryError) as error:
        if debug:
            raise
        _exit(1, str(error) or "out of memory")
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
    except ImportError as error:
        # Under a NumPy that they were not built for, the bindings fail without naming themselves.
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        names = [error.name or "", frames[-1].f_globals.get("__name__", "")]
        if not {name.partition(".")[0] for name in names} & {"gnuradio", "pmt"}:
            raise
        _exit(1, _NO_GNU_RADIO)
    sys.exit(status or 0)
