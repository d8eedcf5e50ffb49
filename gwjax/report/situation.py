"""What makes a report a situation report: the open clusters, the cases to come, and when each will be over."""

from functools import partial

from gwjax import formatting, plots
from gwjax.analysis.forecast.predict import can_forecast, forecast
from gwjax.analysis.forecast.result import Forecast, in_words
from gwjax.display import Blocks, Bullets, Card, Cards, Heading, Row, Text, folded
from gwjax.messages import counted
from gwjax.report.draft import Draft

_SIZE = (4.8, 3.3)
_MOST_ROWS = 12


def forecast_of(draft: Draft) -> Forecast | None:
    return (
        draft.shared("the forecast", partial(forecast, progress=False)) if can_forecast(draft.study) else None
    )


def situation(draft: Draft) -> Blocks:
    if (found := forecast_of(draft)) is None:
        return
    yield Text(found.finding(), "lead")
    yield Cards(_cards(found, draft))
    about_curve = "The forecast is for the known clusters, with no new introductions."
    if draft.study.partial_detection:
        about_curve += " It counts the cases that will be missed, which the bars do not."
    if any(source.settings["report_delay"] for source in draft.study.sources):
        about_curve += " The last bars will grow as late reports come in."
    pictures = [
        draft.picture(
            "the epidemic curve and its forecast", partial(plots.forecast_curve, found), about_curve, _SIZE
        )
    ]
    if found.together.is_open:
        about_end = "A cluster is over when no one else in it will fall ill. A new case sets its line back."
        pictures.append(
            draft.picture(
                "the probability of being over", partial(plots.end_of_outbreak, found), about_end, _SIZE
            )
        )
    yield Row(pictures)
    if not found.clusters:
        return
    yield found.further_table()
    if (open_clusters := found.open_clusters) and found.n_clusters > 1:
        urgent, others = open_clusters[:_MOST_ROWS], open_clusters[_MOST_ROWS:]
        yield Heading("Open clusters")
        yield Text("Each is less than 99% likely to be over. The dates hold if it has no new case.", "muted")
        yield found.status_table(urgent)
        if others:
            yield folded(found.status_table(others), counted(len(others), "more open cluster"), most_rows=0)
        yield folded(
            found.further_by_cluster(open_clusters), "Further cases in each open cluster", most_rows=0
        )
    assumed = [message for message in found.messages if message.severity == "assumption"]
    yield Bullets([found.how_to_read(), *assumed])


def _cards(found: Forecast, draft: Draft) -> list[Card]:
    cards = []
    if (R := _R_now(draft)) is not None:
        cards.append(R)
    days = max(found.question.days)
    cases = found.together.further_cases[days].cell()
    whose = "the outbreak is" if found.n_clusters == 1 else "all clusters are"
    return [
        *cards,
        Card(in_words(found.prob_all_over), f"probability that {whose} over"),
        Card(cases.text, f"further cases in the next {counted(days, 'day')}", cases.small),
    ]


def _R_now(draft: Draft) -> Card | None:
    """R since the last change, if that is one number. Groups each have their own, under the comparisons."""
    periods = [source.table.periods for source in draft.study.sources if source.table.periods]
    label = f"R[from={periods[0][-1]}]" if periods else "R"
    if (R := draft.fit.parameters.get(label)) is None:
        return None
    since = f", since {formatting.day(periods[0][-1])}" if periods else ""
    ends = R.estimate, R.lower, R.upper
    return Card(formatting.rounded(*ends)[0], f"reproduction number (R) now{since}", formatting.span(*ends))
