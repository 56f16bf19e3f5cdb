"""A run keeps its result and its old files, and leaves no data behind."""

import errno
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

FIT = "fit data.csv --outcome y --exposure d0 d1 --instruments 'z*' --controls age site"


def test_outputs_are_checked_before_the_data_are_read(run):
    Path("taken").write_text("")
    status, _, error = run(FIT.replace("data.csv", "absent.csv") + " --report taken/report.html")
    assert status == 1 and "taken/report.html cannot be written" in error


def test_a_failed_write_costs_only_that_file(run, monkeypatch):
    Path("old.csv").write_text("old")
    Path("link.csv").symlink_to("old.csv")
    write = Path.write_bytes

    def without_room(path, content):
        write(path, content[:5] if path.suffix == ".csv" else content)
        if path.suffix == ".csv":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", without_room)
    status, output, error = run(f"{FIT} --table link.csv --report report.html")
    assert status == 1 and "--table failed: link.csv: No space" in error
    assert "Effect of d0" in output and Path("report.html").exists()
    assert Path("link.csv").is_symlink() and Path("old.csv").read_text() == "old"


def test_a_full_temporary_folder_is_named(run, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: Full())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"y,d0\n")))
    status, _, error = run(FIT.replace("data.csv", "-"))
    assert status == 1 and "TMPDIR" in error


def test_sigterm_leaves_no_copy_of_piped_data(tmp_path):
    command = [sys.executable, "-m", "skahciv", "mr", "-"]
    env = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, env=env, stdin=subprocess.PIPE) as process:
        # More than a pipe holds, so it is being read by the time that this returns.
        process.stdin.write(b"1,2\n" * 10**6)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 128 + signal.SIGTERM and not list(tmp_path.iterdir())
