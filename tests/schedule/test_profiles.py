"""Profiles and the job scripts that they make."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import farm
from farm.schedule.batch import scripts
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
        "ports": "50000-50200",
        "directives": ["--qos=low"],
        "scratch": "$SCRATCH/a b",
    }
    script = scripts.worker_script(read_profile(profile), Store(Path("/data/store")))
    lines = {"-p short", "-A fish", "--cpus-per-task=4", "--mem=8G", "-t 26:00:00", "--qos=low"}
    assert {f"#SBATCH {line}" for line in lines} < set(script.splitlines())
    for words in (
        "module load python/3.11",
        "--nworkers 4",
        "--interface ib0",
        "--ports 50000 50200",
    ):
        assert words in script
    assert "export TMPDIR=\"$SCRATCH\"'/a b'" in script
    assert "--mem=" not in scripts.worker_script(
        read_profile("slurm-whole-node"), Store(Path("/data/store"))
    )


@pytest.mark.parametrize(
    ("scheduler", "mark"),
    [("pbs", "#PBS -q q"), ("sge", "#$ -q q"), ("lsf", "#BSUB -q q"), ("htcondor", "RequestCpus")],
)
def test_other_batch_systems_get_their_own_script(scheduler, mark):
    script = scripts.worker_script(
        read_profile({"scheduler": scheduler, "partition": "q"}), Store(Path("/s"))
    )
    assert mark in script
    assert "-m farm.schedule.node /s --nworkers 1" in script


def test_awkward_names_reach_python_as_they_are(tmp_path):
    (python := tmp_path / f"python {AWKWARD}").write_text(
        f"#!{sys.executable}\nimport json, os, sys\nprint(json.dumps([*sys.argv, os.environ.get('TMPDIR')]))"
    )
    python.chmod(0o755)
    store, scratch = Store(tmp_path / AWKWARD), str(tmp_path / f"scratch {AWKWARD}")
    (store.records / "logs").mkdir(parents=True)
    profile = read_profile({"python": str(python), "scratch": scratch})
    contained = profile.model_copy(update={"prefix": ["env", "-i", f"NAME={AWKWARD}"]})
    for one in (profile, contained):
        script = scripts.worker_script(one, store)
        printed = subprocess.check_output(["bash", "-c", script], cwd=tmp_path)
        assert {str(store.path), scratch} < set(json.loads(printed.splitlines()[-1]))
    subprocess.run(["bash", "-c", scripts.driver_script(profile, store, [AWKWARD])], cwd=tmp_path)
    (log,) = (store.records / "logs").iterdir()
    assert AWKWARD in json.loads(log.read_text().splitlines()[-1])
    assert not (tmp_path / "oops").exists()


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ({"walltime": "2h"}, "walltime: must be"),
        ({"memory": "8"}, "with its unit"),
        ({"partition": "a\n#SBATCH --x"}, "without spaces"),
        ({"queue": "a"}, "unknown key 'queue'"),
        ({"host": "a", "interface": "b"}, "Keep one"),
        ({"ports": [80, 90]}, "from 1024 to 65535"),
        ({"ports": [50000, 50003], "cores": 4}, "a port for each core"),
        ({"mode": "array", "scheduler": "pbs"}, "--part I/N"),
        ({"prefix": "apptainer exec 'image"}, "prefix"),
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
