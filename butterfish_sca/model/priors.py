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
LINKS = (IDENTITY, LOG, ATANH, LOGIT)  # a compiled program knows a link by its position here

# The weak priors' standard deviations, on θ's scale. They are judgements.
SD_OF_PROCESS_SD = 1.0
MEDIAN_PROCESS_SD = 0.3
SD_OF_ATANH = 1.0  # about uniform from -1 to 1
SD_OF_LOGIT = 1.7  # about uniform from 0 to 1
SD_OF_OBSERVATION_ERROR = 2.0
SD_WITH_A_REAL_BOUND = 5.0
SD_OF_ANY_OTHER = 10.0


class NormalPrior(NamedTuple):
    scale: str  # that it is normal on: "value", "log value", or "fitted" for the one that θ holds
    centre: float
    sd: float

    @classmethod
    def of(cls, given: schema.PriorSettings) -> "NormalPrior":
        if given.median is not None and given.cv is not None:
            return cls("log value", float(np.log(given.median)), float(log_sd(given.cv)))
        return cls("value", given.mean or 0.0, given.sd or 1.0)


def weak_prior(parameter: Parameter) -> NormalPrior | None:
    """The default for sampling. None is uniform between the bounds."""
    if parameter.role is Role.PROCESS_SD:  # this keeps clear of zero, where the effects would be squeezed into a funnel
        return NormalPrior("fitted", float(np.log(MEDIAN_PROCESS_SD)), SD_OF_PROCESS_SD)
    if parameter.role is Role.PROCESS_RHO or parameter.link is LOGIT:
        return NormalPrior("fitted", 0.0, SD_OF_ATANH if parameter.link is ATANH else SD_OF_LOGIT)
    if parameter.role in (Role.SELECTIVITY, Role.STEP) or parameter.link is IDENTITY:
        return None
    if parameter.role is Role.ERROR:
        sd = SD_OF_OBSERVATION_ERROR
    elif parameter.limits is Limits.NEITHER:
        sd = SD_OF_ANY_OTHER
    else:
        sd = SD_WITH_A_REAL_BOUND
    return NormalPrior("fitted", float(parameter.link.to_fitted(parameter.value)), sd)


def priors_of_run(
    run: Run, parameters: Mapping[str, Parameter], stock: StockModel, is_peel: bool
) -> dict[str, NormalPrior]:
    """The run file's priors by name, for the free parameters and for steepness. A name may hold *; an exact one wins.

    A peel may lack a parameter that the whole fit has, so there a name that matches nothing is no fault.
    """
    given = run.config.parameters.priors
    priors = {}
    for pattern in sorted(given, key=lambda pattern: pattern in parameters):
        key = f"parameters.priors.{pattern}"
        prior = NormalPrior.of(given[pattern])
        if pattern == STEEPNESS and pattern not in parameters:
            _check_steepness(run, key, stock)
            priors[pattern] = prior
            continue

        names = [pattern] if pattern in parameters else fnmatch.filter(parameters, pattern)
        free_names = [name for name in names if parameters[name].free]
        if not names and not is_peel:
            raise run.fault(key, f"this model has no such parameter. {suggest(pattern, parameters)}")
        if not free_names and not is_peel:
            raise run.fault(key, "it is fixed, so a prior would have no effect. Free it under [parameters.start]")
        for name in free_names:
            _check_range(run, key, parameters[name], prior)
            priors[name] = prior
    return priors


def _check_range(run: Run, key: str, parameter: Parameter, prior: NormalPrior) -> None:
    """A lognormal's median must lie within the parameter's range, and a normal's mean within two sd of it."""
    low, high = (bound * parameter.scale + parameter.shift for bound in parameter.bounds)
    is_lognormal = prior.scale == "log value"
    if is_lognormal and low <= 0:
        raise run.fault(key, f"{parameter.name} can be negative, so give its mean and sd")
    centre = np.exp(prior.centre) if is_lognormal else prior.centre
    slack = 1e-9 if is_lognormal else 2 * prior.sd
    if not low - slack <= centre <= high + slack:
        raise run.fault(key, f"{centre:g} is outside the range of {parameter.name}, {low:.3g} to {high:.3g}")


def _check_steepness(run: Run, key: str, stock: StockModel) -> None:
    if not isinstance(getattr(stock.numbers, "recruitment", None), StockRecruit):
        raise run.fault(key, "steepness needs a stock-recruit curve: set numbers.recruitment")
    m = stock.natural_mortality
    if stock.predation or m.deviations or m.effects or stock.numbers.effects:
        cause = (
            "here steepness depends on predation, covariates or a random M. Put priors on the curve's own parameters"
        )
        raise run.fault(key, cause)


class Priors(NamedTuple):
    """Several parameters' priors as arrays, for a compiled program. Each is [parameters]; 0 where there is no prior."""

    link: Array  # its position in `LINKS`
    scale: Array  # users see value · scale + shift
    shift: Array
    is_on_value: Array  # the prior is on the value that users see, or on its log; and not on θ
    is_on_log: Array
    centre: Array
    precision: Array  # 1/σ²
    constant: Array  # of the normal density

    @classmethod
    def of(cls, parameters: Sequence[Parameter | None], priors: Sequence[NormalPrior | None]) -> "Priors":
        rows = np.zeros((len(parameters), len(cls._fields)))
        for row, (parameter, prior) in enumerate(zip(parameters, priors, strict=True)):
            if parameter and prior:
                rows[row] = (
                    LINKS.index(parameter.link),
                    parameter.scale,
                    parameter.shift,
                    prior.scale != "fitted",
                    prior.scale == "log value",
                    prior.centre,
                    prior.sd**-2,
                    np.log(prior.sd) + HALF_LOG_TWO_PI,
                )
        return cls(*rows.T)

    def _on_own_scale(self, theta: Array) -> tuple[Array, Array]:
        """The values on the scale of each prior, and the log of their slope in θ, but for a constant.

        Every link is worked out for every parameter, so those that don't apply are given a 0, which can't overflow.
        """
        is_log = self.link == LINKS.index(LOG)
        is_atanh = self.link == LINKS.index(ATANH)
        is_logit = self.link == LINKS.index(LOGIT)
        fitted = self.is_on_value * theta

        squashed = xp.tanh(xp.where(is_logit, fitted / 2, is_atanh * fitted))  # the logistic curve is ½ + ½·tanh(x/2)
        natural = xp.where(is_atanh, squashed, xp.where(is_logit, 0.5 + 0.5 * squashed, fitted))
        natural = xp.where(is_log, xp.exp(is_log * fitted), natural)
        value = natural * self.scale + self.shift
        log_slope_of_value = is_log * fitted + xp.log1p(-(squashed**2))

        log_value = xp.log(xp.where(self.is_on_log, value, 1.0))
        on_own_scale = xp.where(self.is_on_log, log_value, xp.where(self.is_on_value, value, theta))
        return on_own_scale, log_slope_of_value - log_value

    def penalty(self, theta: Array) -> Array:
        """The negative log density on each prior's own scale, so that it is least at the median or the mean."""
        values, _ = self._on_own_scale(theta)
        return 0.5 * self.precision * (values - self.centre) ** 2 + self.constant

    def nll(self, theta: Array) -> Array:
        """The same as a density of θ, but for a constant."""
        _, log_slope = self._on_own_scale(theta)
        return self.penalty(theta) - log_slope


@dataclass(frozen=True)
class SteepnessPrior(Penalties):
    """Steepness is no parameter of a state-space curve, so this acts on the one that the reference points report."""

    is_on_log: bool
    centre: float
    sd: float
    is_density: bool  # for sampling, it is made a density of the log of the curve's slope at the origin

    def terms(self, stock: StockModel, population: Population) -> dict[str, Array]:
        years = stock.reference.average_years
        biology = stock.biology
        m = years @ population.mortality.m1
        output = spawning_output(biology.mean_fecundity(years), biology.mean_extra_before_spawning(years), 0.0, m)
        unfished_per_recruit = survival.spawners_per_recruit(m, output, biology.spawning_time)

        def on_own_scale(spawners_per_recruit: Array) -> Array:
            steepness = cast(StockRecruit, population.cycle.recruitment).steepness(spawners_per_recruit)
            return xp.log(steepness) if self.is_on_log else steepness

        residual = (on_own_scale(unfished_per_recruit) - self.centre) / self.sd
        nll = 0.5 * residual**2 + xp.log(self.sd) + HALF_LOG_TWO_PI
        if self.is_density:
            # Steepness depends on the slope times the spawners per recruit, so a step in either gives its derivative.
            rise = on_own_scale(1.001 * unfished_per_recruit) - on_own_scale(unfished_per_recruit / 1.001)
            nll = nll - xp.log(rise + 1e-12)
        return {"steepness": nll}
