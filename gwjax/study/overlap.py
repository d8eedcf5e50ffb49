"""Whether two tables of evidence seem to be about the same clusters, which would then be counted twice."""

from collections import Counter

from gwjax.evidence.table import Evidence

#: Clusters of one case are alike by chance, so it takes this many larger ones to show that two tables overlap.
_TELLING = 3
#: Totals below this agree by chance too often.
_TELLING_TOTAL = 10
_ABOUT_A_TABLE = ("notes", "warnings", "labels", "period")


def in_common(one: Evidence, other: Evidence) -> str | None:
    """What two tables share that chance would not explain, in words."""
    if one.kind == other.kind and len(one) == len(other) and _content(one) == _content(other):
        return "the same rows"
    if one.outcomes().name == other.outcomes().name:
        return _same_names(one, other) or _same_outcomes(one, other)
    return _same_totals(one, other) or _same_totals(other, one)


def _content(table: Evidence) -> dict[str, object]:
    return {name: value for name, value in table.to_stored().items() if name not in _ABOUT_A_TABLE}


def _same_names(one: Evidence, other: Evidence) -> str | None:
    # IDs such as 1, 2 and 3 recur in unrelated files, so the clusters must also agree in size.
    mine, theirs = _outcomes_by_name(one), _outcomes_by_name(other)
    telling = [name for name in mine if name in theirs and max(mine[name], theirs[name]) > 1]
    alike = [name for name in telling if mine[name] == theirs[name]]
    if len(alike) >= _TELLING and len(alike) >= 0.75 * len(telling):
        return f"{one.unit}s in common, such as {alike[0]} and {alike[1]}"
    return None


def _same_outcomes(one: Evidence, other: Evidence) -> str | None:
    counts = _histogram(one)
    if sum(outcome > 1 for outcome in counts) >= _TELLING and counts == _histogram(other):
        return f"the same distribution of {one.outcomes().name}"
    return None


def _same_totals(clusters: Evidence, other: Evidence) -> str | None:
    """Whether a table of another kind adds up as if it had been made from these clusters."""
    mine, theirs = clusters.tally(), other.tally()
    if "clusters" not in mine or mine["cases"] < _TELLING_TOTAL:
        return None
    caused = mine["cases"] - mine["index_cases"]
    if (theirs.get("cases"), theirs.get("secondary_cases")) == (mine["cases"], caused):
        return "the same numbers of cases and of secondary cases"
    is_as_many = theirs.get("chains") == mine["clusters"] >= _TELLING_TOTAL
    if is_as_many and _histogram(clusters)[1] == _histogram(other)[1]:
        return "as many chains as clusters, and as many of them with one case"
    return None


def _outcomes_by_name(table: Evidence) -> dict[str, int]:
    """The outcome of each observation that has a name of its own, as opposed to a place in a file."""
    labelled = zip(map(str, table.labels or ()), table.outcomes().values.tolist(), strict=False)
    return {label: outcome for label, outcome in labelled if label.startswith(table.unit)}


def _histogram(table: Evidence) -> Counter[int]:
    counts: Counter[int] = Counter()
    for outcome, frequency in zip(table.outcomes().values.tolist(), table.frequency.tolist(), strict=True):
        counts[outcome] += frequency
    return counts
