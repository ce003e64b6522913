"""The storages under the tests that `limits` has for its own, which come from its sdist."""

import re
import shutil
import subprocess
import sys
import tarfile
from importlib import metadata
from pathlib import Path

import pytest

from support import ROOT

NAME = f"limits-{metadata.version('limits')}"
SUITES = ["test_storage.py", "test_strategy.py", "aio/test_storage.py", "aio/test_strategy.py"]


def sdist():
    archive = ROOT / f"target/python/sdists/{NAME}.tar.gz"
    if not archive.exists():
        download = f"pip download --quiet --no-deps --no-binary limits {NAME.replace('-', '==')}"
        subprocess.run([sys.executable, "-m", *download.split(), "-d", archive.parent], check=True)
    return tarfile.open(archive)


@pytest.mark.timeout(600)
def test_every_storage_and_strategy_test_of_limits_passes_on_each_store(tmp_path):
    with sdist() as archive:
        for name in [*SUITES, "utils.py", "__init__.py", "aio/__init__.py"]:
            (tmp_path / "tests" / name).parent.mkdir(parents=True, exist_ok=True)
            text = archive.extractfile(f"{NAME}/tests/{name}").read()
            (tmp_path / "tests" / name).write_bytes(text)
    shutil.copy(Path(__file__).with_name("upstream_conftest.py"), tmp_path / "tests/conftest.py")

    options = ["-v", "-o", "asyncio_mode=auto", "--disable-warnings", f"--basetemp={tmp_path}/tmp"]
    command = [sys.executable, "-m", "pytest", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "SKIPPED" not in done.stdout
    for kind in ("memory", "file", "redis"):
        assert len(re.findall(rf"test_strategy.*\[{kind}\] PASSED", done.stdout)) == 37
        assert len(re.findall(rf"test_storage.*\[{kind}\] PASSED", done.stdout)) >= 18
