"""The series that a grid names, or those that it must mean when it names none."""

from farm.errors import InputError, listing, suggest
from farm.inputs import cells, content, names
from farm.inputs.cache import TableCache
from farm.inputs.content import Suspect
from farm.inputs.names import Role
from farm.inputs.series import Named, Series
from farm.inputs.source import Source, paste, toml
from farm.schema import SettingError

_KEYS = {"catch": "fleets", "index": "indices"}
_ANY_QUANTITY = frozenset({"", "variable", "key", "name", "data"})


def pick(series: Named, wanted: list[str], key: str, file: str) -> Named:
    """The series that setting `key` names, under the user's spelling of their names."""
    found: dict[str, str] = {}
    for name in wanted:
        match = names.match(name, series)
        if match is None and len(series) == 1:  # the only series goes by its column's name too
            match = next((n for n, s in series.items() if names.match(name, [s.heading])), None)
        if match is None:
            what = {"indices": "index", "fleets": "fleet"}.get(key, key)
            raise SettingError(key, f"{file} has no {what} '{name}'. {suggest(name, series)}")
        if match in found:
            raise SettingError(key, f"names '{name}' twice. Keep one.")
        found[match] = name
    return {name: series[match] for match, name in found.items()}


def could_be(role: Role, name: str, series: Series) -> bool:
    """Whether nothing in a series' names speaks against a role."""
    if name != series.heading and not series.meaning:
        return names.meaning(name) in (role, None)
    return series.meaning in (role, None)


def says(role: Role, name: str, series: Series) -> bool:
    """Whether a series' name, heading or layout gives it this role."""
    return role in (series.meaning, names.meaning(name))


def likely(
    tables: TableCache, series: Named, role: Role, source: Source, stock: str | None, shared: bool
) -> Named:
    """The series to use when the grid names none. It is refused while any is suspect.

    A `shared` table holds both the catch and the index.
    """
    file = source.file
    numeric = {name: one for name, one in series.items() if not one.is_text}
    if stock and (own := names.match(stock, numeric)):  # a column for each stock
        return {own: numeric[own]}
    kept = {name: one for name, one in numeric.items() if could_be(role, name, one)}
    kept = {n: s for n, s in kept.items() if not s.is_known or n != s.heading or s.values} or kept
    if role == "index":
        kept = {
            n: s for n, s in kept.items() if _is_listed(s) or not content.is_constant(s)
        } or kept
    if not kept:
        raise InputError(
            f"{file} has no column that could be the {role}, only {listing(series) or 'years'}. "
            "Check that the grid names the right file, or name the column."
            + paste(_KEYS[role], *([name] for name in numeric))
        )
    if sum(map(names.is_species, kept)) > max(1, len(kept) / 2):
        raise InputError(
            f"{file} has a column for each species. Pick one, or name several in `{_KEYS[role]}`."
            + paste("stock", *kept)
        )
    wholes = _wholes(kept, file) if role == "catch" else {}
    parts = {name: one for name, one in kept.items() if name not in wholes}
    suspects = {
        n: Suspect(why) for n, why in (wholes | _unnamed(role, parts, file, shared)).items()
    }
    for name, (why, twin) in _suspects(role, parts, numeric).items():
        why = f"it is not clear whether '{name}' in {file} is one of them: {why}"
        suspects.setdefault(name, Suspect(why, twin))
    if suspects:
        raise _needed(role, source, kept, numeric, suspects, list(wholes))
    if left := [name for name in series if name not in kept]:
        tables.note(
            f"{file}: did not take {listing(left, 30)} as {role}. Set `{_KEYS[role]}` to choose."
        )
    return kept


def _needed(
    role: Role,
    source: Source,
    kept: Named,
    numeric: Named,
    suspects: dict[str, Suspect],
    wholes: list[str],
) -> SettingError:
    """The refusal to choose, with a line for each reading. Each of `wholes` stands for the rest."""
    name, (reason, _) = next(iter(suspects.items()))
    certain = [other for other in kept if other not in suspects]
    every = [
        other for other in numeric if other in kept.keys() | suspects.keys() and other not in wholes
    ]
    alone = [other for other in every if other in suspects]
    if len(certain) > 1:  # among many columns that are not it, the rest may not all be either
        alone = certain if len(alone) > 2 else []
    readings = [*([n] for n in wholes if says(role, n, kept[n])), certain, *([n] for n in wholes)]
    readings += [[n if o == d.twin else o for o in certain] for n, d in suspects.items() if d.twin]
    lines = paste(_KEYS[role], *readings, every, *([other] for other in alone[:6]))
    if names.is_grouping(name) and content.code_like(numeric[name]):
        lines += f"\n    {role} = {toml(source.with_keys(names=name))}"
    among = listing([other for other in numeric if other in kept.keys() | suspects.keys()], 30)
    return SettingError(
        _KEYS[role], f"is needed, because {reason}. Name the ones to use among {among}.{lines}"
    )


def _wholes(kept: Named, file: str) -> dict[str, str]:
    """The catches that may hold the others, so that adding them up would count fish twice."""
    alike = sorted(filter(names.is_whole_catch, kept), key=lambda n: "catch" not in n.casefold())
    if len(alike) > 1:
        return {alike[0]: f"'{alike[0]}' and '{alike[1]}' in {file} may count the same fish"}
    totals = [] if all(map(names.is_total, kept)) else list(filter(names.is_total, kept))
    totals += content.totals(kept)
    return {name: f"'{name}' in {file} looks like a total of other columns" for name in totals}


def _unnamed(role: Role, kept: Named, file: str, shared: bool) -> dict[str, str]:
    """The series whose names say nothing, where the table has room for other things."""
    unsaid = [name for name, one in kept.items() if not says(role, name, one)]
    if shared and len(kept) > 1:
        other = "index" if role == "catch" else "catch"
        return dict.fromkeys(unsaid, f"{file} holds the {other} too")
    whole = next(filter(names.is_whole_catch, kept), None)
    if role != "catch" or whole is None:
        return {}
    if any(map(_is_listed, kept.values())):
        unsaid = [name for name in unsaid if names.suspect_word(name, role)]
    if cells.word(whole) not in ("catch", "catches"):  # a fleet may lie outside the landings
        unsaid = [name for name in unsaid if not names.is_gear(name)]
    unsaid = [name for name in unsaid if "discard" not in name.casefold()]
    return {name: f"{file} has '{name}' beside '{whole}'" for name in unsaid}


def _is_listed(series: Series) -> bool:
    """Whether its name stands in a column of fleets, surveys or places, which vouches for it."""
    return cells.word(series.named_by) not in _ANY_QUANTITY


def _suspects(role: Role, kept: Named, numeric: Named) -> dict[str, Suspect]:
    """The series that may be wrongly taken or wrongly left, each with the reason."""
    suspects = {}
    named = all(says(role, name, one) for name, one in kept.items())
    stems = {names.stem(name) for name in kept}
    sure = {name for name, one in kept.items() if _is_listed(one) or names.is_gear(name)}
    for name, one in numeric.items():
        paired = len(kept) == 1 or names.stem(name) in stems  # as an index's SE would be
        if name in kept:
            reason = _against(role, name, kept, name in sure, alone=len(numeric) == 1)
        elif one.is_known or could_be(role, name, one) or (role == "index" and paired):
            reason = None
        else:
            sibling = any(names.is_sibling(name, other) for other in kept)
            unclear = sibling or (names.may_be_a_code(name) and not named)
            reason = "its name has two meanings" if unclear else None
        if reason:
            suspects[name] = Suspect(reason)
    rest = {n: s for n, s in kept.items() if n not in suspects and not _is_listed(s)}
    return suspects | (content.derived(rest, sure, role == "catch") if len(rest) > 1 else {})


def _against(role: Role, name: str, kept: Named, sure: bool, alone: bool) -> str | None:
    """Why one series may not be what it would be taken for."""
    series, others = kept[name], [other for other in kept if other != name]
    if name != series.heading and names.meaning(name) == "other" and not names.may_be_a_code(name):
        return "it is named as something else"
    if role == "index" and others and names.is_total_alone(name):
        return "it may be the total of the others"
    if _is_listed(series) or (series.is_known and not series.named_by):
        return None
    if role == "index" and names.is_logged(name):
        return "it may hold logarithms"
    small = max(content.numbers(series).values(), default=2) < 2
    if others and names.starts_as_error(name) and small:
        return "it may be an error"
    if any(names.is_limit_of(name, other) for other in others):
        return "it is named as a bound"
    if others and (word := names.suspect_word(name, role)):
        return f"'{word}' in a name often means something else"
    if names.is_grouping(name) and any(names.meaning(other) == role for other in others):
        values = list(series.values.values())
        if all(x.is_integer() for x in values) and 0 < len(set(values)) <= len(values) / 2:
            return "it may hold the codes of fleets"
    if sure or alone or (not others and says(role, name, series)):
        return None
    return content.code_like(series)
