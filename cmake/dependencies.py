"""Prints the requirements that this Python does not meet; given a folder, fetches them into it."""

import ast
import importlib.metadata
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from packaging.requirements import Requirement


def requirements() -> list[str]:
    """The dependencies in pyproject.toml. Python 3.10 has no TOML parser, and the list is plain."""
    project = (Path(__file__).resolve().parent.parent / "pyproject.toml").read_text()
    listed = ast.literal_eval(re.findall(r"(?ms)^dependencies = (\[.*?^\])", project)[0])
    # That bound guesses at GNU Radio's NumPy. Here it is the very one that is kept.
    return [text for text in listed if not text.startswith("numpy<")]


def is_met(text: str) -> bool:
    """Whether a requirement is installed, or does not apply to this Python."""
    requirement = Requirement(text)
    if requirement.marker and not requirement.marker.evaluate():
        return True
    try:
        version = importlib.metadata.version(requirement.name)
    except importlib.metadata.PackageNotFoundError:
        return False
    return requirement.specifier.contains(version, prereleases=True)


def fetch(folder: Path) -> None:
    """Put into `folder` what the system lacks."""
    # A flowgraph has imported the system's NumPy before it imports irspnc, so that one must do.
    numpy = f"numpy=={importlib.metadata.version('numpy')}"
    with tempfile.TemporaryDirectory(dir=folder.parent.parent) as scratch:
        venv.create(scratch, system_site_packages=True, with_pip=True, symlinks=True)
        (fetched,) = Path(scratch).glob("lib/python*/site-packages")
        tools = list(fetched.iterdir())
        pip = [f"{scratch}/bin/python", "-s", "-m", "pip", "install", "--quiet"]
        if subprocess.run([*pip, *requirements(), numpy]).returncode:
            sys.exit(
                f"pip could not meet the requirements with {numpy}. Make a virtual environment that"
                " has them (see docs/install.md), and give its Python as -DPYTHON_EXECUTABLE."
            )
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for entry in set(fetched.iterdir()) - set(tools):
            entry.rename(folder / entry.name)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        fetch(Path(sys.argv[1]))
    else:
        print(*(text for text in requirements() if not is_met(text)))
