"""What advice and projections rest on, in a few plain lines."""

import numpy as np

from butterfish_sca.config.projection_settings import Advice, Assumptions, Rule, is_control_rule
from butterfish_sca.management.advice import words
from butterfish_sca.management.projections.futures import Futures
from butterfish_sca.management.projections.source import Source
from butterfish_sca.results.criteria import criteria_of, criteria_sentence
from butterfish_sca.results.fit import Fit
from butterfish_sca.results.numbers import number


def of_advice(fit: Fit, futures: Futures, settings: Advice, solved_f: float | None) -> str:
    """`settings` has every assumption written out. `solved_f` is the F that rebuilds, or reserves prey."""
    source = futures.source
    limit_name = criteria_of(fit.summary).limit_name
    lines = [
        f"The OFL is the median catch at {limit_name}, with the earlier catches taken. "
        f"The ABC is {_abc(fit, source, settings, solved_f)}.",
        *_shared_lines(fit, source, settings),
        _interim(fit, source, settings),
    ]
    if isinstance(settings.f_share, str):
        unfished = float(np.exp(source.solution.values.log.criteria.unfished_ssb))
        lines.append(f"The {settings.f_share} rule takes the unfished SSB as {number(unfished)}.")
    others = words.fishing([], settings.fleets, source.years, fit.summary, settings) + words.what_ifs(settings)
    if others:
        lines.append(f"Also assumed: {'; '.join(others)}.")
    lines.append(
        f"F and SSB are medians, and the risks are those of taking the ABC as a quota, in {source.count:,} draws from "
        f"the {'posterior' if source.posterior else 'normal approximation'}."
    )
    return "\n".join(lines)


def of_projections(fit: Fit, source: Source, assumed: Assumptions) -> str:
    """`assumed` is what holds unless a scenario says otherwise."""
    return "\n".join([*_shared_lines(fit, source, assumed), "A scenario's description says where it differs."])


def _shared_lines(fit: Fit, source: Source, assumed: Assumptions) -> list[str]:
    average_years = words.years_text(fit.summary["average_years"])
    return [
        criteria_sentence(fit.summary),
        f"Future recruits {words.recruits(assumed, source.solution)}.",
        f"Weights, maturity, M and the pattern of F at age start from their averages of {average_years}.",
        words.sentence([words.retro_adjustment(assumed, source.rho)]),
        _what_counts(source, assumed),
    ]


def _what_counts(source: Source, assumed: Assumptions) -> str:
    inputs = source.solution.problem.inputs
    if inputs.discards and assumed.catch_counts == "dead":
        return "Catch is all dead catch: landings and dead discards."
    if inputs.discards:
        return "Catch is landings alone. Dead discards come on top of it."
    if any(fleet.has_discards for fleet in inputs.stock.fleets):
        return "Catch is landings alone, as the data's discards were not fitted."
    return "Catch counts what the data's catch does. The data have no separate discards."


def _interim(fit: Fit, source: Source, settings: Advice) -> str:
    if not settings.interim_catch:
        return f"There is no interim catch: the advice starts in {source.years[0]}, the year after the data end."
    catches = [f"{number(catch)} in {year}" for catch, year in zip(settings.interim_catch, source.years, strict=False)]
    return f"The interim catch, in {fit.summary['units']['biomass']}, is {', '.join(catches)}."


def _abc(fit: Fit, source: Source, settings: Advice, solved_f: float | None) -> str:
    share = 1.0 if settings.f_share is None else settings.f_share
    if settings.p_star is not None:
        text = words.rule(Rule(p_star=settings.p_star), fit.summary, settings) + f", under {_spread(settings)}"
        if is_control_rule(share):
            text += f", cut {words.varying(share, settings)}"
    elif solved_f is not None:
        goal = words.rule(Rule(rebuild=settings.rebuild, prey_share=settings.prey_share), fit.summary, settings)
        text = f"the median catch at F = {solved_f:.3g}: {goal}, or the limit if that is lower"
    else:
        fs = settings.f if isinstance(settings.f, list) else ["limit" if settings.f is None else settings.f]
        years = source.years[len(settings.interim_catch) :][: settings.years]
        rules = [Rule(f=f, share=share) for f in fs]
        text = f"the median catch at {words.by_year(rules, years, fit.summary, settings)}"

    if settings.constant == "mean":
        return f"the mean over the years of {text}"
    if settings.constant:
        return f"the largest constant catch that in no year exceeds {text}"
    return text


def _spread(settings: Advice) -> str:
    if settings.ofl_cv is None:
        return "the model's own uncertainty"
    cvs = settings.ofl_cv if isinstance(settings.ofl_cv, list) else [settings.ofl_cv]
    return f"a lognormal OFL with a CV of {', then '.join(f'{cv:g}' for cv in cvs)}"
