"""Results in plain words, shared by the terminal, the report and the explorer."""

from collections.abc import Mapping, Sequence
from typing import Any

MEANINGS = {
    "green": "not overfished, no overfishing",
    "yellow": "overfished, no overfishing",
    "orange": "overfishing, not overfished",
    "red": "overfished and overfishing",
}
_SYMBOLS = {"B_Bmsy": "B/Bmsy", "F_Fmsy": "F/Fmsy", "B_K": "B/K"}


def symbol(name: str) -> str:
    """A quantity's name as papers print it."""
    return _SYMBOLS.get(name, name)


def percent(share: float) -> str:
    """A probability to the nearest percent, never rounded to a certainty that it is not."""
    if 0 < share < 0.005 or 0.995 <= share < 1 - 1e-9:
        return "<1%" if share < 0.5 else ">99%"
    return f"{share:.0%}"


def number(value: float | None) -> str:
    """A figure to three digits, or all of its whole ones. A dash where there is none."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:#.3g}".removesuffix(".")


def amount(value: float) -> str:
    """A catch or F as it can be typed back: every whole digit, with no separator or exponent."""
    return f"{value:.0f}" if value >= 1e5 else f"{value:g}"


def status_sentence(ensemble: Mapping[str, Any]) -> str:
    """An ensemble's status."""
    if not (kobe := ensemble["kobe"]):
        return "No run is in the ensemble, so the status of the stock is unknown."
    runs = "one run" if ensemble["runs"] == 1 else f"{ensemble['runs']:,} runs"
    return (
        f"In {ensemble['year']} the probability that the stock was overfished is "
        f"{percent(kobe['yellow'] + kobe['red'])}, and that it was being overfished "
        f"{percent(kobe['orange'] + kobe['red'])} ({'approximate, ' * ensemble['approximate']}from {runs})."
    )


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
        "hindcast": "the hindcast test (MASE below 1)",
    }
    sentences = []
    for key, name in tests.items():
        results = [
            x for m in members if (x := m["diagnostics"].get("tests", {}).get(key)) is not None
        ]
        if failed := results.count(0):
            sentences.append(f"{failed:,} of {len(results):,} runs fail {name}.")
    return " ".join(sentences)
