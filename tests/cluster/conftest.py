from pathlib import Path

import pytest


@pytest.fixture
def loam():
    return Path(__file__).with_name("loam.toml")


@pytest.fixture
def ask(capfd, monkeypatch, tmp_path):
    """`ask("check", case)` carries out a command in this process, and gives its status and all its text."""
    from mpi4py import MPI  # noqa: F401  (before a command can keep it from starting)

    from parflow_mp.cli._commands import dispatch

    monkeypatch.chdir(tmp_path)
    for name in ("PARFLOW_MP_SITE", "PARFLOW_MP_IGNORE_MEMORY"):
        monkeypatch.delenv(name, raising=False)

    def ask(*arguments):
        capfd.readouterr()
        status = dispatch([*map(str, arguments)])
        return status, "".join(capfd.readouterr())

    return ask
