"""stanli against native Stan, on generated programs and on public fisheries programs.

Usage: python reports/engines.py CLONES

CLONES is a folder with a clone of each of `REPOSITORIES`, which belong to others and are read in
place. It needs httpstan and R. The first run compiles for about ten minutes of one core.
"""

import csv
import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from common import HERE, shared, table, write

from farm.engines import httpstan, native, stanli
from farm.engines.base import FitError
from farm.engines.program import read_own_program
from farm.errors import FarmError

sys.path.append(str(HERE.parent))
from tests.engines import generated

GENERATED, BATCH = 200, 50
REPOSITORIES = {
    "N-DucharmeBarth-NOAA/2024-npo-sma-taf": ("1b56138", "src/*.stan"),
    "N-DucharmeBarth-NOAA/2025-swpo-mls-bspm": ("a291d4a", "code/Stan/bspm_*.stan"),
    "SOLV-Code/samEst": ("c8e95c0", "src/stan/*.stan"),
    "commfish/seak_seo_dsr": ("8848e0c", "Production_models_STAN/Models/*.stan"),
    "ebuhle/salmonIPM": ("540ce8b", "inst/stan/*.stan"),
    "v-cattoni/sustainable_harvest_targets": ("b159cca", "models/*.stan"),
}


def mako(clone, path):
    folder = shared("own-stan/mako")
    members = json.loads((folder / "published.json").read_text())["members"]
    name = next(name for name, member in members.items() if member["exec"] == path.stem)
    return [json.loads((folder / f"{name}{end}").read_text()) for end in (".json", ".inits.json")]


def marlin(clone, path):
    file = clone / "data/output/pushforward" / path.stem / "updated_stan_data.csv"
    if not file.exists():
        return None
    cells = {}
    for row in csv.DictReader(file.read_text().splitlines()):
        name = row["name"] if row["type"] == "Data" else f"{row['type']}_{row['name']}"
        place = tuple(int(row[axis]) for axis in ("row", "col") if row[axis])
        cells.setdefault(name, {})[place] = json.loads(row["value"])
    data = {k: np.reshape([x[at] for at in sorted(x)], max(x)).tolist() for k, x in cells.items()}
    return data, []


def chinook(clone, path):
    """The package's example stock, with the defaults of its R functions."""
    script = "load('data/harck.rda'); write.csv(harck, row.names = FALSE)"
    text = subprocess.check_output(["Rscript", "-e", script], cwd=clone, text=True)
    rows = list(csv.DictReader(text.splitlines()))
    S, N = [float(row["S"]) for row in rows], len(rows)
    data = {"N": N, "L": N, "ii": list(range(1, N + 1)), "R_S": [float(x["logRS"]) for x in rows]}
    data |= {"K": 2, "alpha_dirichlet": [[1, 1], [1, 1]], "S": S}
    data |= {"S": [S]} if "matrix[1,N] S" in path.read_text() else {}
    return data | {"pSmax_mean": max(S) / 2, "pSmax_sig": max(S) / 2}, []


DATA = {"2024-npo-sma-taf": mako, "2025-swpo-mls-bspm": marlin, "samEst": chinook}


def outcome(clone, path):
    """What becomes of a public program, and the reason if it is not run."""
    try:
        program = read_own_program(path)
        stanli.translate(program)
    except FarmError as error:
        return "does not compile", str(error)
    if not (given := clone.name in DATA and DATA[clone.name](clone, path)):
        return "compiles", ""
    try:
        native.trial_points(stanli.Density(program, given[0]), given[1])
    except FitError as error:
        return "refused", str(error)
    try:
        return "agrees" if native.compare(program, *given) else "unchecked", ""
    except FitError as error:
        return "differs", str(error)


def generated_outcomes():
    found = Counter()
    for first in range(0, GENERATED, BATCH):
        cases = [generated.Case.of(seed) for seed in range(first, first + BATCH)]
        for case, result in zip(cases, generated.outcomes(cases), strict=True):
            found[result if result in ("agrees", "refused") else "differs"] += 1
            found["wrong unedited"] += generated.is_wrong_unedited(case)
    return found


def main(clones):
    made, rows, notes, total = generated_outcomes(), [], [], Counter()
    for repository, (commit, pattern) in REPOSITORIES.items():
        clone = clones / repository.partition("/")[2]
        found = {path.stem: outcome(clone, path) for path in sorted(clone.glob(pattern))}
        if not found:
            raise SystemExit(f"Clone https://github.com/{repository} as {clone}.")
        count = Counter(result for result, _ in found.values())
        total += count
        rows.append((repository, commit, f"`{pattern}`", len(found), *counts(count)))
        notes += [
            (repository, f"{name}.stan", result, in_short(why))
            for name, (result, why) in found.items()
            if result not in ("compiles", "agrees")
        ]
    write(
        "engines",
        "stanli against native Stan",
        f"Native Stan is httpstan {httpstan.version()}. A program agrees if its log density (up to a "
        "constant), its gradient and every output that is not random match at each point tried. "
        "[Engines](../docs/engines.md) gives the tolerances.",
        "## Generated programs",
        "`tests/engines/generated.py` writes them from the seeds 0 to 199, with nested branches, "
        "`for` and `while` loops, jumps, functions, containers and reassigned locals. Each is tried "
        f"at {len(generated.POINTS)} points. The last column counts those to which stanli gives "
        "another density without farm's edits.",
        table(
            ("Programs", "Agree", "Refused", "Differ", "Wrong without the edits"),
            [(GENERATED, *(made[x] for x in ("agrees", "refused", "differs", "wrong unedited")))],
        ),
        "## Public fisheries programs",
        "Every file that matches a path is taken as published. To compile is to pass the syntax "
        "rewriter and stanli's compiler. A program has data if its repository gives them ready for "
        "Stan, or as an example with defaults. Only with data can stanli say whether it will run one.",
        table(
            (
                *("Repository", "Commit", "Paths", "Programs"),
                *("Compile", "With data", "Agree", "Refused", "Differ"),
            ),
            [*rows, ("All", "", "", total.total(), *counts(total))],
        ),
        f"{counts(total)[0] / total.total():.0%} compile. `farm plan` refuses a program that differs.",
        table(("Repository", "Program", "Outcome", "Message"), notes) if notes else "",
    )


def in_short(message):
    """Without its lists, advice and quotation of the program."""
    lines = [line for line in message.partition("Available")[0].splitlines() if line[:1] != " "]
    text = re.sub(
        r", `.*?`|^The Stan.*? compile: |(?<=\.) (Check|Write|Make|Put|Give|Or) .*",
        "",
        " ".join(lines),
    )
    return text.strip().replace("|", "\\|")


def counts(found):
    compiled = found.total() - found["does not compile"]
    return (
        compiled,
        compiled - found["compiles"],
        found["agrees"],
        found["refused"],
        found["differs"],
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    with np.errstate(all="ignore"):
        main(Path(sys.argv[1]))
