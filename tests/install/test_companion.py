"""`irspnc grc`: our Companion, and the user's ordinary one."""

import json
import shutil
import subprocess
import sys

import pytest

SETTINGS = "# mine\n[log]\nlog_level = warn\n\n[grc]\nlocal_blocks_path = /my blocks\neditor = vi\n"
ASK = "from gnuradio import gr; print(gr.prefs().get_string('grc', 'local_blocks_path', ''))"


def settings_file(user):
    folder = user.run("gnuradio-config-info", "--userprefsdir").stdout.strip()
    (user.home / folder).mkdir(parents=True, exist_ok=True)
    return user.home / folder / "config.conf"


def test_install_lets_the_ordinary_compiler_and_python_use_the_blocks(user, checkout):
    compile_it = ["grcc", checkout / "grc" / "butterfly.grc"]
    written = json.loads(user.irspnc("grc", "--install", "--json").stdout)["files"]
    user.run(*compile_it)
    with open(shutil.which("grcc")) as grcc:  # noqa: PTH123
        ordinary_python = grcc.readline().removeprefix("#!").split()
    user.run(*ordinary_python, "-c", "import numpy; from gnuradio import irspnc; import butterfly")

    user.irspnc("grc", "--uninstall")
    assert not any((user.home / path).exists() for path in written)
    user.run(*ordinary_python, "-c", "from gnuradio import irspnc", status=1)


def test_install_keeps_the_users_settings_and_uninstall_restores_them(user, checkout):
    path = settings_file(user)
    path.write_text(SETTINGS)
    for _ in range(2):
        user.irspnc("grc", "--install")
    assert user.run(sys.executable, "-c", ASK).stdout == f"/my blocks:{checkout / 'blocks'}\n"
    user.irspnc("grc", "--uninstall")
    assert path.read_text() == SETTINGS


def test_uninstall_works_after_gnu_radio_has_rewritten_the_settings(user):
    settings_file(user).write_text(SETTINGS)
    user.irspnc("grc", "--install")
    user.run(sys.executable, "-c", "from gnuradio import gr; gr.prefs().save()")
    user.irspnc("grc", "--uninstall")
    assert user.run(sys.executable, "-c", ASK).stdout == "/my blocks\n"


@pytest.fixture
def display():
    server = subprocess.Popen(["Xvfb", "-displayfd", "1"], stdout=subprocess.PIPE, text=True)
    with server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


def test_companion_opens_an_example_with_every_block_known(user, checkout, display):
    companion = subprocess.Popen(
        [sys.executable, "-m", "irspnc", "grc", "butterfly_qt"],
        env=user.env | {"DISPLAY": display, "PYTHONUNBUFFERED": "1", "NO_AT_BRIDGE": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    with companion:
        printed = ""
        for line in companion.stdout:
            printed += line
            if line.startswith((">>> Done", ">>> Failure")):
                break
        companion.kill()
    assert f"\t{checkout / 'blocks'}\n" in printed
    assert printed.endswith('butterfly_qt.grc"\n>>> Done\n')


def test_without_a_display_the_way_out_is_named(user):
    assert "--compile DIR" in user.irspnc("grc", status=1).stderr


def test_a_misspelt_example_gets_a_suggestion(cli):
    assert "did you mean 'butterfly_qt'" in cli.refusal("grc", "buterfly_qt")


def test_a_broken_flowgraph_is_refused_and_writes_nothing(cli, checkout, tmp_path):
    text = (checkout / "grc" / "butterfly.grc").read_text()
    (tmp_path / "mine.grc").write_text(text.replace("id: irspnc_", "id: nobodys_", 1))
    assert "mine.grc" in cli.refusal("grc", "mine.grc", "--compile", "scripts")
    assert not (tmp_path / "scripts").exists()
