"""Which of a table's errors belong to which index, where the grid does not say."""

from farm.inputs import content, names
from farm.inputs.indices import Indices
from farm.inputs.series import Named


def paired(
    name: str, indices: Indices, errors: Named, every: Named, shared: bool
) -> tuple[list[str], dict[str, str]]:
    """The labels that may be an index's errors, and every pair if they were matched by position.

    `errors` are those of `every` series that are named as errors. A `shared` table holds the
    indices too.
    """
    known, fitted = indices.known, indices.observed
    matches = ((index, names.match(index, errors)) for index in known)
    exact = {i: label for i, label in matches if label and label not in set(known) - {i}}
    if name in exact:
        return [exact[name]], {}
    if shared:  # a column of codes must not count as an index
        known = [n for n in known if n in fitted or not content.code_like(indices.series[n])]
    by_stem = _by_stem(known, errors)
    if by_stem.get(name):
        return by_stem[name], {}
    claimed = {*exact.values(), *(label for labels in by_stem.values() for label in labels)}
    others = {names.stem(n) for n in every if n not in errors and n != name} - {""}
    free = [n for n in errors if n not in claimed and names.stem(n) not in others]
    if len(known) == 1 and (shared or any(one.meaning for one in errors.values())):
        return free, {}
    scales = {(names.says_log(label), names.is_cv(label)) for label in errors}
    two_scales = shared and len(scales) > 1  # as one index's SD_log and SD_mt, or se and cv, are
    pairs = {}
    if not claimed and len(errors) == len(known) and not two_scales:
        pairs = dict(zip(known, errors, strict=True))
    elif shared and len(fitted) == len(free) == 1:
        pairs = {name: free[0]}
    elif shared:
        after = {s.column - 1: n for n, s in every.items() if n not in fitted and n not in claimed}
        beside = {index: after.get(indices.series[index].column, "") for index in fitted}
        pairs = {i: n for i, n in beside.items() if n in free or names.starts_as_error(n)}
    return ([pairs[name]], pairs) if name in pairs else ([], {})


def _by_stem(known: list[str], errors: Named) -> dict[str, list[str]]:
    """The errors whose names share a stem with one index alone. A bare `se` and `cv` may not."""
    stems = [names.stem(index) for index in known]
    alike = {stem: [label for label in errors if names.stem(label) == stem] for stem in stems}
    return {
        index: alike[stem]
        for index, stem in zip(known, stems, strict=True)
        if stems.count(stem) == 1 and (stem or len(known) == 1 or len(alike[stem]) == 1)
    }
