"""A site's errors and rules, which stand-in commands supply."""

import json
import os
import resource
import subprocess
import sys
import time

import pytest

import farm
from farm.ensemble.member import Member
from farm.schedule import driver, place, scheduler
from farm.schedule.batch import jobs, slurm, system, usage
from farm.schedule.batch.fleet import Fleet
from farm.schedule.batch.jobs import JobRecord
from farm.schedule.profile import read_profile
from farm.schedule.status import status_of
from farm.store import claim
from farm.store.store import Store, StoredGrid
from tests.schedule.watching import cheap_grid, stand_in
from tests.support import ROOT

BUSY = "echo 'Socket timed out on send/recv operation' >&2; exit 1"


class Site:
    """A SLURM whose queue is a file. Job 1 is the first that it is sent."""

    def __init__(self, folder, store):
        self.folder, self.store = folder, store
        self.command("sbatch", "wc -l <sbatch.calls")
        self.command("squeue", "cat queue")
        self.command("scancel", "")
        self.command("scontrol", "")
        self.lists()
        store.records.mkdir(exist_ok=True)
        for role in jobs.ROLES:
            jobs.script_path(store, role).write_text("")
        self.record = JobRecord.new(store, "slurm", 15)

    def command(self, name, script):
        stand_in(self.folder, name, script)

    def calls(self, name):
        path = self.folder / f"{name}.calls"
        return path.read_text().splitlines() if path.exists() else []

    def lists(self, *states, name="mine", since=None, node=""):
        rows = (
            f"{id}|{state}|1:00|{node}|1|0:00|{since or time.time():.0f}|Priority|{name}|x\n"
            for id, state in enumerate(states, 1)
        )
        (self.folder / "queue").write_text("".join(rows))

    def fleet(self, count):
        return Fleet(
            read_profile({"jobs": count, "poll_seconds": 1e-9}), self.store, self.record, ""
        )


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setattr(system, "BACK_OFF", (0, 0, 0))
    return Site(tmp_path / "bin", Store.create(tmp_path / "store"))


def test_a_command_that_fails_for_a_moment_is_tried_again_but_a_refusal_is_not(site):
    site.command("squeue", f"[ $(wc -l <squeue.calls) -ge 3 ] || {{ {BUSY}; }}")
    assert site.record.look() == {} and len(site.calls("squeue")) == 3
    site.command("sbatch", "echo 'error: Invalid account' >&2; exit 1")
    with pytest.raises(farm.FarmError, match="Invalid account"):
        site.record.submit("driver")
    assert len(site.calls("sbatch")) == 1


@pytest.mark.parametrize("queued", [True, False])
def test_a_submission_that_times_out_is_repeated_only_if_it_was_not_queued(site, queued):
    site.command("sbatch", f"[ $(wc -l <sbatch.calls) -ge 2 ] || {{ {BUSY}; }}; echo '2;cluster'")
    site.lists(*["PENDING"] * queued, name=jobs.job_name(site.store, "driver"))
    assert site.record.submit("driver") == ("1" if queued else "2")
    assert len(site.calls("sbatch")) == (1 if queued else 2)


@pytest.mark.parametrize("squeue", ["", BUSY], ids=["omits them", "fails"])
def test_the_limit_on_jobs_holds_and_cancel_finds_them_whatever_squeue_does(site, squeue):
    site.command("squeue", squeue)
    fleet = site.fleet(2)
    for _ in range(5):
        fleet.turn(100, {})
    assert len(site.calls("sbatch")) == 2
    JobRecord.read(site.store).cancel()
    assert site.calls("scancel")[-1].split()[-2:] == ["1", "2"]


def test_a_job_that_has_waited_for_days_is_kept_and_one_that_vanishes_is_cancelled(site, capsys):
    fleet, long_ago = site.fleet(1), time.time() - 1e6
    site.record.jobs["1"] = system.Job("1", "worker", "PENDING", "", submitted=long_ago)
    site.lists("PENDING", since=long_ago)
    fleet.turn(100, {})
    assert not site.calls("sbatch") and "The reason given is: Priority" in capsys.readouterr().err
    site.lists()
    fleet.turn(100, {})
    assert site.calls("scancel")[0].endswith(" 1") and len(site.calls("sbatch")) == 1


def test_a_job_that_a_dead_driver_had_yet_to_record_is_ended_by_the_next(site):
    site.record.submitting = True
    site.record.write()
    site.lists("PENDING", name=jobs.job_name(site.store, "worker"))
    for _ in range(2):
        with driver.driving(site.store):
            assert [call.split()[-1] for call in site.calls("scancel")] == ["1"]


def test_a_later_job_with_the_same_id_is_not_ours(site):
    site.record.jobs["1"] = system.Job("1", "worker", "RUNNING", "", submitted=time.time() - 1e6)
    site.lists("RUNNING")
    assert site.record.cancel() == [] and not site.calls("scancel")


def test_a_sites_limit_on_jobs_is_lived_with(site):
    refusal = "echo 'Job violates accounting/QOS policy' >&2; exit 1"
    site.command(
        "sbatch", f"[ $(wc -l <sbatch.calls) -le 2 ] || {{ {refusal}; }}; wc -l <sbatch.calls"
    )
    site.lists("RUNNING", "RUNNING")
    (fleet := site.fleet(5)).turn(100, {})
    fleet.turn(100, {"1": [1], "2": [1]})
    assert list(fleet.live) == ["1", "2"] and len(site.calls("sbatch")) == 3


@pytest.mark.parametrize(
    ("squeue", "taken"),
    [
        ("", False),
        ("echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1", False),
        (BUSY, False),
        ("echo RUNNING", False),
        ("echo COMPLETING", False),
        ("echo TIMEOUT", True),
    ],
)
def test_another_users_claim_is_taken_only_if_its_job_is_listed_as_ended(site, squeue, taken):
    site.command("squeue", squeue)
    theirs = {
        "token": "t",
        "host": "node7",
        "user": "other",
        "pid": 1,
        "job": "7",
        "since": "today",
    }
    (site.store.records / "driver.json").write_text(json.dumps(theirs))
    try:
        with driver.driving(site.store):
            assert taken
    except claim.InUse:
        assert not taken


def test_status_gives_the_reason_for_a_wait_and_spares_the_controller(site, copied_store):
    record = JobRecord.new(store := Store(copied_store), "slurm", 15)
    record.add("1", "driver")
    record.write()
    site.lists("PENDING")
    first = status_of(store)
    assert [job.reason for job in status_of(store, first).jobs] == ["Priority"]
    with claim.Claim(store):  # a driver's own look serves everyone
        record.looked = time.time()
        record.write()
        assert farm.status(copied_store).jobs
    assert len(site.calls("squeue")) == 1
    site.command("squeue", BUSY)
    assert "Socket timed out" in farm.status(copied_store).queue_problem


def test_a_variable_in_the_shell_does_not_override_the_profile(site, monkeypatch):
    for name in ("PARTITION", "MEM_PER_CPU", "TIMELIMIT", "ACCOUNT"):
        monkeypatch.setenv(f"SBATCH_{name}", "x")
    site.command("sbatch", "env | grep ^SBATCH_ >seen; echo 1")
    jobs.script_path(site.store, "worker").write_text("#SBATCH -p short\n#SBATCH --mem=1G\n")
    site.record.submit("worker")
    assert (site.folder / "seen").read_text() == "SBATCH_ACCOUNT=x\n"  # which it does not state


@pytest.mark.parametrize(
    ("text", "minutes"),
    [("90", 90), ("1:30", 1.5), ("2:00:00", 120), ("1-2", 1560), ("1-0:30", 1470)],
)
def test_each_of_slurms_forms_of_time_is_read(text, minutes):
    assert slurm.length(text) == 60 * minutes


@pytest.mark.parametrize(
    "printed",
    [
        "42",
        "42;cluster",
        "Your balance is 300\n42",
        "42.pbs-server",
        "Job <42> is submitted to queue <short>.",
        "Submitting job(s).\n1 job(s) submitted to cluster 42.",
    ],
)
def test_each_systems_job_id_is_found(printed):
    assert system.job_id(printed) == "42"


def test_grid_engines_queue_is_read(site):
    rows = "".join(
        f"<job_list><JB_job_number>{id}</JB_job_number><JB_name>x</JB_name><state>{state}</state>"
        f"<queue_name>{queue}</queue_name><slots>2</slots></job_list>"
        for id, (state, queue) in enumerate([("r", "main@n1"), ("hqw", ""), ("Eqw", "")])
    )
    site.command("qstat", f"echo '<job_info>{rows}</job_info>'")
    found = [one.job for one in jobs.SYSTEMS["sge"].listed([os.getuid()])]
    assert [(x.state, x.node, x.reason) for x in found] == [
        ("RUNNING", "n1", ""),
        ("PENDING", "", "held"),
        ("FAILED", "", ""),
    ]


def test_a_login_node_keeps_most_of_its_cores_and_a_job_uses_its_own(site, monkeypatch, capsys):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    assert place.default_cores() == 4 and "login node" in capsys.readouterr().err
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "12")
    assert place.default_cores() == 12


def test_the_limit_of_open_files_is_raised_or_the_profile_is_refused(site, monkeypatch, tmp_path):
    limits = [1024, 4096]
    monkeypatch.setattr(resource, "getrlimit", lambda kind: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", lambda kind, new: limits.__setitem__(slice(2), new))
    scheduler.allow_open_files(1000)
    assert limits == [4096, 4096]
    with pytest.raises(farm.InputError, match="at most 1,332 cores"):
        farm.run(cheap_grid(1), tmp_path / "new", cluster={"jobs": 100, "cores": 20})
    scheduler.allow_open_files(1332)
    assert not site.calls("sbatch")


def test_a_run_that_is_slow_to_show_on_this_node_is_waited_for(small_store, monkeypatch):
    """As on NFS, which lists a folder from its cache for a while."""
    present, looks = StoredGrid.present, iter([False, False])
    monkeypatch.setattr(StoredGrid, "present", lambda grid: [next(looks, True), *present(grid)[1:]])
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    assert driver.settled(Store(small_store).latest(), None, [0])[0].state == "converged"


def test_usage_sets_the_charge_against_the_runs_and_sizes_the_next_profile():
    fitted = [Member(None, head={"cpu_seconds": 36, "peak_bytes": 200 * 2**20})] * 100
    profile = read_profile({"jobs": 50, "cores": 2, "memory": "64GB", "walltime": "12:00:00"})
    found = usage.usage_of(fitted, 4 * 3600, profile)
    assert "charged 4 core-hours, and their 100 stored run(s) used 1 (25%)" in str(found)
    assert found.profile == {"jobs": 3, "cores": 2, "memory": "1024MiB", "walltime": "00:25:00"}
    assert read_profile(found.profile)


def test_what_a_batch_system_is_not_told_is_named():
    profile = read_profile({"scheduler": "sge", "cores": 4, "memory": "8GB"})
    assert ["-pe smp 4" in profile.warnings[0], "`memory`" in profile.warnings[1]] == [True] * 2
    assert not read_profile({"cores": 4, "memory": "8GB"}).warnings


@pytest.mark.slow
def test_600_workers_join_at_once_under_the_usual_limit_of_open_files(tmp_path):
    script = (
        "import cluster, pathlib, resource, sys; kind = resource.RLIMIT_NOFILE; "
        "resource.setrlimit(kind, (1024, resource.getrlimit(kind)[1])); "
        "print(cluster.workers(pathlib.Path(sys.argv[1]), 600, 5))"
    )
    words = [sys.executable, "-c", script, tmp_path]
    assert b"still there at the end | 600 " in subprocess.check_output(words, cwd=ROOT / "reports")
