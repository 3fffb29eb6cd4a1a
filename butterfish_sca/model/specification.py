"""A run's model, with its parameters as the run file leaves them. It needs no JAX, so `check` can build it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.samples import Samples
from butterfish_sca.config.stocks import without_the_stocks_parameters
from butterfish_sca.forms.parameters import Parameter, RandomEffects
from butterfish_sca.model.band import hessian_bandwidth
from butterfish_sca.model.food_web import FoodWebSpecification
from butterfish_sca.model.held_predation import HeldPredation
from butterfish_sca.model.parameter_settings import as_set_by, declared_parameters
from butterfish_sca.model.priors import STEEPNESS, NormalPrior, SteepnessPrior, priors_of_run
from butterfish_sca.model.rough_predation import rough_predation
from butterfish_sca.model.run_data import RunData, StockData
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import tree

# docs/speed.md has the time that fits of these sizes take.
MAX_EFFECTS = 25_000
MAX_DENSE_EFFECTS = 3000  # with exact survival


@dataclass(frozen=True)
class Variant:
    """How a study's model differs from the plain fit of its data. Masks are data, and so compile nothing."""

    last_year: int | None = None  # a calendar year. The later ones are masked, as in a peel
    # By stock and then by series, the calendar year after which it is masked, as in a hindcast.
    withheld: Mapping[str, dict[str, int]] = field(default_factory=dict)
    for_sampling: bool = False  # every parameter stays in θ, and their priors are left to the sampler
    room_for: int = 0  # years. Data of up to this many share one layout, and so one compiled program


class StockSpecification:
    """One stock's part of a specification. Its parameters' names are its own, without the stock's before them."""

    def __init__(self, data: StockData, variant: Variant) -> None:
        self.name = data.name
        self.run = data.run
        self.objective = data.objective
        self.context = data.context(variant.last_year, variant.withheld.get(data.name))
        self.model = data.objective.stock_model(self.context)

        is_peel = not self.active.all()
        self.parameters = as_set_by(self.run, declared_parameters(self.model), is_peel)
        self.priors = priors_of_run(self.run, self.parameters, self.model, is_peel)
        has_penalties = self.run.config.parameters.priors_in_fit or variant.for_sampling
        self.penalties = dict(self.priors) if has_penalties else {}  # the priors that the objective includes
        if STEEPNESS in self.penalties and STEEPNESS not in self.parameters:
            prior = self.penalties.pop(STEEPNESS)
            penalty = SteepnessPrior(prior.scale == "log value", prior.centre, prior.sd, variant.for_sampling)
            self.model = replace(self.model, penalties=penalty)

    @property
    def inputs(self) -> Inputs:
        return self.context.inputs

    @property
    def samples(self) -> Samples:
        return self.context.samples

    @property
    def last_year(self) -> int:
        """The last calendar year that counts."""
        return self.context.last_year

    @property
    def active(self) -> np.ndarray:
        """[years]: true for those that count."""
        return self.context.active

    @property
    def of_stock(self) -> str:
        """For messages: which stock is meant, if there are several."""
        return f" of {self.name}" if self.name else ""

    def full_name(self, name: str) -> str:
        """What the whole model calls this stock's parameter or random effect of this name."""
        return f"{self.name}.{name}" if self.name else name


class Specification:
    """The model of all of a run's stocks. `held` is what a joint fit's round holds; by default, a first guess."""

    def __init__(self, data: RunData, variant: Variant = Variant(), held: HeldPredation | None = None) -> None:
        self.data = data
        self.run = data.run
        self.variant = variant
        self.last_year = int(data.years[-1]) if variant.last_year is None else variant.last_year
        self.warnings: list[str] = []
        self.food_web: FoodWebSpecification | None = None
        self.held: HeldPredation | None = None

        self._declare_stocks()
        if self.food_web:
            self.hold(held or self.food_web.first_held())
        self._gather_parameters()
        self._choose_estimation()
        self._check_size()

    def _declare_stocks(self) -> None:
        """Set `stocks`, `food_web`, and `model` as yet without that food web."""
        data = self.data
        stocks = list(data.stocks)
        if data.food:
            rough = rough_predation(data, data.food)
            self.warnings = rough.warnings
            is_active = data.years <= self.last_year
            self.food_web = FoodWebSpecification(data.food, is_active, data.is_modelled, rough.mean_numbers)
            for position, rough_m2 in enumerate(rough.m2):
                with_rough_m2 = replace(stocks[position].inputs, rough_m2=rough_m2)
                stocks[position] = replace(stocks[position], inputs=with_rough_m2)
        self.stocks = [StockSpecification(stock, self.variant) for stock in stocks]

        first_years = tuple(int(stock.inputs.stock.first_year - data.years[0]) for stock in self.stocks)
        models = []
        for stock, first_year in zip(self.stocks, first_years, strict=True):
            models.append(stock.model.as_one_of_several(stock.name, first_year) if stock.name else stock.model)
        self.model = Model(tuple(models), first_years=first_years)

    def hold(self, held: HeldPredation) -> None:
        """Put the food web into the model, with this held in it."""
        assert self.food_web is not None
        web, diets = self.food_web.declare(held)
        self.model = replace(self.model, interaction=web, diets=diets)
        self.held = held

    def _gather_parameters(self) -> None:
        """Set `parameters`, `priors` and `penalties`, by their full names: each stock's, and then the food web's."""
        self.parameters: dict[str, Parameter] = {}
        self.priors: dict[str, NormalPrior] = {}
        self.penalties: dict[str, NormalPrior] = {}
        for stock in self.stocks:
            for name, parameter in stock.parameters.items():
                full_name = stock.full_name(name)
                self.parameters[full_name] = replace(parameter, name=full_name) if stock.name else parameter
            self.priors |= {stock.full_name(name): prior for name, prior in stock.priors.items()}
            self.penalties |= {stock.full_name(name): prior for name, prior in stock.penalties.items()}

        self.shared_priors: dict[str, NormalPrior] = {}  # those that a joint run file sets on no one stock
        if self.data.is_joint:
            run = without_the_stocks_parameters(self.run)
            is_peel = self.last_year < self.data.years[-1]
            of_food_web = declared_parameters((self.model.interaction, self.model.diets))
            self.parameters = as_set_by(run, self.parameters | of_food_web, is_peel)
            self.shared_priors = priors_of_run(run, self.parameters, self.stocks[0].model, is_peel)
            self.priors |= self.shared_priors
            if run.config.parameters.priors_in_fit:
                self.penalties |= self.shared_priors

    def _choose_estimation(self) -> None:
        """Set which parameters are optimised, in `free`, and which are integrated out, in `integrated`."""
        has_variances = any(parameter.is_variance for parameter in self.parameters.values())
        # Without a variance to estimate, restricted likelihood is the plain one.
        self.is_restricted = self.run.config.estimation == "reml" and has_variances and not self.variant.for_sampling
        for name, parameter in self.parameters.items():
            if self.variant.for_sampling:
                self.parameters[name] = replace(parameter, integrated=False)
            elif self.is_restricted:
                self.parameters[name] = replace(parameter, integrated=not parameter.is_variance)
        if self.variant.for_sampling:
            self.penalties = {}
            self._free_the_input_errors()

        estimated = [parameter for parameter in self.parameters.values() if parameter.free]
        self.free = [parameter for parameter in estimated if not parameter.integrated]
        self.integrated = [parameter for parameter in estimated if parameter.integrated]

    def _free_the_input_errors(self) -> None:
        """A sampler draws the errors of a food web's inputs with everything else, from their own distributions."""
        for name, sd in self.food_web.error_sd.items() if self.food_web else ():
            parameter = self.parameters[name]
            if not parameter.free:
                self.parameters[name] = replace(parameter, free=True)
                self.priors[name] = NormalPrior("fitted", math.log(parameter.value), sd)

    def _check_size(self) -> None:
        key = "stocks" if self.data.is_joint else "numbers.random"
        n_effects = len(self.integrated) + sum(
            math.prod(block.shape) for block in tree.found(self.model, RandomEffects)
        )
        if n_effects > MAX_EFFECTS:
            cause = f"{n_effects:,} random effects are over the limit of {MAX_EFFECTS:,}"
            raise self.run.fault(key, f"{cause}. A younger plus_group or fewer years would make them fewer")
        if hessian_bandwidth(self.model) is None and n_effects > MAX_DENSE_EFFECTS:
            cause = f"with exact survival, {n_effects} random effects are over the limit of {MAX_DENSE_EFFECTS}"
            raise self.run.fault(key, f'{cause}. random = "all" allows {MAX_EFFECTS:,}')
