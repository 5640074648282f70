"""Follows docs/tutorial.md in an empty folder.

| a block | is |
| --- | --- |
| that starts with `# NAME` | written to that file |
| that starts with `# in NAME` | merged into that file, table by table |
| of `sh` | run; a comment `exits with N` gives a status other than 0 |
| of `text` | looked for in the output of the last command, line by line, with … for any text |
"""

import contextlib
import dataclasses
import io
import re
import shlex
from pathlib import Path

import pytest

from parflow_mp import Results, load_case
from parflow_mp.case._loading import parse_settings
from parflow_mp.cli._commands import dispatch
from parflow_mp.cli._run import Request
from parflow_mp.simulation import _run_problem

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
# `doctor` starts mpirun itself, not through scripts/mpirun.sh.
AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
# Commands with these words start other programs, stop, or draw a report that is looked for.
AS_PROCESSES = {"doctor", "submit", "storm", "--wall-time"}


def merged(*texts):
    tables = [table for text in texts for table in re.split(r"^(?=\[)", text, flags=re.MULTILINE)[1:]]
    return "\n".join({table.split()[0]: table for table in tables}.values())


def in_this_process(arguments, folder):
    output = io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        request = dispatch(arguments)
        if isinstance(request, Request):
            case = load_case(request.case, parse_settings(request.settings))
            options = dataclasses.replace(request.options, report=False)
            assert _run_problem(case._problem, case.to_toml(), request.output, options), output.getvalue()
        else:
            assert request == 0, output.getvalue()
    return output.getvalue()


def execute(line, launch, folder):
    words, ranks = shlex.split(line, comments=True), 1
    if words[0] == "parflow-mp" and AS_PROCESSES.isdisjoint(words):
        return in_this_process(words[1:], folder)
    if words[:2] == ["mpirun", "-n"]:
        words, ranks = words[3:], int(words[2])
    program = {"parflow-mp": ["-m", "parflow_mp"], "python": []}[words[0]]
    process = launch(*program, *words[1:], ranks=ranks, cwd=folder, timeout=900, environment=AS_ROOT)
    status = re.search(r"# exits with (\d+)", line)
    output = process.stdout + process.stderr
    assert process.returncode == (int(status[1]) if status else 0), f"{line}\n{output}"
    return output


def follow(launch, folder):
    output = ""
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```$", PAGE, re.DOTALL | re.MULTILINE):
        if language == "sh":
            output = "".join(execute(line, launch, folder) for line in text.splitlines())
        elif language == "text":
            for line in text.splitlines():
                pattern = ".*".join(re.escape(part.strip()) for part in line.split("…"))
                assert re.search(pattern, output), f"{line}\nis not in\n{output}"
        else:
            merge, name = re.match(r"# (in )?(\S+)\n", text).groups()
            path = folder / name
            path.write_text(merged(path.read_text(encoding="utf-8"), text) if merge else text, "utf-8")


def quoted(sentence):
    """The whole number that the page has in place of the #, within its rounding."""
    (number,) = re.findall(re.escape(sentence).replace(r"\#", r"(\d+)"), " ".join(PAGE.split()))
    return pytest.approx(int(number), abs=0.6)


def test_the_tutorial_runs_and_its_numbers_hold(launch, tmp_path):
    follow(launch, tmp_path)

    storm, week, matrix, bypass = (
        {column: values[-1] for column, values in Results(tmp_path / name).series.items()}
        for name in ("storm", "week", "matrix", "bypass")
    )
    assert 1e3 * storm["top_inflow_m3"] == quoted("the loam took # mm")
    assert 1e3 * storm["runoff_m3"] == quoted("# mm ran off")
    for column in ("root_uptake_m3", "potential_transpiration_m3"):
        assert 1e3 * week[column] == quoted("the roots take # mm")
    assert week["runoff_m3"] == 0.0
    entered = matrix["herbicide.inflow_kg"]
    assert 1e6 * entered == quoted("the # mg/m² that entered")
    assert 100 * matrix["herbicide.decayed_kg"] / entered == quoted("# % has decayed")
    assert matrix["herbicide.bottom_outflow_kg"] < 1e-9 * entered
    assert 100 * bypass["herbicide.macropore_outflow_kg"] / entered == quoted("Now # % of the herbicide")

    field = Results(tmp_path / "field")
    assert [field.summary[key] for key in ("status", "ranks", "resumes")] == ["finished", 2, 1]
    first_drained = field.series["time_s"][field.series["drain.tile_m3"] > 1e-6][0]
    assert 2 < first_drained / 86400 <= 3  # on the wettest day
    for name in ("storm/report.html", "field/report.html", "field/flow.xdmf", "theta.png"):
        assert (tmp_path / name).is_file()
    assert not (tmp_path / "big").exists()
