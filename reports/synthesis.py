"""Public Stock Synthesis runs, imported, beside the ratios that they report.

git clone https://github.com/flr/ss3om
python reports/synthesis.py ss3om
"""

import gzip
import re
import sys
from pathlib import Path

import numpy as np
from common import run, table, write

import farm

RUNS = (
    "data-raw/sma",
    *(f"tests/testthat/3.30/{x}" for x in ("albio", "swoiotc", "skjio", "nhke")),
)


def main(clone: Path) -> None:
    rows = []
    for folder in RUNS:
        path, name = clone / folder / "Report.sso.gz", Path(folder).name
        try:
            results = run({"base": {"model": "draws", "file": path}}, f"synthesis_{name}")
        except farm.InputError as error:
            reason = re.search(r"\.gz: (.*?), but", str(error))[1]
            rows.append([name, f"refused: `{reason}`", "", "", ""])
            continue
        text, draws = gzip.decompress(path.read_bytes()).decode("latin-1"), results.posterior
        years, lasts, gaps = draws["year"].values, [], []
        for ours, label in (("B_Bmsy", "Bratio"), ("F_Fmsy", "F")):
            reported = dict(re.findall(rf"^ *{label}_(\d+) +(\S+)", text, re.M)[::-1])
            theirs = np.array([float(reported[str(year)]) for year in years])
            medians = np.median(draws[ours].values.reshape(-1, len(years)), axis=0)
            gaps += list(np.abs(medians - theirs) / np.maximum(theirs, 1e-12))
            lasts.append(f"{medians[-1]:.4f} ({theirs[-1]:.4f})")
        rows.append([name, f"{years[0]} to {years[-1]}", *lasts, f"{max(gaps):.0e}"])
    write(
        "synthesis",
        "Stock Synthesis runs, imported",
        """
These runs come with FLR's [ss3om](https://github.com/flr/ss3om) package, and the script takes a clone of it. Each is imported
with `model = "draws"`. The table has the last year's medians, with the run's own `Bratio` and `F` in brackets, and the largest relative
gap in any year. A run whose ratios are not relative to MSY is refused.
""",
        table(["Run", "Years", "B/Bmsy", "F/Fmsy", "Largest gap"], rows),
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
