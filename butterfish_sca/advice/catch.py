"""Catch advice: each year's overfishing limit (OFL) and acceptable catch (ABC), with the earlier catches taken."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.advice import cautions, words
from butterfish_sca.advice.futures import Now, Source, default_count, posterior_of
from butterfish_sca.advice.projections import DRAWS_FOR_ADVICE
from butterfish_sca.advice.retro import rho_at_age, with_peels
from butterfish_sca.advice.rules import Manager, quantile
from butterfish_sca.advice.scenario import named, risks
from butterfish_sca.config.future import Advice, Assumptions, Projection, Rule
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import log_sd
from butterfish_sca.data.text import spans
from butterfish_sca.execution.jobs import Compute
from butterfish_sca.fitting.basis import base_of, refuse_joint
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.model.prepare import check_future_of
from butterfish_sca.model.projection import Order
from butterfish_sca.results.fit import Fit, Study, origin, overfished_below, study_of
from butterfish_sca.results.words import number

DEFAULT_P_STAR = 0.4


class _Year(NamedTuple):
    ofl: float
    allowed: float  # by the rule


def catch_advice(fit: Fit, *, compute: Compute | None = None, **settings: Any) -> Study:
    """The table of OFL and ABC. `settings` are the keys of [advice], such as p_star, interim_catch and ofl_cv."""
    return advice(fit, settings, "the advice", compute)


def _advice_run(run: Run, changes: Mapping[str, Any], label: str) -> Run:
    """A new method takes the place of the run file's."""
    methods, old = ("p_star", "f_share"), run.settings.get("advice", {})
    if any(key in changes for key in methods):
        return run.changed({"remove": [f"advice.{key}" for key in methods if key in old], "advice": changes}, label)
    default = {} if any(key in old for key in methods) else {"p_star": DEFAULT_P_STAR}
    return run.changed({"advice": {**changes, **default}}, label)


def advice(fit: Fit, changes: Mapping[str, Any], label: str, compute: Compute | None = None) -> Study:
    refuse_joint(fit, "advice")
    run, solution = _advice_run(origin(fit).run, changes, label), base_of(fit).solution
    problem = solution.problem
    check_future_of(run, problem.inputs)
    settings, projection = run.config.advice or Advice(), run.config.projection or Projection()
    if fit.summary["reference_points"]["f_spr"] is None:
        cause = "no F reaches this percentage, so there is no overfishing limit to base advice on"
        raise run.fault("reference_points.spr_percent", cause)
    assumed, n_interim = settings.over(projection), len(settings.interim_catch)
    horizon, fit = n_interim + settings.years, with_peels(fit, [assumed], compute)
    count = settings.simulations or default_count(DRAWS_FOR_ADVICE, horizon, problem.stock.n_ages)
    seed = projection.seed if settings.seed is None else settings.seed
    source = Source(solution, run, horizon, count, seed, rho_at_age(fit, [assumed]), posterior_of(fit))
    with one_thread(), np.errstate(all="ignore"):
        manager = Manager(source.futures("advice", assumed), settings.fleets)
        table, warnings = _table(manager, settings, overfished_below(fit.summary))
    table["retro_adjusted"] = "ssb" if assumed.retro_adjusted is True else assumed.retro_adjusted or "no"
    advised = table[n_interim:].reset_index(drop=True)
    tables = {"advice": advised}
    if n_interim:
        tables["advice_interim"] = table[:n_interim].rename(columns={"abc": "catch"})
    first = advised.iloc[0]
    warnings += cautions.beyond_experience(fit, {f"in {first['year']}, the ABC": (first["abc"], first["f"])})
    warnings += cautions.of_the_fit(fit, source, [assumed], "The OFL and ABC")
    as_run = settings.model_dump(exclude_none=True) | assumed.given() | {"simulations": count, "seed": seed}
    summary = {"advice": as_run, "advice_basis": _basis(fit, source, settings, assumed)}
    return study_of(fit, "advice", tables, summary, warnings, cautions.of_assumptions([assumed]))


def _year(manager: Manager, now: Now, settings: Advice) -> _Year:
    limits = manager.limits(now)
    ofl = float(quantile(limits, 0.5))
    if settings.f_share is not None:
        share = manager.at_median_status(settings.f_share, now)
        return _Year(ofl, float(quantile(manager.limits(now, share), 0.5)))
    p_star = manager.at_median_status(settings.p_star, now)
    if settings.ofl_cv:
        return _Year(ofl, ofl * float(np.exp(scipy.special.ndtri(p_star) * log_sd(settings.ofl_cv))))
    return _Year(ofl, float(quantile(limits, p_star)) if p_star else 0.0)


def _years(manager: Manager, now: Now, settings: Advice, constant: float | None = None) -> list[_Year]:
    """The years of advice from `now`, in each of which the `constant` catch is taken, or else what is allowed."""
    years = [_year(manager, now, settings)]
    while len(years) < settings.years:
        now = manager.after(
            now, manager.fished(now, Order("catch", years[-1].allowed if constant is None else constant))
        )
        years.append(_year(manager, now, settings))
    return years


def _constant(manager: Manager, now: Now, settings: Advice) -> float:
    """The largest catch that is within what the rule allows in every year."""
    from scipy.optimize import brentq

    def slack(catch: float) -> float:
        return min(year.allowed for year in _years(manager, now, settings, catch)) - catch

    first = _year(manager, now, settings).allowed
    return first if slack(first) >= 0 else float(brentq(slack, 0.0, first, rtol=1e-4))


def _table(manager: Manager, settings: Advice, threshold: float) -> tuple[pd.DataFrame, list[str]]:
    """Of the interim years and those of advice."""
    now, limits = manager.futures.start, []
    for catch in settings.interim_catch:
        limits.append(float(quantile(manager.limits(now), 0.5)))
        now = manager.after(now, manager.fished(now, Order("catch", catch)))
    constant = _constant(manager, now, settings) if settings.constant else None
    years = _years(manager, now, settings, constant)
    ofl = np.array(limits + [year.ofl for year in years])
    catches = np.array(settings.interim_catch + [year.allowed if constant is None else constant for year in years])
    path, _ = manager.path([Rule(catch=float(catch)) for catch in catches])
    draws, calendar = named(manager.futures, path), manager.futures.source.years
    table = pd.DataFrame({"year": calendar, "ofl": ofl, "abc": catches})
    table = table.assign(**{name: quantile(draws[name], 0.5) for name in ("f", "ssb")}, **risks(draws, threshold))
    table["ssb_over_b_spr"] = quantile(draws["ssb_over_b_spr"], 0.5)
    table["ssb_lower"], table["ssb_upper"] = quantile(draws["ssb"], [0.025, 0.975])
    if settings.ofl_cv:
        table["p_overfishing_at_ofl_cv"] = scipy.special.ndtr(np.log(catches / ofl) / log_sd(settings.ofl_cv))
    warnings, is_advice = [], np.arange(len(table)) >= len(limits)
    for at in np.flatnonzero(path.outcome.short.mean(0) > 0.5):
        table.loc[at, "abc"] = taken = quantile(path.outcome.catch[:, at], 0.5)
        warnings.append(
            f"The stock can't supply a catch of {number(catches[at])} in {calendar[at]}. The table shows the most that "
            f"can be taken, {number(taken)}, and later years follow from that."
        )
    if (exceeded := path.outcome.exceeded.mean(0) > 0.5).any():
        warnings.append(f"The held fleets alone take more than the total in {spans(calendar[exceeded])}.")
    if (above := is_advice & (catches > ofl * (1 + 1e-6))).any():
        warnings.append(f"The ABC is above the OFL in {spans(calendar[above])}.")
    return table, warnings


def _basis(fit: Fit, source: Source, settings: Advice, assumed: Assumptions) -> str:
    f_spr = f"F{fit.summary['spr_percent']:g}%"
    if isinstance(settings.f_share, str | list):
        abc = f"the median catch at a share of {f_spr}, {words.varying(settings.f_share)}"
    elif settings.f_share is not None:
        abc = f"the median catch at {settings.f_share:g} times {f_spr}"
    else:
        p_star = words.varying(settings.p_star) if isinstance(settings.p_star, list) else f"= {settings.p_star:g}"
        spread = (
            f"a lognormal OFL with a CV of {settings.ofl_cv:g}" if settings.ofl_cv else "the model's own uncertainty"
        )
        abc = f"the catch at P* {p_star}, under {spread}"
    if settings.constant:
        abc = f"the largest constant catch that in no year exceeds {abc}"
    parts = words.fishing([], settings.fleets, source.years, fit.summary)
    parts += words.assumptions(assumed, fit.summary, source.rho)
    return (
        f"The OFL is the median catch at {f_spr}, with the earlier catches taken. The ABC is {abc}. F and SSB are "
        f"medians, and the risks are those of taking the ABC as a quota, in {source.count:,} draws from the "
        f"{'posterior' if source.posterior else 'normal approximation'}."
        + (f" Assumed: {'; '.join(parts)}." if parts else "")
    )
