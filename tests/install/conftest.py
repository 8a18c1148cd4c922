"""A user of their own for each test, and Pythons that cannot see the checkout."""

import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest


class User:
    """Runs programs with an empty home, from a folder that is not the checkout."""

    def __init__(self, home):
        self.home = home
        home.mkdir()
        own = ("XDG_", "GRC_", "GR_", "PYTHONPATH", "PYTHONUSERBASE", "DISPLAY", "WAYLAND_")
        self.env = {name: value for name, value in os.environ.items() if not name.startswith(own)}
        self.env["HOME"] = str(home)

    def run(self, *command, status=0, **variables):
        done = subprocess.run(
            list(map(str, command)),
            cwd=self.home,
            env=self.env | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def irspnc(self, *arguments, **options):
        return self.run(sys.executable, "-m", "irspnc", *arguments, **options)


@pytest.fixture
def user(tmp_path):
    return User(tmp_path / "home")


@pytest.fixture
def checkout():
    return Path(__file__).resolve().parents[2]


@pytest.fixture
def make_python(tmp_path):
    """Makes a virtual environment that borrows the tests' dependencies, but not irspnc."""

    def make(system_site_packages=True):
        folder = tmp_path / "an environment"
        venv.create(folder, system_site_packages=system_site_packages, symlinks=True)
        (packages,) = folder.glob("lib/python*/site-packages")
        # A folder named in a .pth file is searched, but its own .pth files are not read.
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib") + "\n")
        return folder / "bin" / "python", packages

    return make
