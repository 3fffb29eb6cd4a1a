"""Priors on parameters. A fit takes those that the run file sets as penalties; `sample` adds weak ones for the rest.

    lognormal:  log value ~ Normal(log median, √log(1 + CV²))
    normal:     value ~ Normal(mean, sd)

Each is cut off where its parameter has a real bound, such as a selectivity's at 1.
"""

import fnmatch
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import log_sd
from butterfish_sca.errors import suggest
from butterfish_sca.forms.parameters import ATANH, IDENTITY, LOG, LOGIT, Limits, Parameter, Role
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.model.stock_model import Penalties, StockModel
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI
from butterfish_sca.population import survival
from butterfish_sca.population.biology import spawning_output
from butterfish_sca.population.numbers import Population

STEEPNESS = "recruitment.steepness"


class Prior(NamedTuple):
    """A normal on one of three scales: "value", "log value", or "fitted" for the one that θ holds."""

    scale: str
    centre: float
    sd: float

    @classmethod
    def of(cls, given: schema.PriorSettings) -> "Prior":
        if given.median is not None and given.cv is not None:
            return cls("log value", float(np.log(given.median)), float(log_sd(given.cv)))
        return cls("value", given.mean or 0.0, given.sd or 1.0)


def weak_prior(p: Parameter) -> Prior | None:
    """The default for sampling. None is uniform between the bounds."""
    if p.role is Role.PROCESS_SD:  # this keeps clear of zero, where the effects would be squeezed into a funnel
        return Prior("fitted", float(np.log(0.3)), 1.0)
    if p.role is Role.PROCESS_RHO or p.link is LOGIT:
        return Prior("fitted", 0.0, 1.0 if p.link is ATANH else 1.7)  # about uniform
    if p.role in (Role.SELECTIVITY, Role.STEP) or p.link is IDENTITY:
        return None
    spread = 2.0 if p.role is Role.ERROR else 10.0 if p.limits is Limits.NEITHER else 5.0
    return Prior("fitted", float(p.link.to_fitted(p.value)), spread)


def set_priors(run: Run, parameters: Mapping[str, Parameter], stock: StockModel, is_peel: bool) -> dict[str, Prior]:
    """By name, for the free parameters and for steepness. A name may hold *; an exact one wins."""
    given, found = run.config.parameters.priors, {}
    for pattern in sorted(given, key=lambda pattern: pattern in parameters):
        key, prior = f"parameters.priors.{pattern}", Prior.of(given[pattern])
        if pattern == STEEPNESS and pattern not in parameters:
            _check_steepness(run, key, stock)
            found[pattern] = prior
            continue
        names = [pattern] if pattern in parameters else fnmatch.filter(parameters, pattern)
        if not names and not is_peel:
            raise run.fault(key, f"this model has no such parameter. {suggest(pattern, parameters)}")
        if not any(parameters[name].free for name in names) and not is_peel:
            raise run.fault(key, "it is fixed, so a prior would have no effect. Free it under [parameters.start]")
        for p in (parameters[name] for name in names if parameters[name].free):
            low, high = (bound * p.scale + p.shift for bound in p.bounds)
            if prior.scale == "log value" and low <= 0:
                raise run.fault(key, f"{p.name} can be negative, so give its mean and sd")
            centre, slack = (np.exp(prior.centre), 1e-9) if prior.scale == "log value" else (prior.centre, 2 * prior.sd)
            if not low - slack <= centre <= high + slack:
                raise run.fault(key, f"{centre:g} is outside the range of {p.name}, {low:.3g} to {high:.3g}")
            found[p.name] = prior
    return found


def _check_steepness(run: Run, key: str, stock: StockModel) -> None:
    if not isinstance(getattr(stock.numbers, "recruitment", None), StockRecruit):
        raise run.fault(key, "steepness needs a stock-recruit curve: set numbers.recruitment")
    if stock.predation or stock.natural_mortality.field or stock.natural_mortality.effects or stock.numbers.effects:
        cause = (
            "here steepness depends on predation, covariates or a random M. Put priors on the curve's own parameters"
        )
        raise run.fault(key, cause)


class Priors(NamedTuple):
    """Of several parameters at once. All are [parameters]; one without a prior has a precision of 0."""

    link: Array  # 0 identity, 1 log, 2 atanh, 3 logit
    scale: Array
    shift: Array
    on_value: Array
    on_log: Array
    centre: Array
    precision: Array
    constant: Array

    @classmethod
    def of(cls, parameters: Sequence[Parameter | None], priors: Sequence[Prior | None]) -> "Priors":
        rows = np.zeros((len(parameters), len(cls._fields)))
        for row, p, prior in zip(rows, parameters, priors, strict=True):
            if p and prior:
                kinds = (prior.scale != "fitted", prior.scale == "log value")
                normal = (prior.centre, prior.sd**-2, np.log(prior.sd) + HALF_LOG_TWO_PI)
                row[:] = ([IDENTITY, LOG, ATANH, LOGIT].index(p.link), p.scale, p.shift, *kinds, *normal)
        return cls(*rows.T)

    def _on_own_scale(self, fitted: Array) -> tuple[Array, Array]:
        """The values on the scale of each prior, and the log of their slope in θ."""
        fitted, given = self.on_value * fitted, fitted  # the others are kept from overflowing
        is_log, is_tanh, is_logit = self.link == 1, self.link == 2, self.link == 3
        squashed = xp.tanh(xp.where(is_logit, fitted / 2, is_tanh * fitted))
        natural = xp.where(is_tanh, squashed, xp.where(is_logit, 0.5 + 0.5 * squashed, fitted))
        value = xp.where(is_log, xp.exp(is_log * fitted), natural) * self.scale + self.shift
        log_slope = is_log * fitted + xp.log1p(-(squashed**2))
        log_value = xp.log(xp.where(self.on_log, value, 1.0))
        return xp.where(self.on_log, log_value, xp.where(self.on_value, value, given)), log_slope - log_value

    def penalty(self, fitted: Array) -> Array:
        """The negative log density on each prior's own scale, so that it is least at the median or the mean."""
        return 0.5 * self.precision * (self._on_own_scale(fitted)[0] - self.centre) ** 2 + self.constant

    def nll(self, fitted: Array) -> Array:
        """The same as a density of θ, but for a constant."""
        return self.penalty(fitted) - self._on_own_scale(fitted)[1]


@dataclass(frozen=True)
class SteepnessPrior(Penalties):
    """Steepness is no parameter of a state-space curve, so this acts on the one that the reference points report."""

    on_log: bool
    centre: float
    sd: float
    is_density: bool  # of the curve's own log slope, for sampling

    def terms(self, stock: StockModel, population: Population) -> dict[str, Array]:
        years, biology = stock.reference.average_years, stock.biology
        fecundity = (years @ biology.maturity) * (years @ biology.spawning_weight)
        m = years @ population.mortality.m1
        fecundity = spawning_output(fecundity, biology.usual_lateness(years), 0.0, m)
        unfished = survival.spawners_per_recruit(m, fecundity, biology.spawning_time)

        def on_own_scale(per_recruit: Array) -> Array:
            steepness = cast(StockRecruit, population.cycle.recruitment).steepness(per_recruit)
            return xp.log(steepness) if self.on_log else steepness

        nll = 0.5 * ((on_own_scale(unfished) - self.centre) / self.sd) ** 2 + xp.log(self.sd) + HALF_LOG_TWO_PI
        if self.is_density:  # steepness depends on the product of the slope and the spawners per recruit
            nll -= xp.log(on_own_scale(1.001 * unfished) - on_own_scale(unfished / 1.001) + 1e-12)
        return {"steepness": nll}
