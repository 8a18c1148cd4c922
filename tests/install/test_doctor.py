"""`irspnc doctor` on installs that are broken in the usual ways."""

import json

import click
import numpy as np
import pytest


@pytest.fixture
def examine(user, checkout):
    def examine_(python, *arguments, **variables):
        command = [python, "-m", "irspnc", "doctor", "--json", *arguments]
        report = user.run(*command, status=1, PYTHONPATH=str(checkout / "python"), **variables)
        return {check["name"]: check for check in json.loads(report.stdout)["checks"]}

    return examine_


@pytest.fixture
def broken_python(make_python):
    """A Python with extra files among its packages. The slowest imports are made to fail."""

    def make(files, **options):
        python, packages = make_python(**options)
        slow = {f"{name}.py": "raise ImportError('absent')" for name in ("cvxpy", "numba", "sigmf")}
        for name, text in (slow | files).items():
            (packages / name).parent.mkdir(exist_ok=True)
            (packages / name).write_text(text)
        return python

    return make


def test_a_good_install_passes_and_is_told_how_to_reach_companion(user):
    printed = user.irspnc("doctor", "--serial", "/dev/null").stdout
    assert "problem" not in printed
    assert "fix: irspnc grc --install" in printed


def test_a_virtual_environment_that_cannot_see_gnu_radio(examine, broken_python):
    python = broken_python({}, system_site_packages=False)
    (packages,) = python.parent.parent.glob("lib/python*/site-packages")
    (packages / "click").symlink_to(click.__path__[0])  # it may be the system's
    check = examine(python)["GNU Radio"]
    assert "cannot see it" in check["detail"]
    assert "-m venv --system-site-packages" in check["fix"]


def test_a_numpy_that_the_bindings_cannot_load(examine, broken_python):
    checks = examine(broken_python({"numpy/__init__.py": "__version__ = '9.0.0'"}))
    pin = f"'numpy=={np.__version__.partition('.')[0]}.*'"
    assert "this Python has 9.0.0" in checks["GNU Radio"]["detail"]
    assert pin in checks["GNU Radio"]["fix"]
    assert pin in checks["Python packages"]["fix"]


def test_a_package_that_hides_gnu_radio(examine, broken_python):
    check = examine(broken_python({"gnuradio/__init__.py": ""}))["GNU Radio"]
    assert check["fix"].startswith("rm ")
    assert check["fix"].endswith("gnuradio/__init__.py'")


def test_missing_gtk_bindings_and_packages(examine, broken_python):
    checks = examine(broken_python({"gi.py": "raise ValueError('Namespace Gtk not available')"}))
    assert "gir1.2-gtk-3.0" in checks["GTK"]["fix"]
    assert "pip install -U numba cvxpy sigmf" in checks["Python packages"]["fix"]


def test_a_serial_port_without_permission(user, checkout, broken_python, tmp_path):
    (tmp_path / "ttyUSB0").touch(mode=0)
    # In a user namespace with no mapping, even root is held to the permission bits.
    command = ["unshare", "-U", broken_python({}), "-m", "irspnc", "doctor"]
    command += ["--serial", tmp_path / "ttyUSB0"]
    printed = user.run(*command, status=1, PYTHONPATH=str(checkout / "python")).stdout
    assert printed.splitlines()[-2].endswith("ttyUSB0: no permission")
    assert "fix: sudo chmod" in printed.splitlines()[-1]
