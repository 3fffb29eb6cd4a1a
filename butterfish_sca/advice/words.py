"""Rules and assumptions in words."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from butterfish_sca.config.future import Assumptions, HeldFleet, Rule
from butterfish_sca.data.text import spans
from butterfish_sca.results.words import number


def varying(setting: Any) -> str:
    """Of a share or a P* that a control rule sets."""
    if isinstance(setting, str):
        return f"by the {setting} rule"
    points = ", ".join(f"{value:g} at {status:g}" for status, value in setting)
    return f"by last year's SSB over its target ({points})"


def _rule(rule: Rule, summary: Mapping[str, Any]) -> str:
    if rule.rebuild:
        return f"the F that rebuilds by {rule.rebuild.by} with a probability of {rule.rebuild.probability:g}"
    if rule.p_star is not None:
        return f"the catch at P* {varying(rule.p_star) if isinstance(rule.p_star, list) else f'= {rule.p_star:g}'}"
    if rule.f is None:
        return f"a catch of {number(rule.catch)} {summary['units']['biomass']}"
    names = {"last": "the last year's F", "average": "the recent mean F", "spr": f"F{summary['spr_percent']:g}%"}
    f = (names | {"msy": "FMSY"})[rule.f] if isinstance(rule.f, str) else f"F = {rule.f:.3g}"
    if isinstance(rule.share, str | list):
        return f"a share of {f}, {varying(rule.share)}"
    return f if rule.share == 1 else f"{rule.share:g} times {f}"


def _by_year(rules: Sequence[Rule], years: np.ndarray, summary: Mapping[str, Any]) -> str:
    texts = [_rule(rules[min(at, len(rules) - 1)], summary) for at in range(len(years))]
    runs = [(text, [year for _, year in own]) for text, own in groupby(zip(texts, years, strict=True), lambda x: x[0])]
    return texts[0] if len(runs) == 1 else ", then ".join(f"{text} in {spans(own)}" for text, own in runs)


def fishing(
    rules: Sequence[Rule], held: Mapping[str, HeldFleet], years: np.ndarray, summary: Mapping[str, Any]
) -> list[str]:
    own = [f"{name} at {_by_year([*map(f.rule, range(len(years)))], years, summary)}" for name, f in held.items()]
    return [_by_year(rules, years, summary), *own] if rules else own


def assumptions(assumed: Assumptions, summary: Mapping[str, Any], rho: Mapping[str, np.ndarray]) -> list[str]:
    """Those that differ from the defaults."""
    years = "-".join(map(str, assumed.recruitment_years or summary["recruitment_years"]))
    recruitment = {
        "reference-mean": f"recruitment about the mean of {years}",
        "resample": f"recruitment resampled from {years}",
        "two-stage": f"recruitment resampled from {years}, apart above and below an SSB of "
        f"{number(assumed.ssb_threshold)}",
    }
    texts = [recruitment[assumed.recruitment]] if assumed.recruitment in recruitment else []
    if assumed.m2 == "average":
        texts.append("M2 at its average")
    if assumed.m2_scale != 1:
        texts.append(f"M2 times {assumed.m2_scale:g}")
    if assumed.retro_adjusted == "at-age":
        texts.append("starting numbers adjusted by Mohn's rho at each age")
    elif assumed.retro_adjusted:
        texts.append(f"starting numbers adjusted by Mohn's rho of SSB, {rho['ssb'][0]:.3f}")
    keys = ("natural_mortality", "maturity", "spawning_weight", "stock_weight", "catch_weight", "selectivity")
    return texts + [f"{key.replace('_', ' ')} as given" for key in keys if getattr(assumed, key)]


def sentence(parts: Sequence[str]) -> str:
    text = "; ".join(parts)
    return f"{text[:1].upper()}{text[1:]}." if text.startswith(("a ", "the ")) else f"{text}."
