"""Running the `xsipf` command and other processes from tests."""

import subprocess
import sys
import time

import pytest

from xsipf.cli.main import main


def xsipf_command(capsys, *arguments):
    """Returns the exit code, the output and the error output."""
    capsys.readouterr()
    with pytest.raises(SystemExit) as leaving:
        main([str(argument) for argument in arguments])
    return leaving.value.code or 0, *capsys.readouterr()


def start_python(code, *arguments, **options):
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)], text=True, **options
    )


def wait_until(condition, seconds=180):
    """The limit only ends a test that hangs."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found
