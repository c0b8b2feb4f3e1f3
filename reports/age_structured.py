"""Validates the age-structured model, and writes age_structured.md beside this file.

    python reports/age_structured.py [coverage] [benchmark] [auto] [modes] [wales] [--stocks N]

With no name it runs them all. A section that is not run keeps its text.
"""

import argparse
import os
import re
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from age_coverage import coverage
from age_example import benchmark, modes
from age_wales import wales

OUTPUT = Path(__file__).with_suffix(".md")

INTRODUCTION = """# Validation of the age-structured model

`python reports/age_structured.py` writes this page. Name `coverage`, `benchmark`, `auto`, `modes` or `wales`
to run one section. Every fit uses stanli on one core, and the default convergence rule. There are 4 chains
of 1,000 draws, or of 750 in the coverage study.
"""

TITLES = {
    "coverage": "Coverage on simulated stocks",
    "benchmark": "Speed on the example grid",
    "auto": "The same with automatic draws",
    "modes": "The weights of the example's modes",
    "wales": "The Welsh lobster",
}


def main(arguments: list[str] | None = None) -> None:
    """Run the chosen sections, and write the page after each."""
    parser = argparse.ArgumentParser(description="Validate the age-structured model.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(TITLES)}")
    parser.add_argument("--stocks", type=int, default=20, help="stocks in the coverage study")
    options = parser.parse_args(arguments)
    if unknown := set(options.sections) - set(TITLES):
        parser.error(f"there is no section '{unknown.pop()}'. Choose from {', '.join(TITLES)}.")
    runs = {
        "coverage": lambda: coverage(options.stocks),
        "benchmark": benchmark,
        "auto": lambda: benchmark("auto"),
        "modes": modes,
        "wales": wales,
    }
    for name in options.sections or TITLES:
        text = runs[name]()
        parts = re.split(r"\n## (.*)\n", OUTPUT.read_text("utf-8") if OUTPUT.exists() else "")
        sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {TITLES[name]: text}
        body = "".join(f"\n## {t}\n{sections[t]}" for t in TITLES.values() if t in sections)
        OUTPUT.write_text(INTRODUCTION + body, "utf-8")


if __name__ == "__main__":
    main()
