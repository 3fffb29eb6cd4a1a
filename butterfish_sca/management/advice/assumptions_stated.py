"""What advice and projections rest on, in a few plain lines."""

from butterfish_sca.config.projection_settings import Advice, Assumptions, Rule, is_control_rule
from butterfish_sca.management.advice import words
from butterfish_sca.management.projections.draws import ProjectionDraws
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.results.criteria import criteria_of, criteria_sentence
from butterfish_sca.results.fit import Fit
from butterfish_sca.results.numbers import number


def of_advice(fit: Fit, draws: ProjectionDraws, settings: Advice, solved_f: float | None) -> str:
    """`settings` has every assumption written out. `solved_f` is the F that rebuilds, or reserves prey."""
    forecast = draws.forecast
    limit_name = criteria_of(fit.summary).limit_name
    lines = [
        f"The OFL is the median catch at {limit_name}, with the earlier catches taken. "
        f"The ABC is {_abc(fit, forecast, settings, solved_f)}.",
        *_shared_lines(fit, forecast, settings),
        _interim(fit, forecast, settings),
    ]
    if forecast.source.food is not None:
        lines.append("A year's OFL is at the M2 that the ABCs lead to.")
        if forecast.source.horizon > len(settings.interim_catch) + settings.years:
            lines.append("To find a rebuilding F, each other stock goes on at the median F of its last year of advice.")
    if isinstance(settings.f_share, str):
        unfished = forecast.stock.points.unfished_ssb
        lines.append(f"The {settings.f_share} rule takes the unfished SSB as {number(unfished)}.")
    others = words.fishing([], settings.fleets, forecast.years, fit.summary, settings) + words.what_ifs(settings)
    if others:
        lines.append(f"Also assumed: {'; '.join(others)}.")
    lines.append(
        f"F and SSB are medians, and the risks are those of taking the ABC as a quota, in "
        f"{forecast.source.count:,} draws from "
        f"the {'posterior' if forecast.source.is_posterior else 'normal approximation'}."
    )
    return "\n".join(lines)


def of_projections(fit: Fit, forecast: Forecast, assumed: Assumptions) -> str:
    """`assumed` is what holds unless a scenario says otherwise."""
    return "\n".join([*_shared_lines(fit, forecast, assumed), "A scenario's description says where it differs."])


def _shared_lines(fit: Fit, forecast: Forecast, assumed: Assumptions) -> list[str]:
    average_years = words.years_text(fit.summary["average_years"])
    return [
        criteria_sentence(fit.summary),
        f"Future recruits {words.recruits(assumed, forecast.stock)}.",
        f"Weights, maturity, M and the pattern of F at age start from their averages of {average_years}.",
        words.sentence([words.retro_adjustment(assumed, forecast.rho)]),
        _what_counts(forecast, assumed),
        *_of_other_stocks(forecast),
    ]


def _of_other_stocks(forecast: Forecast) -> list[str]:
    if forecast.source.food is None:
        return []
    lines = ["Each year's M2 follows from all stocks' numbers, with every stock fished by its own rule."]
    settings = forecast.run.config.reference_points
    if settings.target == "long-run":
        lines.append("The long run has the other stocks at their recent mean F.")
    elif settings.target != "system" and forecast.stock.inputs.is_prey:
        lines.append("The limit and the target are the stock's own, at its average M2.")
    return lines


def _what_counts(forecast: Forecast, assumed: Assumptions) -> str:
    inputs = forecast.stock.inputs
    if inputs.discards and assumed.catch_counts == "dead":
        return "Catch is all dead catch: landings and dead discards."
    if inputs.discards:
        return "Catch is landings alone. Dead discards come on top of it."
    if any(fleet.has_discards for fleet in inputs.stock.fleets):
        return "Catch is landings alone, as the data's discards were not fitted."
    return "Catch counts what the data's catch does. The data have no separate discards."


def _interim(fit: Fit, forecast: Forecast, settings: Advice) -> str:
    if not settings.interim_catch:
        return f"There is no interim catch: the advice starts in {forecast.years[0]}, the year after the data end."
    catches = [
        f"{number(catch)} in {year}" for catch, year in zip(settings.interim_catch, forecast.years, strict=False)
    ]
    return f"The interim catch, in {fit.summary['units']['biomass']}, is {', '.join(catches)}."


def _abc(fit: Fit, forecast: Forecast, settings: Advice, solved_f: float | None) -> str:
    """What follows "The ABC is"."""
    share = 1.0 if settings.f_share is None else settings.f_share
    if settings.p_star is not None:
        text = words.rule(Rule(p_star=settings.p_star), fit.summary, settings) + f", under {_spread(settings)}"
        if is_control_rule(share):
            text += f", cut {words.varying(share, settings)}"
    elif solved_f is not None:
        goal = words.rule(Rule(rebuild=settings.rebuild, prey_share=settings.prey_share), fit.summary, settings)
        text = f"the median catch at F = {solved_f:.3g}: {goal}, or the limit if that is lower"
    else:
        yearly_f = settings.f if isinstance(settings.f, list) else ["limit" if settings.f is None else settings.f]
        years = forecast.years[len(settings.interim_catch) :][: settings.years]
        rules = [Rule(f=f, share=share) for f in yearly_f]
        text = f"the median catch at {words.by_year(rules, years, fit.summary, settings)}"

    if settings.constant == "mean":
        return f"the mean over the years of {text}"
    if settings.constant:
        return f"the largest constant catch that in no year exceeds {text}"
    return text


def _spread(settings: Advice) -> str:
    """The uncertainty that P* is applied to."""
    if settings.ofl_cv is None:
        return "the model's own uncertainty"
    cvs = settings.ofl_cv if isinstance(settings.ofl_cv, list) else [settings.ofl_cv]
    return f"a lognormal OFL with a CV of {', then '.join(f'{cv:g}' for cv in cvs)}"
