"""ASAP3's choice of observations and parts."""

from dataclasses import replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.samples import Samples
from butterfish_sca.data.stock import Block, Stock
from butterfish_sca.errors import bad_input
from butterfish_sca.forms.parameters import Limits
from butterfish_sca.forms.selectivity.base import Coefficient
from butterfish_sca.methods.asap3 import cautions, observations
from butterfish_sca.methods.asap3.penalties import Asap3Penalties
from butterfish_sca.methods.asap3.recruitment import DeviatingRecruits
from butterfish_sca.methods.asap3.settings import Asap3Settings, in_model_order, with_asap3_defaults
from butterfish_sca.methods.asap3.steps import SteppedRates, SteppedSurveys, has_steps
from butterfish_sca.model.objective import Objective
from butterfish_sca.model.stock_model import Penalties
from butterfish_sca.observations.catchability import Surveys, q_parameters
from butterfish_sca.observations.compositions import AgeCompositions
from butterfish_sca.observations.totals import Totals
from butterfish_sca.population.context import Context
from butterfish_sca.population.fishing import FAtAge, SeparableF
from butterfish_sca.population.numbers import Numbers
from butterfish_sca.population.predation.base import PredatorGroup
from butterfish_sca.population.selectivity import CoefficientStart, Selectivities

Q_BOUNDS = (float(np.exp(-30)), float(np.exp(5)))  # ASAP3's
Q_ADVICE = "ASAP3 keeps log q between -30 and 5, so the survey's units now set the stock's size. Rescale that index."
# A free selectivity coefficient starts no lower than these, as its log is fitted. They are judgements.
LOWEST_START_AT_AGE = 1e-3
LOWEST_START_OF_CURVE = 0.05


def _start_at_guess(block: Block, position: int, coefficient: Coefficient, is_informed: bool) -> CoefficientStart:
    """A selectivity coefficient starts at the file's guess, in the file's phase. ASAP3 never reaches a phase of 0."""
    guess = block.value[position]
    phase = int(block.phase[position])
    is_free = phase > 0 and (is_informed or bool(block.penalty_weight[position] > 0))
    if is_free:
        lowest = LOWEST_START_AT_AGE if coefficient.may_be_zero else LOWEST_START_OF_CURVE
        guess = np.clip(guess, lowest, coefficient.bounds[1])
    return CoefficientStart(guess, is_free, max(abs(phase), 1))


class Asap3(Objective):
    name = "asap3"
    is_likelihood = False
    starts_in_phases = True  # it can have several optima, and its users' answers are those that its phases lead to
    keeps_first_optimum = True
    first_predicted_recruits = 0

    def check_options(self, run: Run) -> None:
        config = run.config
        sources = (*config.fleets.values(), *config.surveys.values())
        likelihoods = {config.composition.likelihood, *(source.likelihood for source in sources)}
        is_set = {
            "numbers": bool(config.numbers.model_dump(exclude_defaults=True)),
            "bias_correction": config.bias_correction,
            "estimation": config.estimation != "ml",
            "composition.likelihood": not likelihoods <= {None, "multinomial"},
        }
        if config.predation and config.predation.mode != "context" and run.model_version > 1:
            is_shared = "likelihood" in config.predation.model_fields_set
            for name, predator in config.predation.by_predator().items():
                table = "predation" if is_shared else f"predation.predators.{name}"
                is_set[f"{table}.likelihood"] = predator.likelihood not in (None, "multinomial")
        for key in is_set:
            if is_set[key]:
                raise run.fault(key, 'ASAP3\'s objective has no such option. Use model = "state-space"')

    def has_curve(self, config: schema.Config) -> bool:
        return True

    def fits_discards(self, config: schema.Config, stock: Stock) -> bool:
        return config.fit_discards is not False and bool(stock.discarding)

    def completed(self, run: Run, inputs: Inputs, as_read: Stock) -> Inputs:
        """With ASAP3's settings for just the fleets, predators and surveys in use."""
        fleets: list[str | None] = [fleet.name for fleet in inputs.stock.fleets]
        fleets += [predator.fleet for predator in inputs.predator_settings.values()]
        stock = replace(inputs.stock, asap3=in_model_order(with_asap3_defaults(as_read), fleets))
        settings = Asap3Settings.of(stock)
        fitted_as_logs = {
            "first numbers": settings.first_numbers,
            "first f": settings.first_f,
            "q": settings.q,
            "scaler": settings.scaler,
        }
        for name, group in fitted_as_logs.items():
            if (group.guess == 0).any():
                cause = "ASAP3's objective takes the log of this guess, so it can't be 0"
                raise bad_input(run.files.label(run.config.data), f"guess {name}", cause)
        for notice in cautions.notices(run.config, inputs, has_guesses=bool(as_read.asap3)):
            run.files.note(notice)
        return replace(inputs, stock=stock)

    def warnings(self, context: Context, residuals: np.ndarray) -> list[str]:
        return cautions.zero_catch_warnings(context, residuals)

    def samples(self, inputs: Inputs, counted: np.ndarray) -> Samples:
        return observations.samples(inputs, counted)

    def f_at_age(self, context: Context) -> FAtAge:
        fleets = range(len(context.stock.fleets))
        return SeparableF(SteppedRates.declare(context, Asap3Settings.of(context.stock), fleets))

    def predator_rates(self, context: Context) -> list[PredatorGroup]:
        n_fleets = len(context.stock.fleets)
        positions = np.flatnonzero(has_steps(context)[n_fleets:]).tolist()
        if not positions:
            return []
        rows = [n_fleets + position for position in positions]
        return [PredatorGroup(tuple(positions), SteppedRates.declare(context, Asap3Settings.of(context.stock), rows))]

    def numbers(self, context: Context) -> Numbers:
        return DeviatingRecruits.declare(context, Asap3Settings.of(context.stock))

    def selectivity(self, context: Context) -> Selectivities:
        return Selectivities.declare(context, _start_at_guess)

    def surveys(self, context: Context) -> Surveys:
        settings = Asap3Settings.of(context.stock)
        parameters = []
        for q in q_parameters(context, settings.q.start(context.guess.q)):
            if context.model_version > 1:  # the first release had wider bounds than ASAP3's
                q = replace(q, bounds=Q_BOUNDS, limits=Limits.BOTH, advice=Q_ADVICE, any_value=True)
            parameters.append(settings.q.phased(q))
        surveys = Surveys.declare(context, parameters)
        return SteppedSurveys.of(context, settings, surveys) if settings.q_steps.phase > 0 else surveys

    def totals(self, context: Context) -> Totals:
        return observations.totals(context, Asap3Settings.of(context.stock))

    def age_compositions(self, context: Context) -> AgeCompositions:
        return observations.age_compositions(context, Asap3Settings.of(context.stock))

    def penalties(self, context: Context) -> Penalties:
        return Asap3Penalties.declare(context, Asap3Settings.of(context.stock))
