"""A run's model, with its parameters as the run file leaves them. It needs no JAX, so `check` can build it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.errors import suggest
from butterfish_sca.forms.parameters import Estimated, Parameter, RandomEffects, Role
from butterfish_sca.methods.catch_at_age.prepare import OBJECTIVES
from butterfish_sca.model.priors import STEEPNESS, SteepnessPrior, set_priors
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import tree
from butterfish_sca.population.context import Context

MAX_EFFECTS, MAX_DENSE_EFFECTS = 25_000, 3000  # docs/speed.md has the time that such a fit takes


class Specification:
    """`last_year` masks the later years (a peel); `withheld` masks a survey after a year (a hindcast).

    Masks are data, so neither changes the compiled program. `for_sampling` leaves every parameter in θ, and their
    priors to the sampler.
    """

    index = 0  # of its stock among the model's

    def __init__(
        self,
        run: Run,
        inputs: Inputs,
        last_year: int | None = None,
        withheld: Mapping[str, int] | None = None,
        for_sampling: bool = False,
    ) -> None:
        years = inputs.stock.years
        self.run, self.inputs, self.objective = run, inputs, OBJECTIVES[run.config.model]
        self.last_year = int(years[-1]) if last_year is None else last_year
        ends = [min(self.last_year, (withheld or {}).get(s.name, self.last_year)) for s in inputs.observed_series]
        self.samples = self.objective.samples(inputs, years <= np.array(ends)[:, None])
        self.context = Context(run.config, inputs, self.samples, self.last_year, run.model_version)
        self.active = self.context.active
        self.stock = self.objective.stock_model(self.context)
        self.declared, is_peel = declared(Model((self.stock,))), not self.active.all()
        self.parameters = as_set(run, dict(self.declared), is_peel)
        self.priors = set_priors(run, self.parameters, self.stock, is_peel)
        self.penalties = dict(self.priors) if run.config.parameters.priors_in_fit or for_sampling else {}
        if STEEPNESS in self.penalties and STEEPNESS not in self.parameters:
            scale, centre, sd = self.penalties.pop(STEEPNESS)
            self.stock = replace(self.stock, penalties=SteepnessPrior(scale == "log value", centre, sd, for_sampling))
        self.model = Model((self.stock,))
        # Without a variance to estimate, restricted likelihood is the plain one.
        self.is_restricted = run.config.estimation == "reml" and any(p.is_variance for p in self.parameters.values())
        if for_sampling:
            self.parameters = {name: replace(p, integrated=False) for name, p in self.parameters.items()}
            self.penalties, self.is_restricted = {}, False
        elif self.is_restricted:
            self.parameters = {name: replace(p, integrated=not p.is_variance) for name, p in self.parameters.items()}
        self._sort_parameters("numbers.random")

    def each_stock(self) -> list[Self]:
        """This, with each stock in focus in turn."""
        return [self]

    @property
    def of_stock(self) -> str:
        """For messages: which stock is meant, if there are several."""
        return ""

    def _sort_parameters(self, key: str) -> None:
        self.free = [p for p in self.parameters.values() if p.free and not p.integrated]  # those that are optimised
        self.integrated = [p for p in self.parameters.values() if p.free and p.integrated]
        n_effects = len(self.integrated) + sum(math.prod(b.shape) for b in tree.found(self.model, RandomEffects))
        if n_effects > MAX_EFFECTS:
            cause = f"{n_effects:,} random effects are over the limit of {MAX_EFFECTS:,}"
            raise self.run.fault(key, f"{cause}. A younger plus_group or fewer years would make them fewer")
        if any(stock.numbers.reach is None for stock in self.model.stocks) and n_effects > MAX_DENSE_EFFECTS:
            cause = f"with exact survival, {n_effects} random effects are over the limit of {MAX_DENSE_EFFECTS}"
            raise self.run.fault(key, f'{cause}. random = "all" allows {MAX_EFFECTS:,}')


def declared(model: Model) -> dict[str, Parameter]:
    return {cell.name: cell for array in tree.found(model, Estimated) for cell in array.cells.flat if cell}


def as_set(run: Run, parameters: dict[str, Parameter], is_peel: bool) -> dict[str, Parameter]:
    """The run file's [parameters]: `start` frees a parameter at a value, and `fixed` holds it there."""
    settings = run.config.parameters
    for table, values, free in (("start", settings.start, True), ("fixed", settings.fixed, False)):
        for name, shown in values.items():
            key = f"parameters.{table}.{name}"
            if is_peel and (name not in parameters or (free and parameters[name].cut)):
                continue
            if name not in parameters:
                cause = (
                    f"this model has no such parameter. {suggest(name, parameters)} parameters.csv of a fit lists them"
                )
                raise run.fault(key, cause)
            parameters[name] = replace(_at(run, key, parameters[name], shown), free=free)
    return parameters


def _at(run: Run, key: str, old: Parameter, shown: float) -> Parameter:
    value, (low, high) = (shown - old.shift) / old.scale, old.allowed
    if old.role is Role.PROCESS_SD and value == 0:
        value = low
    slack = 1e-5 * abs(value)  # for a bound that we printed and the user copied
    if not low - slack <= value <= high + slack:
        low, high = (bound * old.scale + old.shift for bound in (low, high))
        raise run.fault(key, f"{shown:g} is outside this parameter's range, {low:.3g} to {high:.3g}")
    value, (lower, upper) = float(np.clip(value, low, high)), old.bounds
    return replace(old, value=value, bounds=(min(lower, value or lower), max(upper, value)))
