"""The installed package: its metadata, its command and its manual."""

import inspect
import json
import re
import shutil
import signal
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import tidegate
from support import ROOT

COMMAND = Path(sys.executable).with_name("tidegate")


def test_it_is_an_installed_wheel_with_types_and_no_dependencies():
    assert "site-packages" in tidegate.__file__
    assert tidegate.__version__ == metadata.version("tidegate")
    assert all("extra ==" in requirement for requirement in metadata.requires("tidegate"))
    assert {"py.typed", "_native.pyi"} <= {file.name for file in metadata.files("tidegate")}


def test_every_public_name_has_a_docstring():
    exported = [getattr(tidegate, name) for name in tidegate.__all__]
    classes = list(filter(inspect.isclass, exported))
    members = [getattr(cls, name) for cls in classes for name in vars(cls) if name[0] != "_"]
    assert len(members) > 50
    # `None` is the default of an attribute, which its class describes.
    assert [it for it in classes + members if it is not None and not it.__doc__] == []


def test_the_command_replays_a_log():
    replay = [COMMAND, "replay", "--limit", "1/minute", "--json", "-"]
    report = json.loads(subprocess.check_output(replay, input=b'{"time": 1, "key": "a"}\n' * 3))
    assert (report["allowed"], report["denied"]) == (1, 2)


def test_the_command_gives_its_exit_status():
    command = [sys.executable, "-m", "tidegate", "replay", "--limit", "1/minuet", b"\xff.log"]
    done = subprocess.run(command, capture_output=True, check=False)
    assert (done.returncode, done.stdout) == (2, b"")
    assert b"minuet" in done.stderr


def test_ctrl_c_ends_the_command():
    replay = [COMMAND, "replay", "--limit", "1/minute", "--json", "-"]
    # A shell's background job ignores SIGINT, and would hand that on.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(replay, stdin=subprocess.PIPE) as process:
        signal.signal(signal.SIGINT, previous)
        # More than a pipe holds, so the command is running by the time it is written.
        process.stdin.write(b'{"time": 1, "key": "a"}\n' * 100_000)
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == -signal.SIGINT


MANUAL = "".join(page.read_text() for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))])


@pytest.mark.parametrize(
    "snippet", re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL) or [None], ids=lambda _: ""
)
def test_each_snippet_in_the_manual_runs_by_itself(snippet, tmp_path):
    shutil.copy(ROOT / "examples/python/policy.toml", tmp_path)
    done = subprocess.run([sys.executable, "-c", snippet], cwd=tmp_path, check=False)
    assert done.returncode == 0
