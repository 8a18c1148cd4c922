"""UHD runs only in child processes, on the virtual device, in a private network namespace."""

import functools
import json
import os
import subprocess
import sys

import pytest

from irspnc.files.bundled import bundled
from irspnc.files.testbed import read_testbed


@functools.cache
def private_network():
    """The words that put a command in a namespace with only loopback, if the system has them."""
    for flags in ("-n", "-rn"):
        words = ["unshare", flags, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
        try:
            if subprocess.run([*words, "true"], capture_output=True).returncode == 0:
                return words
        except FileNotFoundError:
            break
    return []


@pytest.fixture
def radio_cli(cli):
    """The `cli` fixture, in a private network namespace."""
    plain = cli.command
    cli.command = lambda *arguments: [*private_network(), *plain(*arguments)]
    return cli


@pytest.fixture(scope="session")
def private_python():
    """The command that runs a Python script in a private network namespace."""
    return [*private_network(), sys.executable]


@pytest.fixture(scope="session")
def run_script(private_python):
    """Runs a script that prints JSON on its last line, and gives that."""

    def run(script, *arguments, environment=None):
        done = subprocess.run(
            [*private_python, str(script), *map(str, arguments)],
            env=os.environ | (environment or {}),
            capture_output=True,
            text=True,
            timeout=240,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return run


@pytest.fixture
def shipped():
    """Reads a shipped testbed file, with overrides."""
    return lambda *changes, name="butterfly": read_testbed(
        bundled("testbeds") / f"{name}.toml", changes
    )
