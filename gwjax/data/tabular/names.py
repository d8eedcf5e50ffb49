"""The usual names of columns, compared without case, spaces or punctuation."""

import re

TYPE_PREFIX = "type:"  # marks a count column whose name would otherwise mean something else
INDEX_PREFIX = "index_"

# Each role's names, in groups of falling preference. The user must break a tie within a group.
_USUAL = {
    "cluster": (
        "cluster clusterid clusterno clusternumber clustername clustercode clustid",
        "chain chainid outbreakid householdid hhid",
        "outbreak household",
    ),
    "type": ("type casetype", "agegroup agegrp ageband ageclass agecategory agecat agerange"),
    "age": ("age ageyears ageinyears ageyrs agey ageatonset",),
    "index": ("index", "indexcase isindex isindexcase indexflag indextype indexcasetype primary primarycase"),
    "date": (
        "onset onsetdate dateonset dateofonset symptomonset symptomonsetdate datesymptomonset "
        "dateofsymptomonset illnessonset onsetday dayofonset",
        "date",
        "reportdate datereported dateofreport reported notificationdate dateofnotification",
    ),
    "size": (
        "size sizes",
        "clustersize clustersizes clustsize chainsize chainsizes outbreaksize finalsize",
        "cases ncases numcases noofcases numberofcases casecount totalcases total",
    ),
    "untyped": ("untyped", "unknown unknowntype typeunknown unknownage ageunknown missing"),
    "frequency": (
        "frequency freq",
        "clusters nclusters numberofclusters chains nchains numberofchains outbreaks numberofoutbreaks",
        "count counts n number",
    ),
    "censored": ("censored iscensored censor cens censstatus censorstatus ongoing",),
    "major": ("major ismajor majoroutbreak",),
    "min_size": ("minsize minimumsize",),
    "seeds": ("seeds nseeds indexcases nindex nindexcases numberofindexcases primarycases introductions",),
    "case": ("id caseid patientid caseno casenumber",),
}
USUAL = {role: [set(group.split()) for group in groups] for role, groups in _USUAL.items()}
_ALL_USUAL = {name for groups in USUAL.values() for group in groups for name in group}

# Words that mark a column of numbers as something other than cases of a type.
_OTHER_QUANTITY = (
    "id|no|nr|code|row|serial|year|month|week|day|date|time|duration|days|generations?|deaths?|population"
    "|lat|latitude|lon|longitude|zip|postcode|region|district|country|site|sex|gender"
)


def key(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def is_usual(name: str) -> bool:
    return key(name) in _ALL_USUAL


def has_role(name: str, *roles: str) -> bool:
    return any(key(name) in group for role in roles for group in USUAL[role])


def is_bookkeeping(name: str) -> bool:
    """Whether a column of this name surely does not count the cases of a type, as "year" does not."""
    if key(name) == "household":  # names a cluster, but is also a setting of transmission
        return False
    pattern = rf"|x|#|unnamed.*|{_OTHER_QUANTITY}|.* (id|no|nr|number|code)\.?|index .*"
    return is_usual(name) or bool(re.fullmatch(pattern, _words(name)))


def could_be_type(name: str) -> bool:
    """Whether a column of this name may be taken, unasked, to count the cases of a type.

    Some names, such as "day care" and "report year", are neither this nor bookkeeping, and raise a doubt.
    """
    return not (
        is_usual(name) or is_bookkeeping(name) or re.search(rf"\b({_OTHER_QUANTITY})\b", _words(name))
    )


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).casefold()
