"""Grid Engine's commands."""

import contextlib
import time
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

from farm.errors import FarmError, InputError
from farm.schedule.batch.system import Job, Listed, Refused, System, command

_STATES = {"E": "FAILED", "d": "CANCELLED", "s": "SUSPENDED", "S": "SUSPENDED", "q": "PENDING"}


class GridEngine(System):
    """Grid Engine, which lists a job only until it ends."""

    can_list = True

    def check(self, script: str, role: str, options: Sequence[str] = ()) -> None:
        """Raise `InputError` if no queue could ever run the job, and queue nothing."""
        super().check(script, role)
        try:
            command(["qsub", "-w", "v", *options], script)
        except Refused as error:
            raise InputError(
                f"Grid Engine refuses the {role} job: {error}\nCheck the profile's partition, "
                "account, walltime and directives. `qstat -g c` lists the queues."
            ) from None

    def submit(self, path: Path, options: Sequence[str] = (), arguments: Sequence[str] = ()) -> str:
        """Queue a script, with its log in the folder of logs beside it."""
        log = f"{path.parent}/logs/{path.stem}-$JOB_ID.log"
        return super().submit(path, ["-terse", "-S", "/bin/bash", "-o", log, *options], arguments)

    def listed(self, users: Iterable[int], patient: bool = True) -> list[Listed]:
        """These users' jobs."""
        import pwd

        names = ",".join(sorted({pwd.getpwuid(user).pw_name for user in users}))
        try:
            tree = ElementTree.fromstring(command(["qstat", "-xml", "-u", names], patient=patient))
        except ElementTree.ParseError as error:
            raise FarmError(f"`qstat -xml` cannot be read: {error}") from None
        found = []
        for element in tree.iter("job_list"):
            one = {field.tag: field.text or "" for field in element}
            state = next((x for letter, x in _STATES.items() if letter in one["state"]), "RUNNING")
            node, seconds = one.get("queue_name", "").partition("@")[2], 0.0
            with contextlib.suppress(KeyError, ValueError):
                seconds = time.time() - datetime.fromisoformat(one["JAT_start_time"]).timestamp()
            reason = "held" if "h" in one["state"] else ""
            job = Job(one["JB_job_number"], "", state, "", reason, node, int(one["slots"]), seconds)
            found.append(Listed(job, one["JB_name"]))
        return found

    def avoiding(self, nodes: Collection[str], script: str) -> list[str]:
        """The options that keep a job off these nodes."""
        return ["-l", f"h=!({'|'.join(sorted(nodes))})"] if nodes else []
