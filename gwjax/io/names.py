"""The usual names of columns, compared without case, spaces or punctuation."""

import re
import unicodedata

TYPE_PREFIX = "type:"  # marks a count column whose name would otherwise mean something else
INDEX_PREFIX = "index_"
CLASS_PREFIX = "class:"  # as in class:60+=45-64,65+
COVARIATE_PREFIX = "covariate:"
CATEGORY_PREFIX = "category:"  # a covariate whose values are labels, whatever they look like

# Each role's names, in groups of falling preference. The user must break a tie within a group.
_USUAL = {
    "cluster": (
        "cluster clusterid clusterno clusternumber clustername clustercode clustid",
        "chain chainid outbreakid householdid hhid",
        "outbreak household",
        "clustermember clustermembership clusterlabel idcluster transmissioncluster transmissionchain "
        "chainno chainnumber outbreakno outbreaknumber",
    ),
    "type": ("type casetype", "agegroup agegrp ageband ageclass agecategory agecat agerange"),
    "age": ("ageyears ageinyears ageyrs agey", "age ageatonset"),
    "index": ("index", "indexcase isindex isindexcase indexflag indextype indexcasetype primary primarycase"),
    "date": (
        "onset onsetdate dateonset dateofonset symptomonset symptomonsetdate datesymptomonset "
        "dateofsymptomonset illnessonset onsetday dayofonset",
        "date",
        "reportdate datereported dateofreport reported notificationdate dateofnotification",
    ),
    "start": (
        "startdate datestart dateofstart firstonset firstonsetdate firstcasedate dateoffirstcase indexonset "
        "indexonsetdate indexdate",
        "start firstcase firstdate",
    ),
    "last_date": ("lastonset lastonsetdate lastcase lastcasedate dateoflastcase lastdate enddate",),
    "size": (
        "size sizes",
        "clustersize clustersizes clustsize chainsize chainsizes outbreaksize finalsize",
        "cases ncases numcases noofcases numberofcases casecount totalcases total",
        "obssize obsfinalsize observedsize observedfinalsize finalsizes outbreaksizes totalsize "
        "finalclustersize finaloutbreaksize sizeofcluster sizeofoutbreak sizeofchain",
    ),
    "untyped": ("untyped", "unknown unknowntype typeunknown unknownage ageunknown missing"),
    "frequency": (
        "frequency freq",
        "clusters nclusters numberofclusters chains nchains numberofchains outbreaks numberofoutbreaks",
        "count counts n number",
    ),
    "censored": ("censored iscensored censor cens censstatus censorstatus ongoing",),
    "major": ("major ismajor majoroutbreak",),
    "up_to": ("upto",),
    "min_size": ("minsize minimumsize",),
    "seeds": (
        "seeds nseeds indexcases nindex nindexcases numberofindexcases primarycases introductions",
        "obsseed obsseeds observedseeds nseed numseeds numberofseeds seedcases initialcases numindexcases "
        "noofindexcases nintroductions numberofintroductions",
    ),
    "case": ("id caseid patientid caseno casenumber",),
}
# What follows "source" or "target" in the name of a column of IDs, as in Go.Data's source_visualid.
_ID_WORDS = (
    "uuid uid personid personuuid globalid",
    "visualid personvisualid casecontactid caseid patientid case patient person",
    "no number code name",
)


def _with_id_words(sides: str) -> tuple[str, ...]:
    return tuple(
        " ".join(f"{side}{word} {word}{side}" for side in sides.split() for word in group.split())
        for group in _ID_WORDS
    )


# In a table of final sizes these mean nothing, and may name types. Only a role's first group leaves no doubt.
_OF_TRACING = {
    "infector": (
        "infector infectorid idinfector infectedby infectorcase infectorcaseid infectorname sourcecase "
        "sourcecaseid",
        "from fromid source sourceid parent parentid ancestor donor transmitter",
        *_with_id_words("infector source from parent donor"),
        "likelyinfector probableinfector suspectedinfector infectedfrom contractedfrom sourceofinfection "
        "infectionsource infectors",
    ),
    "infectee": (
        "infectee infecteeid idinfectee infecteename infecteecase infecteecaseid",
        "to toid target targetid recipient recipientid",
        *_with_id_words("infectee target to recipient"),
    ),
    "secondary": (
        "secondarycases nsecondarycases numsecondarycases noofsecondarycases numberofsecondarycases "
        "secondarycasecount secondaryinfections nsecondary numsecondary offspring noffspring numoffspring "
        "offspringcount numberofoffspring",
        "secondary secondaries seccases infectees ninfectees",
    ),
    "infectors": ("infectors ninfectors numinfectors numberofinfectors",),
    "generation": ("generation infectorgeneration generationofinfector", "gen"),
    "generations": (
        "generations ngenerations numgenerations noofgenerations numberofgenerations",
        "chainlength chainlengths",
    ),
}
USUAL = {role: [set(group.split()) for group in groups] for role, groups in (_USUAL | _OF_TRACING).items()}
_ALL_USUAL = {name for role in _USUAL for group in USUAL[role] for name in group}

# Words that mark a column of numbers as something other than cases of a type.
_OTHER_QUANTITY = (
    "id|no|nr|code|row|serial|year|month|week|day|date|time|duration|days|generations?|deaths?|population"
    "|lat|latitude|lon|longitude|zip|postcode|region|district|country|site|sex|gender"
)
_GROUPING = (
    "period|phase|wave|season|quarter|era|epoch|round|yr|wk|epiweek|stratum|arm|replicate|rep|sim|simulation"
    "|run|iteration"
)
# Measures, and counts of cases that other columns count too. They are types only if nothing else could be.
_SELDOM_A_TYPE = (
    f"{_GROUPING}|coverage|rate|percent|pct|proportion|mean|median|weight|score|length|weeks|size|seeds?|index"
    "|import(ed|s|ations?)?|introduc(ed|tions?)|died|dead|fatal(ities)?|hospitali[sz](ed|ations?)|admissions"
    "|icu|contacts|exposed|at risk|tested|sequenced|intervention|lockdown"
)
_FROM_OUTSIDE = re.compile(
    r"\b(seeds?|import(ed|s|ations?)?|introduc(ed|tions?)|travel (related|associated))\b"
)
_FROM_WITHIN = re.compile(
    r"\b(local(ly)?|autochthonous|indigenous|domestic|secondary|import (linked|related))\b"
)
_SAYS_CASES = re.compile(r"\b(cases?|infect(ed|ions)|ill|count|persons|people|members|sizes?)\b")
_OF_ONE_PERSON = re.compile(
    r"\b(age|sex|gender|dob|birth|occupation|infectors?|infectee|contracted|infected by|target|visual ?id)\b"
    r"|^(patient|case|person) ?(id|no|number)\b"
)
_OF_SEVERAL_PEOPLE = re.compile(
    r"\d|\b(mean|median|average|index|primary|first|unknown|missing|n|num|cases)\b"
)
_KINDS_OF_CASE = re.compile(
    r"\b(child(ren)?|kids?|infants?|bab(y|ies)|teens?|teenagers?|adolescents?|youths?|young(er)?|middle"
    r"|adults?|old(er)?|elder(ly|s)?|seniors?|juveniles?|males?|females?|m[ae]n|wom[ae]n|boys|girls|humans?"
    r"|animals?|camels?|horses?|pigs?|dogs?|cattle|birds?|poultry|hcws?|staff|patients?|residents?|visitors?"
    r"|students?|pupils?|teachers?|workers?|hospital|healthcare|nosocomial|community|household|school|work"
    r"|(un)?vaccinated|a?symptomatic|others?)\b"
    r"|^(x|ages?|aged|under|over|u)?[\s<>=\u2264\u2265\[(]*\d|^(type|group|class|band|t|g) ?(\d+|[a-z])$|^[a-w]$"
)


def key(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def words(name: str) -> str:
    """A name in lower case with spaces between its words, whether it is onsetDay, onset_day or onset.day."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_|(?<=[^\W\d])[.-](?=[^\W\d])", " ", name).casefold()


def fold(label: str) -> str:
    """What two spellings of one label share."""
    return unicodedata.normalize("NFKC", without_zero_fraction(label)).casefold().replace("\u2013", "-")


def without_zero_fraction(label: str) -> str:
    return re.sub(r"^(\d+)[.,]00?$", r"\1", label)


def is_usual(name: str) -> bool:
    return key(name) in _ALL_USUAL


def is_of_tracing(name: str) -> bool:
    """Whether a column of this name surely holds links, secondary cases or generations."""
    return any(key(name) in USUAL[role][0] for role in _OF_TRACING if role != "generation")


def has_role(name: str, *roles: str) -> bool:
    return any(key(name) in group for role in roles for group in USUAL[role])


def is_bookkeeping(name: str) -> bool:
    """Whether a column of this name surely does not count the cases of a type, as "year" does not."""
    if key(name) == "household":  # names a cluster, but is also a setting of transmission
        return False
    pattern = rf"|x|#|\.\.\.1|unnamed.*|{_OTHER_QUANTITY}|{_GROUPING}|.* (id|no|nr|number|code)\.?|index .*"
    return is_usual(name) or bool(re.fullmatch(pattern, words(name)))


def could_be_type(name: str) -> bool:
    """Whether a column of this name may be taken, unasked, to count the cases of a type.

    Some names, such as "day care" and "report year", are neither this nor bookkeeping, and raise a doubt.
    """
    return not (is_bookkeeping(name) or re.search(rf"\b({_OTHER_QUANTITY})\b", words(name)))


def seldom_a_type(name: str) -> bool:
    """Whether a column of this name, such as "died" or "coverage", is likelier to describe a cluster's cases."""
    return bool(re.search(rf"\b({_SELDOM_A_TYPE})\b", words(name)))


def names_a_type(name: str) -> bool:
    """Whether a name plainly is that of a kind of case, as "children", "0-19" and "type 2" are."""
    return bool(_KINDS_OF_CASE.search(words(name)))


def describes_one_person(name: str) -> bool:
    """Whether a column of this name, such as "age" or "infected by", belongs in a row per case or per link."""
    return bool(_OF_ONE_PERSON.search(words(name))) and not _OF_SEVERAL_PEOPLE.search(words(name))


def says_cases(name: str) -> bool:
    """Whether a name, such as "people ill", says that its column counts cases."""
    return bool(_SAYS_CASES.search(words(name)))


def from_outside(name: str) -> bool:
    """Whether a name or label is for cases infected outside their cluster, as "imported" is."""
    return bool(_FROM_OUTSIDE.search(words(name))) and not from_within(name) and not is_bookkeeping(name)


def from_within(name: str) -> bool:
    """Whether a name or label is for cases infected inside their cluster, as "local" is."""
    return bool(_FROM_WITHIN.search(words(name)))
