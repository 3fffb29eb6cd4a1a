"""Where ASAP3's objective departs from the state-space one."""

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
from butterfish_sca.methods.asap3.settings import Settings, in_model_order, with_defaults
from butterfish_sca.methods.asap3.steps import SteppedRates, SteppedSurveys, stepped_removers
from butterfish_sca.model.objective import Objective
from butterfish_sca.model.stock_model import Penalties
from butterfish_sca.observations.catchability import Surveys, catchabilities
from butterfish_sca.observations.compositions import Compositions
from butterfish_sca.observations.totals import Totals
from butterfish_sca.population.context import Context
from butterfish_sca.population.mortality import Rates
from butterfish_sca.population.numbers import Numbers
from butterfish_sca.population.predation.base import Predators
from butterfish_sca.population.selectivity import Selectivities, Start

Q_BOUNDS = (float(np.exp(-30)), float(np.exp(5)))
Q_ADVICE = "ASAP3 keeps log q between -30 and 5, so the survey's units now set the stock's size. Rescale that index."


def _start_at_guess(block: Block, at: int, coefficient: Coefficient, informed: bool) -> Start:
    value, phase = block.value[at], int(block.phase[at])
    free = phase > 0 and (informed or bool(block.penalty_weight[at] > 0))  # ASAP3 never reaches a phase of 0
    lowest = 1e-3 if coefficient.may_be_zero else 0.05
    return Start(np.clip(value, lowest, coefficient.bounds[1]) if free else value, free, max(abs(phase), 1))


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
        refused = {
            "numbers": bool(config.numbers.model_dump(exclude_defaults=True)),
            "bias_correction": config.bias_correction,
            "estimation": config.estimation != "ml",
            "composition.likelihood": not likelihoods <= {None, "multinomial"},
        }
        if config.predation and config.predation.mode != "context" and run.model_version > 1:
            for name, own in config.predation.each().items():
                table = (
                    f"predation.predators.{name}"
                    if "likelihood" not in config.predation.model_fields_set
                    else "predation"
                )
                refused[f"{table}.likelihood"] = own.likelihood not in (None, "multinomial")
        for key, is_set in refused.items():
            if is_set:
                raise run.fault(key, 'ASAP3\'s objective has no such option. Use model = "state-space"')

    def has_curve(self, config: schema.Config) -> bool:
        return True

    def fits_discards(self, config: schema.Config, stock: Stock) -> bool:
        return config.fit_discards is not False and bool(stock.discarding)

    def completed(self, run: Run, inputs: Inputs, as_read: Stock) -> Inputs:
        removers = [*(f.name for f in inputs.stock.fleets), *(own.fleet for own in inputs.predator_settings.values())]
        stock = replace(inputs.stock, asap3=in_model_order(with_defaults(as_read), removers))
        settings = Settings.of(stock)
        logged = {
            "first numbers": settings.first_numbers,
            "first f": settings.first_f,
            "q": settings.q,
            "scaler": settings.scaler,
        }
        for name, kind in logged.items():
            if (kind.guess == 0).any():
                cause = "ASAP3's objective takes the log of this guess, so it can't be 0"
                raise bad_input(run.files.label(run.config.data), f"guess {name}", cause)
        for notice in cautions.notices(run.config, inputs, has_guesses=bool(as_read.asap3)):
            run.files.note(notice)
        return replace(inputs, stock=stock)

    def warnings(self, context: Context, residuals: np.ndarray) -> list[str]:
        return cautions.zero_catch_warnings(context, residuals)

    def lag(self, config: schema.Config, stock: Stock) -> int:
        return 1

    def samples(self, inputs: Inputs, counted: np.ndarray) -> Samples:
        return observations.samples(inputs, counted)

    def fishing_rates(self, context: Context) -> Rates:
        return SteppedRates.declare(context, Settings.of(context.stock), range(len(context.stock.fleets)))

    def predator_rates(self, context: Context) -> list[Predators]:
        n_fleets = len(context.stock.fleets)
        positions = np.flatnonzero(stepped_removers(context)[n_fleets:]).tolist()
        if not positions:
            return []
        rates = SteppedRates.declare(context, Settings.of(context.stock), [n_fleets + at for at in positions])
        return [Predators(tuple(positions), rates)]

    def numbers(self, context: Context) -> Numbers:
        return DeviatingRecruits.declare(context, Settings.of(context.stock))

    def selectivity(self, context: Context) -> Selectivities:
        return Selectivities.declare(context, _start_at_guess)

    def surveys(self, context: Context) -> Surveys:
        settings = Settings.of(context.stock)
        q = catchabilities(context, settings.q.start(context.guess.q))
        if context.model_version > 1:
            q = [replace(each, bounds=Q_BOUNDS, limits=Limits.BOTH, advice=Q_ADVICE, any_value=True) for each in q]
        surveys = Surveys.declare(context, list(map(settings.q.phased, q)))
        return SteppedSurveys.of(context, settings, surveys) if settings.q_steps.phase > 0 else surveys

    def totals(self, context: Context) -> Totals:
        return observations.totals(context, Settings.of(context.stock))

    def compositions(self, context: Context) -> tuple[Compositions, ...]:
        ages, *lengths = super().compositions(context)
        return observations.ages(ages, context, Settings.of(context.stock)), *lengths

    def penalties(self, context: Context) -> Penalties:
        return Asap3Penalties.declare(context, Settings.of(context.stock))
