"""Results as text for a terminal. It is plain text, so it pastes into an email or a log as it is."""

from collections.abc import Mapping, Sequence
from typing import Any

from farm.ensemble.kobe import COLOURS
from farm.report import words
from farm.report.tables.summary import run_label

MOST_ROWS = 40
Summary = Mapping[str, Any]


def table(
    header: Sequence[str],
    rows: Sequence[Sequence[Any]],
    text_columns: int = 1,
    heading: bool = True,
    most: int = MOST_ROWS,
) -> None:
    """Print aligned columns: the first few to the left, and the figures to the right."""
    shown = [[str(cell) for cell in row] for row in (header, *rows[:most])]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    for row in shown[not heading :]:
        cells = zip(row, widths, strict=True)
        line = "  ".join(
            c.ljust(w) if i < text_columns else c.rjust(w) for i, (c, w) in enumerate(cells)
        )
        print(f"  {line}".rstrip())
    if len(rows) > most:
        print(f"  ... and {len(rows) - most:,} more")
    print()


def _shares(kobe: Mapping[str, float] | None) -> list[str]:
    return [f"{kobe[colour]:.1%}" if kobe else "-" for colour in COLOURS]


def summary(found: Summary) -> None:
    """Print a summary, ending with the Kobe probabilities."""
    print(f"{found['name']}\n{words.counts_sentence(found['runs'])}")
    if found["refits"]["planned"]:
        print(words.counts_sentence(found["refits"], "diagnostic refits"))
    print()
    _members(found["members"])
    left_out(found["members"])
    brief = len(found["ensembles"]) > 3
    for ensemble in [] if brief else found["ensembles"]:
        _ensemble(ensemble, found)
    if brief:
        rows = [
            [run_label(e["group"]), e["year"], e["runs"], *_shares(e["kobe"])]
            for e in found["ensembles"]
        ]
        print(f"Kobe probabilities, with {found['weights']} weights (--only AXIS=LEVEL shows more)")
        table(["group", "year", "runs", *COLOURS], rows)
    for warning in found["warnings"]:
        print(f"Warning: {warning}")


def _members(members: Sequence[Summary]) -> None:
    def median(member: Summary, name: str) -> str:
        return words.number(member["quantities"].get(name, {}).get("50"))

    def figure(member: Summary, key: str, form: str) -> str:
        return (
            format(member[key], form)
            if member[key] is not None
            else "n/a"
            if member["kobe"]
            else "-"
        )

    def peeled(member: Summary) -> list[str]:
        found = member["diagnostics"]
        figures = found.get("mohns_rho", {}).get("B"), found.get("mase")
        return ["-" if x is None else f"{x:.2f}" for x in figures] * with_peels

    with_peels = any("mase" in member["diagnostics"] for member in members)
    rows = [
        [
            member["id"][:8],
            run_label(member["levels"]) or member["model"],
            member["state"] + " (approximate)" * member["approximate"],
            f"{member['weight']:.3f}",
            *(median(member, name) for name in ("B_Bmsy", "F_Fmsy", "MSY")),
            _shares(member["kobe"])[0],
            figure(member, "ess", ".0f"),
            figure(member, "rhat", ".3f"),
            *peeled(member),
        ]
        for member in members
    ]
    header = [
        "run",
        "levels",
        "state",
        "weight",
        "B/Bmsy",
        "F/Fmsy",
        "MSY",
        "green",
        "ESS",
        "R-hat",
    ]
    table(header + ["rho of B", "MASE"] * with_peels, rows, 3)
    if failures := words.failed_tests(members):
        print(f"{failures}\n")


def left_out(members: Sequence[Summary]) -> None:
    """Name the runs that are not in the ensemble, with the reason and what may help."""
    out = [m for m in members if m["left_out"] and m["left_out"] != "not fitted yet"]
    if out:
        print("Left out of the ensemble")
        for member in out[:MOST_ROWS]:
            name = f"{member['id'][:8]} {run_label(member['levels'])}".strip()
            print(f"  {name} ({member['state']}): {member['left_out']}")
            if member["advice"]:
                print(f"    {member['advice']}")
        print(
            f"  ... and {len(out) - MOST_ROWS:,} more: see --json\n" if len(out) > MOST_ROWS else ""
        )


def _ensemble(ensemble: Summary, found: Summary) -> None:
    if ensemble["group"]:
        print(f"== {run_label(ensemble['group'])} ==\n")
    if ensemble["levels"]:
        rows = [
            [
                f"{r['axis']} = {r['level']}",
                f"{r['planned']:.1%}",
                f"{r['retained']:.1%}",
                *_shares(r["kobe"]),
            ]
            for r in ensemble["levels"]
        ]
        table(["level", "planned weight", "retained", *COLOURS], rows)
    if not ensemble["kobe"]:
        print(words.status_sentence(ensemble) + "\n")
        return
    rows = [
        [words.symbol(name), *map(words.number, q.values())]
        for name, q in ensemble["quantities"].items()
    ]
    table([f"ensemble, {ensemble['year']}", "2.5%", "10%", "median", "90%", "97.5%"], rows)
    if ensemble["runs"] > 1 and ensemble["variance"]:
        splits = {
            f"log {words.symbol(name)}": {
                "estimation error": s["estimation"],
                **s["axes"],
                "the rest": s["rest"],
            }
            for name, s in ensemble["variance"].items()
        }
        rows = [
            [source, *(f"{s[source]:.0%}" for s in splits.values())]
            for source in next(iter(splits.values()))
        ]
        table(["share of variance", *splits], rows)
    others = {
        f"{scheme} weights": shares
        for scheme, shares in ensemble["kobe_by_weights"].items()
        if scheme != found["weights"] and ensemble["runs"] > 1
    }
    if "without_catch_only" in ensemble:
        fitted = ensemble["without_catch_only"]
        others[f"without catch-only runs, in {fitted['year']}"] = fitted["kobe"]
    if others:
        table(
            ["pooled another way", *COLOURS],
            [[way, *_shares(kobe)] for way, kobe in others.items()],
        )
    print(words.status_sentence(ensemble))
    print(f"Kobe probabilities, with {found['weights']} weights (± Monte Carlo error)")
    for colour, meaning in words.MEANINGS.items():
        share, error = ensemble["kobe"][colour], ensemble["kobe_error"][colour]
        print(f"  {colour:<7}{share:7.1%} ± {error:.1%}   {meaning}")
    print()
