"""Against a real SLURM on this machine's loopback."""

import os
import shutil
import signal
import stat
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

import farm
from farm.inputs.files import read_toml
from farm.schedule import slurm
from farm.store import claim
from farm.store.store import Store
from tests.schedule.watching import draws_of, having, listening, long_grid, started, stored, until
from tests.support import ROOT, cli, need, write_grid

pytestmark = pytest.mark.slow

PROFILE = read_toml(ROOT / "cluster/one-machine.toml")


@pytest.fixture(scope="module", autouse=True)
def real_slurm():
    need(shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin"), "slurm-wlm and munge")
    script = ROOT / "cluster/one-machine-slurm.sh"
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        subprocess.run([script, "start", folder], check=True, stdout=subprocess.DEVNULL)
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        try:
            yield folder
        finally:
            subprocess.run([script, "stop", folder], check=True)


@pytest.fixture(scope="module")
def local_draws(fit, tmp_path_factory):
    fit(long_grid(60), store := tmp_path_factory.mktemp("local"))
    return draws_of(store)


@pytest.fixture
def job(tmp_path):
    """The arguments of a 60-run grid under a profile, and its store. The queue must end empty."""
    folder = tmp_path / 'it\'s a "100%" $awkward name'
    folder.mkdir()

    def make(runs=60, **changes):
        grid, profile = (
            write_grid(folder / "grid.toml", long_grid(runs)),
            write_grid(folder / "p.toml", PROFILE | changes),
        )
        return [grid, "--store", folder / "store", "--cluster", profile], folder / "store"

    yield make
    until(lambda: not slurm.command(["squeue", "--noheader"]), 30)


def queued(store, role):
    return [
        job.id for job in slurm.queue(Store(store)) if job.role == role and job.state == "RUNNING"
    ]


def logs(store):
    return [path.read_text() for path in (store / "records/logs").iterdir()]


def test_a_grid_finishes_while_its_jobs_are_cancelled_and_expire(
    job, local_draws, real_slurm, tmp_path
):
    arguments, store = job(walltime="00:00:25")
    with started(tmp_path / "log", "run", *arguments) as driver:
        until(lambda: stored(store))
        daemons = [psutil.Process(int(path.read_text())) for path in Path(real_slurm).glob("*.pid")]
        ours = [psutil.Process(driver.pid), *daemons, *having(str(store), psutil.process_iter())]
        assert {address.ip for address in listening(ours)} == {"127.0.0.1"}
        assert {stat.S_IMODE(key.stat().st_mode) for key in (store / "records/keys").iterdir()} == {
            0o600
        }
        for count in (3, 10):
            until(lambda count=count: len(stored(store)) > count)
            slurm.command(["scancel", until(lambda: queued(store, "worker"))[0]])
        # The work is held up until a worker expires, so that this happens on a machine of any speed.
        until(lambda: len(stored(store)) > 20)
        driver.send_signal(signal.SIGSTOP)
        until(lambda: any("worker-lifetime-reached" in log for log in logs(store)))
        driver.send_signal(signal.SIGCONT)
        assert driver.wait() == 0, (tmp_path / "log").read_text()
    assert any("Start worker at" in log and "tls://127.0.0.1" in log for log in logs(store))
    assert draws_of(store) == local_draws
    assert not list((store / "records/keys").iterdir())


def test_a_submitted_driver_can_be_killed_and_submitted_again(job, local_draws):
    arguments, store = job()
    assert cli("submit", *arguments).returncode == 0
    until(lambda: stored(store))
    slurm.command(["scancel", "--signal=KILL", "--full", *queued(store, "driver")])
    until(lambda: not queued(store, "driver") and not claim.holder(Store(store)))
    assert len(stored(store)) < 60
    assert cli("submit", *arguments).returncode == 0
    slurm.command(["scancel", until(lambda: queued(store, "worker"))[0]])
    assert "driver  RUNNING" in cli("status", store, "--watch").stdout
    assert draws_of(store) == local_draws


def test_a_driver_submits_itself_again_when_its_wall_time_ends(job):
    waiting = {"directives": ["--hold"], "driver": {"walltime": "00:00:10", "directives": []}}
    arguments, store = job(**waiting)
    assert cli("submit", *arguments).returncode == 0
    until(lambda: sum("Fitting 0/60" in log for log in logs(store)) > 1)
    assert any("wall time is ending" in log and "Submitted batch job" in log for log in logs(store))
    assert cli("cancel", store).returncode == 0


def test_a_whole_node_uses_all_its_cores_and_cancel_ends_every_job(job):
    arguments, store = job(runs=500, whole_node=True, jobs=3)
    assert cli("submit", *arguments).returncode == 0
    until(lambda: len(Store(store).marked("running")) == 3)
    again = cli("submit", *arguments)
    assert (again.returncode, "already has a driver" in again.stderr) == (2, True)
    assert "PENDING" in cli("status", store).stdout
    assert cli("cancel", store).stdout == "Ended the driver and 4 job(s).\n"
    assert farm.open(store).summary()["runs"]["failed"] == 0


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_request_that_slurm_refuses_queues_nothing(job, command):
    arguments, store = job(partition="nowhere")
    done = cli(command, *arguments)
    assert (done.returncode, "nvalid partition" in done.stderr, store.exists()) == (2, True, False)


def test_jobs_that_die_on_starting_show_their_log(job):
    done = cli("run", *job(python="/no/such/python")[0])
    assert (done.returncode, "/no/such/python: No such file" in done.stderr) == (1, True)


def test_projections_on_the_cluster_equal_local_ones(job, copied_store):
    results = farm.open(copied_store)
    assert results.project([900], cluster=PROFILE | {"jobs": 1}, progress=False) == results.project(
        [900]
    )
