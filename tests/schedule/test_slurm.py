"""Against a real SLURM on this machine's loopback, whose nodes are `one` and `two`."""

import functools
import os
import shutil
import signal
import socket
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
import xarray as xr

import farm
from farm.inputs.files import read_toml
from farm.schedule import scheduler
from farm.schedule.batch import jobs
from farm.schedule.batch.system import command
from farm.store import claim
from farm.store.store import Store
from tests.schedule.watching import (
    cheap_grid,
    draws_of,
    having,
    in_background,
    listening,
    stand_in,
    started,
    stored,
    until,
)
from tests.support import ROOT, cli, need, write_grid
from tests.support import command as farm_command

pytestmark = pytest.mark.slow

PROFILE = read_toml(ROOT / "cluster/one-machine.toml")
ON_ONE = '[ "$SLURMD_NODENAME" != one ] ||'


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
    @functools.cache
    def of(runs):
        fit(cheap_grid(runs), store := tmp_path_factory.mktemp("local"))
        return draws_of(store)

    return of


class Submission:
    """A grid, a profile and a store, in a folder with an awkward name."""

    def __init__(self, folder, runs, changes):
        self.grid = write_grid(folder / "grid.toml", cheap_grid(runs))
        self.profile = write_grid(folder / "p.toml", PROFILE | changes)
        self.store = folder / "store"
        self.words = [self.grid, "--store", self.store, "--cluster", self.profile]

    def run(self):
        return farm.run(self.grid, self.store, cluster=self.profile)

    def submit(self):
        return farm.submit(self.grid, self.store, self.profile)

    def jobs(self, role, state="RUNNING"):
        return [x.id for x in jobs.queue(Store(self.store)) if (x.role, x.state) == (role, state)]

    def logs(self):
        return "\n".join(path.read_text() for path in (self.store / "records/logs").iterdir())

    def hosts(self):
        grid = Store(self.store).latest()
        return {grid.detail(run)["host"] for run in range(len(grid.design.runs))}


@pytest.fixture
def make(tmp_path):
    """Makes a `Submission`. The queue must end empty."""
    (folder := tmp_path / 'it\'s a "100%" $awkward name').mkdir()
    yield lambda runs=30, **changes: Submission(folder, runs, changes)
    try:
        wait_for_queue(30)
    finally:
        command(["scancel", f"--user={os.getuid()}"])


def wait_for_queue(seconds=240):
    until(lambda: not command(["squeue", "--all", "--noheader"]), seconds, 0.5)


def workers_of(store):
    """The Dask workers, which their job's first process has forked."""
    found = having("farm.schedule.node", having(str(store), psutil.process_iter()))
    return [one for one in found if one.parent() in found]


def test_a_grid_finishes_while_its_jobs_are_cancelled_and_expire(
    make, local_draws, real_slurm, tmp_path
):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = range(taken.getsockname()[1], min(taken.getsockname()[1] + 20, 65536))
        job = make(walltime="00:00:30", ports=[ports[0], ports[-1]])
        with started(tmp_path / "log", "run", *job.words) as driver:
            until(lambda: stored(job.store) or driver.poll())
            assert driver.poll() is None, (tmp_path / "log").read_text()
            driver.send_signal(signal.SIGSTOP)  # which holds the work up, on a machine of any speed
            daemons = [psutil.Process(int(x.read_text())) for x in Path(real_slurm).glob("*.pid")]
            ours = [psutil.Process(driver.pid), *having(str(job.store), psutil.process_iter())]
            assert {address.ip for address in listening(ours + daemons)} == {"127.0.0.1"}
            assert sum(address.port in ports for address in listening(ours)) >= 2
            keys = (job.store / "records/keys").iterdir()
            assert {stat.S_IMODE(key.stat().st_mode) for key in keys} == {0o600}
            command(["scancel", job.jobs("worker")[0]])
            wait_for_queue()
            driver.send_signal(signal.SIGCONT)
            assert driver.wait() == 0, (tmp_path / "log").read_text()
    assert "worker-lifetime-reached" in job.logs() and "tls://127.0.0.1" in job.logs()
    assert draws_of(job.store) == local_draws(30)
    assert not list((job.store / "records/keys").iterdir())
    usage = farm.status(job.store).usage
    assert usage.runs == 30 and 0 < usage.used_core_hours < usage.charged_core_hours
    assert str(usage) in (tmp_path / "log").read_text()


BROKEN = {
    "no Python": (f"{ON_ONE} exec /no/such/python", "/no/such/python: No such file"),
    "a full scratch": (f"{ON_ONE} ulimit -f 100", "Temporary files cannot be written"),
    "another release": (f'{ON_ONE} export PYTHONPATH="$OTHER"', "another release of kobe-farm"),
    "a broken library": (f'{ON_ONE} export PYTHONPATH="$OTHER/broken"', "no engine here"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_node_is_excluded_and_named_and_fails_no_run(
    fault, make, tmp_path, monkeypatch, capsys
):
    for part in ("farm", "stan"):
        shutil.copytree(ROOT / part, tmp_path / part)
    with (tmp_path / "farm/errors.py").open("a") as file:
        file.write("# The Stan source is the same.\n")
    (tmp_path / "broken").mkdir()  # its workers join, and only its fits cannot start
    (tmp_path / "broken/arviz_stats.py").write_text("raise ImportError('no engine here')")
    monkeypatch.setenv("OTHER", str(tmp_path))
    line, words = BROKEN[fault]
    job = make(4, jobs=1, setup=[line])
    assert "failed" not in job.run().runs.state.tolist()
    told = capsys.readouterr().err
    assert "the node one is excluded" in told and words in told
    assert list(farm.status(job.store).excluded) == ["one"]
    assert job.hosts() == {"two"}
    assert Store(job.store).latest().detail(0)["job"].isdigit()


def test_jobs_that_die_on_every_node_show_their_log(make):
    with pytest.raises(farm.FarmError, match="/no/such/python: No such file"):
        make(python="/no/such/python").run()


def test_a_suspended_workers_runs_are_sent_again(make, monkeypatch):
    monkeypatch.setattr(scheduler, "SILENT_SECONDS", 6)
    job = make(60, jobs=1, cores=2)
    with in_background(job.run, job.store) as driver:
        until(lambda: len(Store(job.store).marked("running")) == 2)
        workers_of(job.store)[0].suspend()
        assert driver.result(100).summary()["complete"]


def test_jobs_in_a_hidden_partition_under_another_name_are_limited_and_cancelled(
    make, tmp_path, monkeypatch
):
    """SLURM hides nothing from root, so this squeue does as it would for anyone else."""
    command(["scontrol", "create", "PartitionName=hidden", "Nodes=one,two", "Hidden=YES"])
    real, sbatch = shutil.which("squeue"), shutil.which("sbatch")
    stand_in(tmp_path / "bin", "squeue", f'case "$*" in *--all*|*--jobs*) exec {real} "$@";; esac')
    lost = "if [ $(wc -l <sbatch.calls) = 3 ]; then echo Socket timed out >&2; exit 1; fi"
    stand_in(tmp_path / "bin", "sbatch", f'{sbatch} "$@" || exit\n{lost}')
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("SQUEUE_PARTITION", "main")
    job = make(jobs=3, partition="hidden", directives=["--job-name=mine", "--hold"])
    with in_background(job.run, job.store) as driver:
        calls = tmp_path / "bin/squeue.calls"
        until(lambda: calls.exists() and len(calls.read_text().splitlines()) > 5)
        monkeypatch.delenv("SQUEUE_PARTITION")
        assert command([real, "--all", "--noheader", "--format=%j"]).split() == ["mine"] * 3
        assert "JobHeldUser" in cli("status", job.store).stdout
        assert (farm.cancel(job.store).jobs, type(driver.exception())) == (3, KeyboardInterrupt)


def test_a_displaced_driver_that_wakes_up_touches_nothing(make, tmp_path):
    job = make(directives=["--hold"])
    with started(tmp_path / "log", "run", *job.words) as first:
        until(lambda: job.store.exists() and len(waiting_workers(job)) == 2, pause=0.5)
        first.send_signal(signal.SIGSTOP)
        (job.store / "records/driver.json").unlink()  # as when its claim lapses
        with in_background(job.run, job.store) as second:
            until(lambda: claim.holder(Store(job.store)))
            token = claim.holder(Store(job.store))["token"]
            until(lambda: token in (job.store / "records/keys/driver.json").read_text())
            waiting, keys = waiting_workers(job), set((job.store / "records/keys").iterdir())
            first.send_signal(signal.SIGCONT)
            assert first.wait() == 1
            assert "Another driver has taken over" in (tmp_path / "log").read_text()
            assert waiting_workers(job) == waiting and not second.done()
            assert set((job.store / "records/keys").iterdir()) == keys


def waiting_workers(job):
    return job.jobs("worker", "PENDING")


def test_a_driver_hands_over_at_its_wall_time_and_its_waiting_workers_are_kept(make, local_draws):
    job = make(directives=["--hold"], driver={"walltime": "00:00:20", "directives": []})
    first = job.submit().job
    later = job.store / "records/driver.sh"  # its successors have time enough on any machine
    later.write_text(later.read_text().replace("00:00:20", "00:10:00").replace("((15 ", "((500 "))
    waiting = until(lambda: len(waiting_workers(job)) == 2 and waiting_workers(job), pause=0.5)
    with pytest.raises(farm.InputError, match="already has a driver"):
        job.submit()
    until(lambda: (claim.holder(Store(job.store)) or {"job": first})["job"] != first)
    assert waiting_workers(job) == waiting
    command(["scontrol", "release", ",".join(waiting)])
    assert "driver  RUNNING" in cli("status", job.store, "--watch").stdout
    assert draws_of(job.store) == local_draws(30)
    grid = Store(job.store).latest()
    assert {grid.detail(run)["job"] for run in range(30)} <= set(waiting)


def test_a_submitted_driver_leaves_a_broken_node_and_can_be_killed_and_submitted_again(make):
    unmounted = f'{ON_ONE} [ "${{SLURM_JOB_NAME:5:6}}" != driver ] || export PYTHONHOME=/nowhere'
    job = make(4, setup=[unmounted], directives=["--hold"], driver={"directives": []})
    job.submit()
    until(lambda: waiting_workers(job), pause=0.5)
    assert "could not start on: one" in job.logs()
    psutil.Process(claim.holder(Store(job.store))["pid"]).kill()
    until(lambda: not job.jobs("driver"), pause=0.5)
    job = make(4, jobs=1)
    assert cli("submit", *job.words).returncode == 0
    wait_for_queue()
    assert farm.open(job.store).summary()["complete"]


def test_a_whole_node_uses_all_its_cores_and_cancel_ends_every_job(make):
    job = make(300, whole_node=True, jobs=2, directives=["--nodelist=two"])
    with in_background(job.run, job.store):
        until(lambda: len(workers_of(job.store)) == 3, pause=0.3)
        assert cli("cancel", job.store).stdout == "Ended the driver and 2 job(s).\n"
    assert farm.open(job.store).summary()["runs"]["failed"] == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"partition": "nowhere"}, "nvalid partition"),
        ({"walltime": "2-00:00:00"}, "'main' allows 1-00:00:00"),
        ({"directives": ["--time=3000"]}, "would wait for ever"),
    ],
)
def test_a_request_that_could_never_start_queues_nothing(make, change, words):
    for mode, start in (("dask", "run"), ("dask", "submit"), ("array", "submit")):
        job = make(2, mode=mode, **change)
        with pytest.raises(farm.InputError, match=words):
            getattr(job, start)()
        assert not job.store.exists()


def test_an_array_half_cancelled_and_submitted_again_gives_the_local_draws(make, local_draws):
    job = make(200, mode="array", jobs=4, directives=["--hold"], driver={"directives": []})
    array = job.submit().job
    for refused in (job.submit, lambda: farm.run(job.grid, job.store)):
        with pytest.raises(farm.InputError, match="already has a job array"):
            refused()
    command(["scancel", f"{array}_0"])
    command(["scontrol", "release", f"{array}_[1-3]"])
    until(lambda: stored(job.store))
    command(["scancel", f"{array}_1"])
    tasks = having(str(job.store), psutil.process_iter())
    assert tasks and farm.status(job.store).active
    assert not [x for task in tasks for x in connections([task, *task.children()])]
    wait_for_queue()
    before, status = stored(job.store), farm.status(job.store)
    assert 100 <= len(before) < 150 and status.runs["pending"] == 200 - len(before)
    make(200, mode="array", jobs=2).submit()
    wait_for_queue()
    assert stored(job.store).items() >= before.items()
    assert draws_of(job.store) == local_draws(200)
    assert "pending" not in xr.open_zarr(job.store).state.values
    assert farm.status(job.store).usage.runs == 200 - len(before)
    assert job.submit().job is None


def connections(processes):
    return [one for process in processes if process.is_running() for one in _sockets(process)]


def _sockets(process):
    try:
        return process.net_connections("inet")
    except psutil.Error:
        return []


def test_arrays_keep_to_the_size_limit_and_go_round_a_broken_node(make, tmp_path, monkeypatch):
    limit = f'{shutil.which("scontrol")} "$@" | sed "s/^MaxArraySize.*/MaxArraySize = 2/"'
    stand_in(tmp_path / "bin", "scontrol", limit)
    stand_in(tmp_path / "bin", "sbatch", f'exec {shutil.which("sbatch")} "$@"')
    stand_in(tmp_path / "bin", "apptainer", f'{ON_ONE} exit 127\nshift 2\nexec env -i "$@"')
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    job = make(3, mode="array", jobs=3, prefix="apptainer exec 'my image.sif'")
    job.submit()
    wait_for_queue()
    asked = (tmp_path / "bin/sbatch.calls").read_text()
    assert "--array=0-1" in asked and "--array=0-0" in asked and "--array=0-2" not in asked
    assert job.hosts() == {"two"} and list(farm.status(job.store).excluded) == ["one"]
    assert "_" in Store(job.store).latest().detail(0)["job"]


def test_cancel_ends_an_array_and_the_job_that_follows_it(make):
    job = make(mode="array", jobs=5, directives=["--hold"], driver={"directives": []})
    job.submit()
    assert farm.cancel(job.store).jobs == 6
    assert not farm.status(job.store).active


def test_a_run_inside_a_job_uses_all_of_its_nodes(make, tmp_path):
    job = make(60)
    (script := tmp_path / "job.sh").write_text('#!/bin/bash\n"$@"\n')
    words = farm_command("run", job.grid, "--store", job.store)
    command(["sbatch", "--nodes=2", "--ntasks=2", f"--output={tmp_path}/log", script, *words])
    wait_for_queue()
    assert "on 2 nodes" in (tmp_path / "log").read_text()
    assert job.hosts() == {"one", "two"}


@pytest.mark.parametrize("mode", ["dask", "array"])
def test_doctor_tries_a_profile_and_its_jobs_import_nothing_from_the_folder(mode, make, tmp_path):
    (folder := tmp_path / "work").mkdir()
    for name in ("dask", "numpy", "farm", "random"):
        (folder / f"{name}.py").write_text("raise SystemExit('imported from the folder')")
    words = [sys.executable, "-P", "-m", "farm", "doctor", "--cluster", make(mode=mode).profile]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for line in (
        "ran on one",
        "store: that node",
        "the same release",
        "engine: stanli",
        "network:",
    ):
        assert line in done.stdout
    assert len(list(folder.iterdir())) == 4


def test_projections_on_the_cluster_equal_local_ones(make, copied_store):
    results = farm.open(copied_store)
    on_cluster = results.project([900], cluster=PROFILE | {"jobs": 1}, progress=False)
    assert on_cluster == results.project([900])
