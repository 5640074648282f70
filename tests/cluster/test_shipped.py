"""The examples and scripts that an installation gives out."""

import os

import pytest

from parflow_mp import load_case
from parflow_mp.cli._examples import example_files


@pytest.mark.parametrize("name", example_files())
def test_an_example_loads_away_from_its_folder(ask, tmp_path, name):
    (tmp_path / "printed.toml").write_text(ask("example", name)[1], encoding="utf-8")
    assert ask("example", name, "-o", "my folder")[0] == 0
    printed, written = load_case("printed.toml"), load_case(f"my folder/{name}.toml")
    assert printed._problem.flow == written._problem.flow
    assert str(example_files()[name].parent) not in written.to_toml()


def test_an_edited_site_file_is_not_replaced(ask, tmp_path):
    assert ask("scripts", "slurm")[0] == 0
    assert os.access(tmp_path / "slurm" / "chain.sh", os.X_OK)
    (tmp_path / "slurm" / "site.sh").write_text("account=mine")
    assert ask("scripts", "slurm")[0] == 2
    assert (tmp_path / "slurm" / "site.sh").read_text() == "account=mine"
