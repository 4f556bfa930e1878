"""The command's output may be a terminal, a closed pipe or a full disk."""

import errno
import io
import os
import signal
import subprocess
import sys

import pytest

from recurreg.cli import checking
from recurreg.cli.command import main

posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX pipes and signals")


@pytest.fixture
def log(tmp_path):
    lines = [
        "unit,date,ki\x1bnd",
        *(f"a\x9b{x % 2},2024-01-0{x},z\x1b[2J{x % 2}" for x in range(1, 9)),
    ]
    (tmp_path / "log.csv").write_text("\n".join(lines), encoding="utf-8")
    return str(tmp_path / "log.csv")


@pytest.mark.parametrize("flags", [[], ["--json"], ["--cost", "ki\x1bnd", "--merge-within", "9"]])
def test_control_characters_are_escaped(log, capsys, flags):
    main(["check", log, *flags])
    text = "".join(capsys.readouterr())
    assert "[2J" in text or "--json" in flags
    assert text.replace("\n", "").isprintable()


def test_a_full_disk_is_one_line(log, capsys, monkeypatch):
    class Full(io.StringIO):
        def flush(self):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(sys, "stdout", Full())
    assert main(["check", log]) == 1
    assert capsys.readouterr().err.endswith("cannot write the output: No space left on device\n")


def test_ctrl_c_while_working(log, capsys, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(checking, "check_rows", interrupted)
    assert (main(["check", log]), *capsys.readouterr()) == (130, "", "")


@posix_only
def test_a_closed_pipe(log):
    read, write = os.pipe()
    os.close(read)
    command = [sys.executable, "-m", "recurreg", "check", log]
    ended = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, text=True, check=False)
    os.close(write)
    assert ended.returncode == 141
    assert all(line.startswith("recurreg: warning") for line in ended.stderr.splitlines())


@posix_only
def test_ctrl_c_while_the_package_is_imported():
    command = [sys.executable, "-X", "importtime", "-m", "recurreg", "check", "rows.csv"]

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal
    ) as process:
        next(line for line in process.stderr if "numpy" in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == -signal.SIGINT
