"""The audit's headline: who answers for the mean and the tail, and how far to trust them."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath

from ...models.common.checks import joined
from ...models.predictors.predictions import MEAN
from ..common.terminal import percent
from ..design.points import FEWEST_RUNS
from .figure_errors import TAIL
from .own_results import in_words
from .recommendations import FAILED, NO_ERROR, NO_INTERVAL, ROUGH, TOO_FEW, TRUST, UNGATED
from .records import NETWORK, PARALLEL, Metrics, Recommendation, own_formulas

# Besides the commonest answer, the headline has those that are given at this share of the points.
NOTABLE_SHARE = 0.15


def verdict(metrics: Metrics) -> list[str]:
    sentences = [in_words(metrics.results)] if metrics.results else []
    if not metrics.fitted:
        return [*_nothing_fitted(metrics), *sentences]
    provenance = metrics.provenance
    for name in own_formulas(provenance):
        sentences += [f"{name} was not fitted: {reason}." for reason in [provenance["skipped"].get(name)] if reason]
    instead = "so answers there warn." if provenance.get("results") else "so load() warns and the commands simulate."
    runs, recommendations = metrics.held_out.runs, metrics.recommendations
    if runs < FEWEST_RUNS:
        # So few points may all lie outside a fit's range, which says nothing of its answers inside.
        recommendations = [each for each in recommendations if each.word in (ROUGH, FAILED)]
        sentences.append(
            f"There are {TOO_FEW} how far to trust {joined(metrics.fitted)}: {runs} held out, of the {FEWEST_RUNS} "
            "needed. Add points, or raise design.held_out."
        )
    swept = metrics.sweep and metrics.sweep.subject
    for group, subject in ((PARALLEL, swept or "parallel servers"), (NETWORK, _network(metrics))):
        mean, tail = (_notable(recommendations, group, figure) for figure in (MEAN, TAIL))
        sentences += _about(subject, mean, tail, instead)
        sentences += _declined([each for each in recommendations if each.group == group], instead)
    return sentences


def _network(metrics: Metrics) -> str:
    stations = f" of {len(metrics.network.stations)} stations" if metrics.network else ""
    source = str(metrics.provenance["config"].get("system") or "")
    return f"the network{stations}" + f" in {PurePath(source).name}" * (0 < len(source) < 200 and "{" not in source)


def _notable(recommendations: Sequence[Recommendation], group: str, figure: str) -> list[Recommendation]:
    own = [each for each in recommendations if (each.group, each.figure) == (group, figure)]
    return own[:1] + [each for each in own[1:] if each.share >= NOTABLE_SHARE]


def _about(subject: str, mean: Sequence[Recommendation], tail: Sequence[Recommendation], instead: str) -> Iterator[str]:
    """One sentence where one predictor can be trusted for both figures; and else one for each figure and answer."""
    firsts = [*mean[:1], *tail[:1]]
    is_one = mean and all((each.word, each.predictor) == (TRUST, mean[0].predictor) for each in firsts)
    if is_one:
        errors = "; ".join(map(_errors, firsts))
        yield f"For {subject}, trust {mean[0].predictor}: {errors} ({mean[0].runs:,} runs). {_domain(mean[0])}"
    for own in mean, tail:
        for place, each in enumerate(own):
            if place or not is_one:
                where = f" at {each.share:.0%} of the points" if len(own) > 1 else ""
                yield f"For {subject}, the {each.figure}{where}: {_advice(each, instead)}"


def _declined(recommendations: Sequence[Recommendation], instead: str) -> Iterator[str]:
    declined = [each for each in recommendations if each.word == NO_INTERVAL]
    for name in dict.fromkeys(each.predictor for each in declined):
        own = [each for each in declined if each.predictor == name]
        most = max(own, key=lambda each: each.share)
        named = [each for each in own if each.figure in (MEAN, TAIL) or each is most]
        shares = joined([f"{percent(each.share)} of the points for {each.figure}" for each in named], "and")
        yield f"Those errors leave out what {name} declines as too unsure, {instead} That is {shares}."


def _advice(each: Recommendation, instead: str) -> str:
    name = each.predictor
    if each.word == TRUST:
        return f"trust {name}: {_errors(each)} ({each.runs:,} runs). {_domain(each)}"
    if each.word == TOO_FEW:
        return f"{name} answers, but there are {TOO_FEW} its error ({each.runs}, of the {FEWEST_RUNS} needed)."
    if each.word == UNGATED:
        return f"{name} answers, but no gate holds its error: {_errors(each)}."
    return {
        ROUGH: f"{name} is rough, {instead}",
        FAILED: f"{name} failed a gate, {instead}",
        NO_INTERVAL: f"{name} declines, {instead}",
        NO_ERROR: f"no predictor has a measured error, {instead}",
    }[each.word]


def _errors(each: Recommendation) -> str:
    assert each.errors
    usual, worst = percent(each.errors.p95), percent(each.errors.worst)
    if each.figure == MEAN:
        return f"its mean is within {usual} on 19 systems in 20, and {worst} at worst"
    return f"its {each.figure} within {usual}, and {worst} at worst"


def _domain(each: Recommendation) -> str:
    return f"That holds for {each.applies_to}."


def _nothing_fitted(metrics: Metrics) -> list[str]:
    reasons = [f"{name}: {reason}." for name, reason in metrics.provenance["skipped"].items()]
    sentences = [
        " ".join(["Nothing was fitted, so this calibration holds only the formulas that every one has.", *reasons])
    ]
    if metrics.provenance.get("results"):
        return sentences
    if best := next((entry for entry in metrics.ranking if entry.kind == "approximation"), None):
        sentences.append(
            f"The best of those here is {best.predictor}, whose worst error on {best.points:,} points is "
            f"{percent(best.worst)}. It has no interval, so load() warns and the commands simulate."
        )
    return [
        *sentences,
        "For parallel servers, the shipped surrogate has a measured error: use load(), or no --calibration.",
    ]
