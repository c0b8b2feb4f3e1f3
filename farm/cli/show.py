"""Results as text for a terminal. It is plain text, so it pastes into an email or a log as it is."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from farm.ensemble.kobe import COLOURS
from farm.ensemble.variance import by_source
from farm.grid.status import StatusDefinition
from farm.report import words
from farm.report.words import run_label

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


def summary(found: Summary, rows: Iterable[Summary]) -> None:
    """Print a summary with these members, ending with the Kobe probabilities."""
    members = [row if at < MOST_ROWS else _unlisted(row) for at, row in enumerate(rows)]
    print(f"{found['name']}\n{words.counts_sentence(found['runs'])}")
    if found["refits"]["planned"]:
        print(words.counts_sentence(found["refits"], "diagnostic refits"))
    print()
    _members(members, StatusDefinition.read(found["status"]).needs_B_K)
    left_out(members)
    brief = len(found["ensembles"]) > 3
    for ensemble in [] if brief else found["ensembles"]:
        _ensemble(ensemble, found)
    if brief:
        groups = [
            [run_label(e["group"]), e["year"], e["runs"], *_shares(e["kobe"])]
            for e in found["ensembles"]
        ]
        print(f"Kobe probabilities, with {found['weights']} weights (--only AXIS=LEVEL shows more)")
        table(["group", "year", "runs", *COLOURS], groups)
    if brief:
        print(f"{found['status_text']}\n")
    for warning in found["warnings"]:
        print(f"Warning: {warning}")


def _unlisted(member: Summary) -> Summary:
    """All that is needed of a run that the table has no room for."""
    keys = ("id", "levels", "state", "advice") if member["left_out"] else ()
    found = member["diagnostics"]
    peeled = {key: found[key] for key in ("mase", "tests") if key in found and "mase" in found}
    return {key: member[key] for key in ("left_out", "caveat", *keys)} | {"diagnostics": peeled}


def _members(members: Sequence[Summary], with_B_K: bool) -> None:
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

    caveats = {member["caveat"] for member in members} - {None}
    names = ["B_Bmsy", *["B_K"] * bool(caveats or with_B_K), "F_Fmsy", "MSY"]
    with_peels = any("mase" in member["diagnostics"] for member in members)
    rows = [
        [
            run_label(member["levels"], brief=True) or member["model"],
            member["id"][:8],
            words.state(member),
            f"{member['weight']:.3f}",
            *(median(member, name) for name in names),
            _shares(member["kobe"])[0],
            figure(member, "ess", ".0f"),
            figure(member, "rhat", ".3f"),
            figure(member, "divergences", "d"),
            *peeled(member),
        ]
        for member in members[:MOST_ROWS]
    ]
    rows += [[]] * (len(members) - len(rows))
    header = ["run", "id", "state", "weight", *map(words.symbol, names), "green", "ESS", "R-hat"]
    table([*header, "divergent", *["rho of B", "MASE"] * with_peels], rows, 3, most=MOST_ROWS)
    for caveat in caveats:
        print(f"  * In this run {caveat}.\n")
    if failures := words.failed_tests(members):
        print(f"{failures}\n")


def left_out(members: Sequence[Summary]) -> None:
    """Name the runs that are not in the ensemble, with the reason and what may help."""
    out = [m for m in members if m["left_out"] and m["left_out"] != "not fitted yet"]
    if out:
        print("Left out of the ensemble")
        for member in out[:MOST_ROWS]:
            name = f"{run_label(member['levels'])} {member['id'][:8]}".strip()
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
    points = StatusDefinition.read(found["status"]).points
    rows = [
        [words.symbol(name), *(words.number(q[point]) for point in points)]
        for name, q in ensemble["quantities"].items()
    ]
    table([f"ensemble, {ensemble['year']}", *map(words.point, points)], rows)
    if ensemble["runs"] > 1 and ensemble["variance"]:
        splits = {
            f"log {words.symbol(name)}": {
                "estimation error": s["estimation"],
                **by_source(s),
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
    print(f"{words.status_sentence(ensemble)}\n{found['status_text']}")
    print(f"Kobe probabilities, with {found['weights']} weights (± Monte Carlo error)")
    for colour, meaning in words.MEANINGS.items():
        share, error = ensemble["kobe"][colour], ensemble["kobe_error"][colour]
        print(f"  {colour:<7}{share:7.1%} ± {error:.1%}   {meaning}")
    print()
