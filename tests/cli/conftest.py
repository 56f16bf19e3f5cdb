import shlex

import pytest
from helpers import study

from skahciv._cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line beside data.csv, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    X, y = study(n_exposures=2)
    X.assign(y=y, year=X.index % 30).to_csv("data.csv", index=False)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
