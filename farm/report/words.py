"""Results in plain words, shared by the terminal, the report and the explorer."""

from collections.abc import Mapping, Sequence
from typing import Any

from farm.ensemble.warnings import percent as percent
from farm.grid.status import SYMBOLS

MEANINGS = {
    "green": "not overfished, no overfishing",
    "yellow": "overfished, no overfishing",
    "orange": "overfishing, not overfished",
    "red": "overfished and overfishing",
}


def symbol(name: str) -> str:
    """A quantity's name as papers print it."""
    return SYMBOLS.get(name, name)


def number(value: float | None) -> str:
    """A figure to three significant digits. A dash where there is none."""
    if value is None or value != value:
        return "-"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e12 else f"{rounded:#.3g}".removesuffix(".")


def amount(value: float) -> str:
    """A catch or F as it can be typed back: every whole digit, with no separator or exponent."""
    return f"{value:.0f}" if value >= 1e5 else f"{value:g}"


def catch_limit(value: float) -> str:
    """A catch that was rounded down to four digits, with all four, so that a column lines up."""
    return amount(value) if value >= 1000 or not value else f"{value:#.4g}"


def status_sentence(ensemble: Mapping[str, Any]) -> str:
    """An ensemble's status."""
    if not (kobe := ensemble["kobe"]):
        return "No run is in the ensemble, so the status of the stock is unknown."
    runs = "one run" if ensemble["runs"] == 1 else f"{ensemble['runs']:,} runs"
    said = (
        f"In {ensemble['year']} the probability that the stock was overfished is "
        f"{percent(kobe['yellow'] + kobe['red'])}, and that it was being overfished "
        f"{percent(kobe['orange'] + kobe['red'])} ({'approximate, ' * ensemble['approximate']}from {runs})."
    )
    limits = {"p_below_limit": "biomass was below", "p_above_fishing_limit": "fishing was above"}
    for key in (key for key in limits if key in ensemble):
        said += f" The probability that {limits[key]} its limit is {percent(ensemble[key])}."
    return " ".join([said, *ensemble["caveats"]])


def counts_sentence(runs: Mapping[str, int], noun: str = "runs") -> str:
    """How many runs are in each state."""
    states = ", ".join(
        f"{count:,} {state}" for state, count in runs.items() if count and state != "planned"
    )
    return (
        f"{runs['planned']:,} {noun.removesuffix('s') if runs['planned'] == 1 else noun}: {states}"
    )


def interim_sentence(catches: Sequence[float]) -> str:
    """What is taken before a projected catch or F starts."""
    subject = "year's catch is" if len(catches) == 1 else "years' catches are"
    return f"The first {subject} {', '.join(map(amount, catches))} in every option."


def failed_tests(members: Sequence[Mapping[str, Any]]) -> str:
    """How many runs fail each test that rests on peels, or nothing if none does."""
    tests = {
        "retrospective_B": "the retrospective test on B",
        "retrospective_F": "the retrospective test on F",
        "hindcast": "the hindcast test (their MASE is 1 or more)",
    }
    sentences = []
    for key, name in tests.items():
        results = [
            x for m in members if (x := m["diagnostics"].get("tests", {}).get(key)) is not None
        ]
        if failed := results.count(0):
            sentences.append(f"{failed:,} of {len(results):,} runs fail {name}.")
    return " ".join(sentences)


def point(name: str) -> str:
    """The heading of a quantile."""
    return "median" if name == "50" else f"{name}%"


def limit(settings: Mapping[str, Any], usual: str) -> str:
    """The limit on biomass that some advice used. Format 1 has it on the `usual` ratio."""
    return f"{settings['limit']:g} {SYMBOLS[settings.get('limit_on', usual)][2:]}"


def state(member: Mapping[str, Any]) -> str:
    """A run's state, with a star if it has a caveat."""
    kind = "imported" if member["imported"] and member["state"] == "converged" else member["state"]
    return str(kind + " (approximate)" * member["approximate"] + "*" * bool(member["caveat"]))


def joined(items: Sequence[object], word: str = "and") -> str:
    """A list as a sentence has it."""
    *first, last = map(str, items)
    return f"{', '.join(first)} {word} {last}" if first else last


def intervals(widths: Sequence[float]) -> str:
    """Such as "80 and 95% intervals"."""
    return f"{joined([f'{width:g}' for width in sorted(set(widths))])}% intervals"


def level_value(level: Any) -> Any:
    """A run's level on an axis. One that stands for several levels has them joined."""
    return " | ".join(map(str, level)) if isinstance(level, list) else level


def run_label(levels: Mapping[str, Any], brief: bool = False) -> str:
    """A run's levels, in words. A `brief` one leaves out the axes on which it has several."""
    if brief:
        levels = {axis: x for axis, x in levels.items() if not isinstance(x, list)} or levels
    return ", ".join(f"{axis} = {level_value(level)}" for axis, level in levels.items())
