"""UHD runs only in child processes, on the virtual device, in a private network namespace."""

import json
import os
import subprocess

import pytest

from irspnc.files.bundled import bundled
from irspnc.files.testbed import read_testbed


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
