"""Profiles and the job scripts that they make."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import farm
from farm.schedule import cluster, jobs, slurm, submit
from farm.schedule.profile import read_profile
from farm.store.store import Store
from tests.schedule.watching import long_grid
from tests.support import ROOT

AWKWARD = 'it\'s a "$(touch oops)" `name`; 100%'


@pytest.mark.parametrize(
    "path", sorted((ROOT / "cluster").glob("*.toml")), ids=lambda path: path.stem
)
def test_each_shipped_profile_is_found_by_name(path):
    assert read_profile(path.stem) == read_profile(path)


def test_a_slurm_script_asks_for_what_the_profile_says():
    profile = {
        "partition": "short",
        "account": "fish",
        "cores": 4,
        "memory": "8GiB",
        "walltime": "1-02:00:00",
        "modules": ["python/3.11"],
        "interface": "ib0",
        "directives": ["--qos=low"],
        "scratch": "$SCRATCH/a b",
    }
    script = jobs.worker_script(read_profile(profile), Store(Path("/data/store")))
    lines = {"-p short", "-A fish", "--cpus-per-task=4", "--mem=8G", "-t 26:00:00", "--qos=low"}
    assert {f"#SBATCH {line}" for line in lines} < set(script.splitlines())
    for words in (
        "module load python/3.11",
        "--nworkers 4",
        "--nthreads 1",
        "--interface ib0",
        "--tls-key",
    ):
        assert words in script
    assert "export TMPDIR=\"$SCRATCH\"'/a b'" in script
    assert "--mem=" not in jobs.worker_script(
        read_profile("slurm-whole-node"), Store(Path("/data/store"))
    )


@pytest.mark.parametrize(
    ("scheduler", "mark"),
    [("pbs", "#PBS -q q"), ("sge", "#$ -q q"), ("lsf", "#BSUB -q q"), ("htcondor", "RequestCpus")],
)
def test_other_batch_systems_get_their_own_script(scheduler, mark):
    script = jobs.worker_script(
        read_profile({"scheduler": scheduler, "partition": "q"}), Store(Path("/s"))
    )
    assert mark in script
    assert "--tls-key /s/records/keys" in script


def test_awkward_names_reach_python_as_they_are(tmp_path):
    (python := tmp_path / f"python {AWKWARD}").write_text(
        f"#!{sys.executable}\nimport json, os, sys\nprint(json.dumps([*sys.argv, os.environ.get('TMPDIR')]))"
    )
    python.chmod(0o755)
    store, scratch = Store(tmp_path / AWKWARD), str(tmp_path / f"scratch {AWKWARD}")
    profile = read_profile({"python": str(python), "scratch": scratch})
    scripts = (
        jobs.worker_script(profile, store),
        submit.driver_script(profile, store, [AWKWARD], ["--once"]),
    )
    worker, driver = (
        json.loads(subprocess.check_output(["bash", "-c", s], cwd=tmp_path)) for s in scripts
    )
    assert {str(jobs.key_file(store, "LAUNCH", "key")), scratch} < set(worker)
    assert {AWKWARD, "--once"} < set(driver)
    assert not (tmp_path / "oops").exists()


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ({"walltime": "2h"}, "walltime: must be"),
        ({"memory": "8"}, "with its unit"),
        ({"partition": "a\n#SBATCH --x"}, "without spaces"),
        ({"queue": "a"}, "unknown key 'queue'"),
        ({"host": "a", "interface": "b"}, "Keep one"),
        ("nowhere.toml", "no cluster profile"),
    ],
)
def test_a_faulty_profile_is_refused(profile, words):
    with pytest.raises(farm.InputError, match=words):
        read_profile(profile)


def test_a_profile_can_name_a_running_scheduler(client, tmp_path):
    results = farm.run(
        long_grid(1), tmp_path, cluster={"address": client.scheduler.address}, progress=False
    )
    assert "converged" in results.runs.state[0]
    assert client.nthreads()  # which is left running


@pytest.mark.parametrize(("host", "bound"), [("127.0.0.1", True), ("login1", False)])
def test_workers_bind_the_drivers_host_only_if_it_is_loopback(host, bound):
    script = jobs.worker_script(read_profile({"host": host}), Store(Path("/data/store")))
    assert (f"--host {host}" in script) == bound


def test_a_job_that_has_waited_for_days_is_forgotten_only_when_slurm_says_it_is_gone(
    tmp_path, monkeypatch
):
    def busy(store):
        raise farm.FarmError("Socket timed out")

    fleet = cluster._Fleet(None, read_profile({"scheduler": "slurm"}), Store(tmp_path), {})
    fleet.live["job1"] = cluster._Job(SimpleNamespace(job_id="7"), submitted=-1e6)
    for queue, kept in (
        (busy, True),
        (lambda store: [slurm.Job("7", "worker", "PENDING", "1:00")], True),
        (lambda store: [], False),
    ):
        monkeypatch.setattr(slurm, "queue", queue)
        fleet._forget_ended({})
        assert ("job1" in fleet.live) == kept
