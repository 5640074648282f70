"""Jobs on a real Slurm. `make test-slurm` starts one and runs these; `make test` does not collect them."""

import csv
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from parflow_mp import Results

if "PARFLOW_MP_TEST_SLURM" not in os.environ:  # never on the machine's own cluster
    pytest.fail("run these by `make test-slurm`", pytrace=False)

CASE = Path(__file__).with_name("loam.toml")
SCRIPTS = Path(__file__).parents[2] / "slurm"
AWKWARD = """a b,'c' "d" $(touch hit) `touch hit` $HOME %j \\n *;&é"""
STEPS = 4000
LONG = [
    *("--set", "flow.mode=transient", "--set", 'flow.initial={ head = "-1 m" }'),
    *("--set", f"flow.duration={STEPS} min", "--set", "flow.fixed_step=1 min"),
]
SITE = f"""
partition=test
program=({shlex.quote(sys.executable)} -m parflow_mp)
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_mpi_yield_when_idle=1
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl_tcp_if_include=lo PMIX_MCA_psec=native
"""
LAUNCHERS = {"mpirun": "mpirun --bind-to none", "srun": "srun --mpi=pmix"}


@pytest.fixture
def submit(command, tmp_path):
    """Queues from a folder with an awkward name, into another, which it returns with the jobs' numbers."""
    home = tmp_path / AWKWARD
    home.mkdir()

    def submit(*arguments, launcher="mpirun", case=None, verb="submit", site=""):
        (home / "site file").write_text(f"{SITE}launcher=({LAUNCHERS[launcher]})\n{site}")
        (home / f"{AWKWARD}.toml").write_text(case or CASE.read_text())
        done = command(
            verb, f"{AWKWARD}.toml", "-o", f"{AWKWARD} out", "--site", "site file", *arguments, cwd=home
        )
        (home / f"{AWKWARD}.toml").write_text("edited since")
        submit.done = done
        print(done.stdout, done.stderr)
        jobs = [line.split()[-1] for line in done.stdout.splitlines() if line.startswith("Queued job")]
        return home / f"{AWKWARD} out", jobs

    submit.home = home
    yield submit
    slurm("scancel", "--partition=test")
    for log in tmp_path.rglob("slurm-*.out"):
        print(f"--- {log.name}\n{log.read_text()}")
    assert not list(tmp_path.rglob("hit"))


def slurm(*words, **options):
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True, timeout=600, **options).stdout


def wait_until(condition):
    deadline = time.monotonic() + 600  # a first job compiles the kernels
    while not condition():
        assert time.monotonic() < deadline, slurm("squeue")
        time.sleep(0.2)


def ended(*jobs):
    """Each job's last state, and how often it was requeued."""
    wait_until(lambda: not slurm("squeue", "--noheader"))
    fields = "--Format=State,RestartCnt"
    rows = [slurm("squeue", "--noheader", "--states=all", f"--jobs={job}", fields).split() for job in jobs]
    return [(state, int(restarts)) for state, restarts in rows]


def warn_when_running(folder, job):
    """As Slurm does before the time limit."""
    series = folder / "series.csv"
    wait_until(lambda: (series.exists() and series.read_text().count("\n") > 5) or not slurm("squeue", "-h"))
    slurm("scancel", "--batch", "--signal=USR1", job)


def test_a_warned_job_requeues_and_equals_the_uninterrupted_run(submit, command, tmp_path):
    folder, (job,) = submit("-n", 2, "--requeue", "--time", "30 min", "--name", AWKWARD, *LONG)
    warn_when_running(folder, job)
    assert command("run", CASE, "-o", tmp_path / "whole", *LONG).returncode == 0
    assert ended(job) == [("COMPLETED", 1)]
    assert slurm("squeue", "-h", "--states=all", f"--jobs={job}", "--format=%j|%l") == f"{AWKWARD}|30:00\n"
    resumed, whole = Results(folder), Results(tmp_path / "whole")
    assert (resumed.summary["status"], resumed.summary["ranks"]) == ("finished", 2)
    np.testing.assert_allclose(resumed.flow("head"), whole.flow("head"), rtol=0.0, atol=1e-6)
    assert len(resumed.series["time_s"]) == STEPS + 1
    for name, column in whole.series.items():
        np.testing.assert_allclose(resumed.series[name], column, rtol=1e-6, atol=1e-12, err_msg=name)


def test_requeues_end_at_their_cap_and_a_job_is_not_queued_twice(submit):
    endless = ("-n", 2, "--max-requeues", 0, *LONG, "--set", "flow.duration=1 year")
    folder, (job,) = submit(*endless, launcher="srun")
    assert submit(*endless, "--resume")[1] == []
    assert f"job {job} is still queued or running" in submit.done.stderr
    warn_when_running(folder, job)
    assert ended(job) == [("FAILED", 0)]
    assert Results(folder).summary["status"] == "stopped"
    assert "Submit again with --resume" in (folder / "job" / f"slurm-{job}.out").read_text()


def test_a_chain_refines_on_more_ranks(submit):
    folder, jobs = submit("-n", "1,2", "--chain", "3,3,7", launcher="srun")
    assert ended(*jobs) == [("COMPLETED", 0)] * 2
    coarse, fine = Results(folder / "3x3x7"), Results(folder / "4x4x10")
    assert (coarse.summary["ranks"], fine.summary["ranks"]) == (1, 2)
    assert "3x3x7" in str(fine.summary["start"])


def test_an_array_is_gathered_with_its_failed_member(submit):
    np.save(submit.home / f"{AWKWARD}.npy", np.ones((10, 4, 4)))
    name = f"{AWKWARD}.npy".replace("\\", "\\\\").replace('"', '\\"')
    case = CASE.read_text().replace('"1 cm/h"', f'{{ file = "{name}", unit = "cm/h" }}')
    case = case.replace('"free_drainage"', '{ head = "0 cm" }')
    fluxes = 'flow.top.flux=["1 mm/h", "-50 mm/h", "2 mm/h"]'  # no steady flow can feed the second
    folder, (array, gather) = submit("--vary", fluxes, "--sbatch=--begin=now+2", case=case)
    (submit.home / f"{AWKWARD}.npy").unlink()
    states = ended(*(f"{array}_{member}" for member in range(3)), gather)
    assert states == [("COMPLETED", 0), ("FAILED", 0), ("COMPLETED", 0), ("COMPLETED", 0)]
    rows = list(csv.DictReader((folder / "members.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["finished", "failed", "finished"]
    outflows = [float(row["bottom_outflow_m3_per_s"]) for row in rows[::2]]
    assert outflows == pytest.approx([0.16e-3 / 3600, 0.32e-3 / 3600], rel=1e-6)
    assert (folder / "members.png").stat().st_size > 0


def test_a_refused_job_takes_back_those_before_it(submit):
    folder, (first,) = submit("-n", "1,4000", "--chain", "3,3,7", "--sbatch=--hold")
    assert (submit.done.returncode, folder.exists()) == (2, False)
    assert ended(first) == [("CANCELLED", 0)]


def test_a_script_runs_by_hand_and_heeds_the_memory_of_its_job(tmp_path):
    (tmp_path / "site.sh").write_text(SITE)
    words = ["sbatch", "--parsable", "--mem=20M", SCRIPTS / "requeue.sbatch", CASE, "out"]
    job = slurm(*words, cwd=tmp_path, env=os.environ | {"PARFLOW_MP_SITE": "site.sh"}).strip()
    assert ended(job) == [("FAILED", 0)]
    assert "the Slurm job has 21 MB" in (tmp_path / f"slurm-{job}.out").read_text()
