"""The keywords of `fit` and `load_study`, as editors and type checkers see them.

This file is written from the declarations, by `python tests/study/test_keywords.py`.
"""

from collections.abc import Iterable
from typing import Any, Literal, TypedDict


class Keywords(TypedDict, total=False):
    clusters: Any
    """Other data in place of the study's."""
    types: Any
    """The types, in order: a table's count columns, a line list's labels, or names for the age bands."""
    type_column: Any
    """The column with each case's type or age."""
    breaks: float | Iterable[Any] | None
    """Cut the ages into types at these: 20 gives 0-19 and 20+."""
    min_size: int | None
    """The smallest cluster that would be recorded. Default: 1."""
    classes: Any
    """Labels in the data that stand for several types or for ages, such as child=0-19."""
    where: Any
    """Keep only these rows, as in status=confirmed or status!=discarded."""
    censor_at: int | None
    """Censor every cluster that reaches this many cases."""
    as_of: Any
    """The day up to which cases are counted."""
    quiet_days: int | None
    """A cluster with a case in this many days up to as_of is still open, and is censored."""
    covariates: Any
    """Columns to keep for formulas, besides those they name."""
    covariates_from: Literal["cluster", "index"] | str | None
    """Line list: a covariate is shared by a cluster's cases, or is its index case's. One of: cluster, index."""
    cluster_column: Any
    """The column of cluster IDs."""
    one_cluster: bool | None
    """Line list: all the cases are one outbreak, so it needs no IDs."""
    introductions: int | None
    """Line list with no cluster IDs: this many of the earliest cases without an infector are index cases."""
    cluster_within: Any
    """Cluster IDs are unique only within this column, or 'none' if everywhere; repeatable."""
    index_column: Any
    """The column that flags index cases (line list) or gives their type (cluster table)."""
    date_column: Any
    """The column with each case's onset date."""
    start_column: Any
    """Cluster table: the column with the date of each first case."""
    count_column: Any
    """Line list: the column saying how many cases a row stands for."""
    age_unit: Any
    """Line list: the unit of the ages (years, months, weeks or days), or the column that gives it."""
    size_column: Any
    """Cluster table: the column of cluster sizes."""
    untyped_column: Any
    """Cluster table: the column counting cases of unknown type."""
    frequency_column: Any
    """Cluster table: the column counting each row's clusters."""
    censored_column: Any
    """The column that flags clusters which may still grow."""
    major_column: Any
    """The column that flags major outbreaks."""
    min_size_column: Any
    """The column of each cluster's minimum reported size."""
    seeds_column: Any
    """The column with each cluster's number of index cases."""
    ignore_columns: Any
    """Columns to leave unread, whatever their names."""
    expected_columns: Any
    """Stop unless the file has exactly these columns."""
    infector_column: Any
    """The column with the ID of each case's infector."""
    case_column: Any
    """The column with each case's own ID."""
    links_file: Any
    """Line list: a second file, of pairs, that says who infected whom."""
    links_infector_column: Any
    """The links file's column with each infector's ID."""
    links_case_column: Any
    """The links file's column with each infected case's ID."""
    links: bool | None
    """Use who infected whom, or only final sizes (default: links, unless there are cluster IDs)."""
    bad_links: Literal["stop", "missing", "unknown"] | str | None
    """A case whose infector is absent or in doubt: stop; take it as infected by someone in its cluster (missing);
    or drop the link (unknown). One of: stop, missing, unknown."""
    secondary_column: Any
    """The column counting each case's secondary cases."""
    infectors_column: Any
    """The column counting the cases that caused a row's secondary cases between them."""
    generation_column: Any
    """Secondary cases: the column with each infector's generation, in which index cases come first."""
    zero_truncated: bool | None
    """Secondary cases: only cases who infected someone are listed."""
    generations_column: Any
    """The column with each chain's length in generations, the index case's being the first."""
    layout: Literal["line-list", "cluster-table", "pairs"] | str | None
    """Whether a row is a case, a cluster or a link. One of: line-list, cluster-table, pairs."""
    index_from: Literal["flag", "date", "none"] | str | None
    """What identifies the index case (default: a flag, else a line list's dates). One of: flag, date, none."""
    several_index: Literal["seeds", "unidentified"] | str | None
    """Line list: what several index flags in one cluster mean. One of: seeds, unidentified."""
    blank_ids: Literal["separate", "above", "drop"] | str | None
    """Line list: a case with no cluster ID stands alone, joins the row above, or is left out. One of: separate,
    above, drop."""
    sporadic_ids: Any
    """Line list: cluster IDs, such as 0, whose cases each stand alone; 'none' if there are none."""
    similar_ids: Literal["merge", "separate"] | str | None
    """Line list: whether IDs such as 4 and 4*, or A and a, are one cluster. One of: merge, separate."""
    date_order: Literal["day-first", "month-first", "year-first", "day-numbers"] | str | None
    """How to read a date such as 01/02/03. One of: day-first, month-first, year-first, day-numbers."""
    missing_values: Any
    """Further ways in which the file says 'unknown', such as 999, or age=999 for one column."""
    keep_values: Any
    """Values that usually mean 'unknown' but do not here, such as NA, or region=NA for one column."""
    decimal: Literal["point", "comma"] | str | None
    """The decimal mark, which settles 1,234 and 1.234. One of: point, comma."""
    sheet: Any
    """Which of a file's tables: a worksheet (default: the first), or an object in an R or JSON file."""
    encoding: Any
    """The text encoding, such as cp1251 (default: detected)."""
    name: Any
    """What summaries call the study. Default: study."""
    title: Any
    """The title of the report."""
    command: Any
    """The command line that made the study."""
    inputs: Any
    """The files that it was read from, which are never overwritten."""
    family: (
        Literal["negative_multinomial", "geometric", "poisson", "independent_negative_binomial"] | str | None
    )
    """The offspring distribution, of how many people one case infects; negative_binomial means
    negative_multinomial. One of: negative_multinomial, geometric, poisson, independent_negative_binomial.
    Default: negative_multinomial."""
    dispersion: Literal["shared", "per_type"] | str | None
    """Whether all types have the same k. One of: shared, per_type. Default: shared."""
    early_generations: int | None
    """The first N generations have their own R_early; 1 is the index cases alone. They share k, unless k_early is
    given a prior or a value. Default: 0."""
    offspring: Any
    """A function from named parameters to an offspring distribution."""
    mixing: Literal["contacts", "proportionate", "skeleton", "free"] | str | None
    """How types infect each other (default: contacts if there is a matrix, else proportionate). One of: contacts,
    proportionate, skeleton, free."""
    contacts: Any
    """A matrix of contacts between the types or ages."""
    contactor: Any
    """The axis of that matrix that is the person making contact (no default)."""
    susceptibility: Literal["equal", "bounded", "free", "smooth"] | str | None
    """Relative to the reference type; bounded is at most 1 (default: free with contacts). One of: equal, bounded,
    free, smooth."""
    infectiousness: Literal["equal", "bounded", "free", "smooth"] | str | None
    """Relative to the reference type; bounded is at most 1 (default: equal with contacts, else free). One of:
    equal, bounded, free, smooth."""
    susceptibility_breaks: Any
    """The ages or types at which a new shared susceptibility starts."""
    infectiousness_breaks: Any
    """The ages or types at which a new shared infectiousness starts."""
    reference: Any
    """The type to which the others are relative (default: the first)."""
    by: Any
    """Compare R between the groups in this column."""
    formula: Any
    """What a parameter depends on: "R ~ period + (1|region)"."""
    formulas: Any
    """The right-hand side of each parameter's formula."""
    priors: Any
    """A prior, as in "R=gamma(2,2)"; check lists the defaults."""
    fixed: Any
    """Hold a parameter at a value, as in k=1."""
    detection: Any
    """For under-reporting: the chance that a case is found (one, one per type, or a column); or estimated, or
    estimated_per_type."""
    same_sequence: Any
    """For clusters of identical genomes: the chance that a case has its infector's sequence; a column of them; or
    with a --prior, estimated."""
    serial_interval: Any
    """For clusters that may still grow: days from onset to onset; needs --as-of."""
    serial_interval_family: Literal["gamma", "lognormal", "weibull"] | str | None
    """The distribution that has that mean and standard deviation (default: gamma). One of: gamma, lognormal,
    weibull."""
    report_delay: Any
    """With a serial interval: the days from a case's onset to its being in the data. A file holds the probability
    of each day from day 0."""
    change_on: Any
    """With a serial interval: R changes for the onsets from each of these days on, in open clusters too."""
    sentinel: Any
    """The chance that a detected case brings its cluster to notice, if larger clusters are likelier to be found;
    or with a --prior, estimated."""
    untyped: Literal["weighted", "unweighted"] | str | None
    """How cases of unknown type are summed over; weighted suits types that are missing at random. One of:
    weighted, unweighted. Default: weighted."""
    condition_on_extinction: bool | None
    """Only clusters that died out were recorded. Default: False."""
    detail: Any
    """Count clusters of over N cases in merged classes of types, to save time; auto does so only if need be.
    Default: auto."""
    method: (
        Literal[
            "auto", "contour", "paper", "lagrange_good", "counting", "series", "parabola", "proportionate"
        ]
        | str
        | None
    )
    """How probabilities are computed; auto takes the cheapest. One of: auto, contour, paper, lagrange_good,
    counting, series, parabola, proportionate. Default: auto."""
    sampler: Literal["auto", "nuts", "batch"] | str | None
    """How the posterior is drawn; batch is independence Metropolis-Hastings, which auto takes if NUTS would be
    slow. One of: auto, nuts, batch. Default: auto."""
    chains: int | None
    """How many independent chains. Default: 4."""
    warmup: int | None
    """Steps that each chain spends adapting (default: 150, or more if it needs them)."""
    draws: int | None
    """Draws kept from each chain. Default: 1000."""
    seed: int | None
    """The random seed. Default: 0."""
    target_accept: float | None
    """Nearer 1 takes smaller steps (default: 0.8, raised if there are divergences)."""
    max_hours: float | None
    """Refuse a fit that is expected to take longer. Default: 2.0."""
    country: Any
    """In place of --contacts: a country's published matrix."""
    population: Any
    """People by age, to merge bands and check the matrix."""
    contact_bands: Any
    """The bands of an unlabelled matrix, as types or ages."""
    type_ages: Any
    """The ages of each type, such as 0-19 20+."""
    contact_units: Any
    """What the matrix holds: per-person (default), per-capita or total."""
    contact_where: Any
    """The rows of a contact table to use, such as setting=home."""
    population_where: Any
    """The rows of the population to use, such as year=2020."""
    population_columns: Any
    """The population's column of people; several are added up."""
