"""The tables and plots of arrays and of scaling studies."""

import csv
import json
import shlex
import shutil

import pytest


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_members_that_were_killed_or_never_started_have_failed(ask, simulate, loam, tmp_path):
    cases = []
    for number, flux in enumerate(("1 mm/h", "2 mm/h", "3 mm/h", "4 mm/h")):
        results = simulate(loam, {"flow.top.flux": flux})
        cases.append(shutil.copy(results.folder / "case.toml", tmp_path / f"run{number}.toml"))
    shutil.rmtree(tmp_path / "run2")
    (tmp_path / "run3" / "summary.json").write_text(json.dumps(results.summary | {"status": "running"}))

    assert "2 of 4 members finished" in ask("gather", "--ended", tmp_path, *cases)[1]
    rows = table(tmp_path / "members.csv")
    assert [(row["flow.top.flux"][0], row["status"]) for row in rows] == [
        *(("1", "finished"), ("2", "finished"), ("3", "failed"), ("4", "failed"))
    ]
    assert float(rows[1]["bottom_outflow_m3_per_s"]) == pytest.approx(0.16 * 2e-3 / 3600)
    assert rows[3]["bottom_outflow_m3_per_s"] == ""
    ask("gather", tmp_path)
    assert [row["status"] for row in table(tmp_path / "members.csv")] == ["finished", "finished", "running"]


def test_one_command_makes_a_scaling_study(command, loam, tmp_path):
    (launcher := tmp_path / "launch").write_text(
        f'shift\nexec bash {shlex.quote(str(loam.parents[2]))}/scripts/mpirun.sh "$@"'
    )
    options = ("-n", "1,2", "--weak", "--launcher", f"bash {shlex.quote(str(launcher))}")
    done = command("scaling", loam, "-o", tmp_path / "out", *options)
    assert done.returncode == 0, done.stdout + done.stderr
    one, two = table(tmp_path / "out" / "scaling.csv")
    assert (one["cells"], two["cells"], one["halo_bytes"]) == ("160", "320", "0")
    assert float(two["efficiency"]) == pytest.approx(float(one["total_s"]) / float(two["total_s"]))
    assert int(two["halo_bytes"]) >= 4 * 10 * 8 * int(two["newton_iterations"])
    parts = sum(float(two[f"mean_{name}_s"]) for name in ("compute", "halo", "wait"))
    assert 0.0 < parts < float(two["total_s"])
    assert (tmp_path / "out" / "scaling.png").stat().st_size > 0
