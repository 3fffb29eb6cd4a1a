"""ASAP3's penalties. With L(r, σ) = log σ + r²/(2σ²), each is weighted by its lambda.

    first F, first q, selectivity, steepness, scaler    L(log value − log guess, σ)
    steps of log F and log q                            log σ + Σ step²/(2σ²)
    recruitment                                         Σ L(deviation, σ)
    first year's numbers                                Σ log T + log σ + Σ (log N − log T)²/(2σ²)
    highest F                                           1000 · (F − Fmax)², where F is above Fmax

T is the guesses, or the first recruitment decaying by the first year's Z.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self, cast

import numpy as np

from butterfish_sca.data.stock import usable_sd
from butterfish_sca.methods.asap3.recruitment import DeviatingRecruits
from butterfish_sca.methods.asap3.settings import Kind, Settings
from butterfish_sca.methods.asap3.steps import SteppedSurveys, q_step_years, stepped_removers
from butterfish_sca.model.stock_model import Penalties, StockModel
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI
from butterfish_sca.numerics.years import YearAxis, YearWeights
from butterfish_sca.population import selectivity, survival
from butterfish_sca.population.context import Context
from butterfish_sca.population.numbers import Population

MAXIMUM_F_WEIGHT = 1000.0


class Penalty(NamedTuple):
    precision: Array  # lambda/σ², and zero where it doesn't apply
    constant: float
    target: Array | float = 0.0

    def of(self, values: Array) -> Array:
        return 0.5 * (self.precision * (values - self.target) ** 2).sum() + self.constant


def _about_guess(weight: np.ndarray, cv: np.ndarray, guess: np.ndarray, has_constants: bool) -> Penalty:
    sd, target = usable_sd(cv), np.log(np.where(guess > 0, guess, 1e-30))
    constant = np.log(sd) + (HALF_LOG_TWO_PI + target if has_constants else 0)
    return Penalty(weight / sd**2, float(np.sum(weight * constant)), target)


def _of_series(
    context: Context, kind: Kind, where: np.ndarray, has_constants: bool, applies: np.ndarray | bool = True
) -> Penalty:
    """These count log σ and the constant once, however many terms they have."""
    sd, weight = usable_sd(kind.cv), kind.weight * applies
    count = 1 if context.model_version > 1 else where.sum(-1)
    constant = np.log(sd) + (HALF_LOG_TWO_PI * count if has_constants else 0)
    return Penalty((weight / sd**2)[..., None] * where, float(np.sum(weight * constant)))


YearlyPenalty = Annotated[Penalty, YearAxis(-1, is_weight=True)]


@dataclass(frozen=True)
class Asap3Penalties(Penalties):
    recruitment: YearlyPenalty
    first_numbers: Penalty
    first_f: Penalty
    f_steps: YearlyPenalty
    q: Penalty
    q_steps: YearlyPenalty
    selectivity: Penalty
    steepness: Penalty
    scaler: Penalty
    maximum_f: YearlyPenalty
    log_guessed_numbers: Array
    by_decay: float
    # ASAP3 counts these two sums of logs among its constants, though they move with the parameters.
    weight_of_log_target: float
    weight_of_log_recruits: YearWeights

    @classmethod
    def declare(cls, context: Context, settings: Settings) -> Self:
        constants, active, stepped = settings.has_constants, context.active, stepped_removers(context)

        def about_guess(kind: Kind, applies: np.ndarray | bool = True) -> Penalty:
            return _about_guess(kind.weight * applies, kind.cv, kind.guess, constants)

        blocks = [context.samples.blocks[name] for stack in selectivity.stacks(context) for name in stack]
        of_curves = np.hstack([(b.penalty_weight * (b.phase > 0), b.penalty_cv, b.value) for b in blocks])
        weight, sd = settings.recruitment.weight * active, usable_sd(settings.recruitment.cv)
        return cls(
            recruitment=Penalty(weight / sd**2, float(weight @ (np.log(sd) + (HALF_LOG_TWO_PI if constants else 0)))),
            first_numbers=_of_series(context, settings.first_numbers, np.ones(len(context.stock.ages)), constants),
            first_f=about_guess(settings.first_f, stepped),
            f_steps=_of_series(context, settings.f_steps, active[1:], constants, stepped),
            q=about_guess(settings.q),
            q_steps=_of_series(context, settings.q_steps, q_step_years(context), constants),
            selectivity=_about_guess(of_curves[0], of_curves[1], of_curves[2], constants),
            steepness=about_guess(settings.steepness),
            scaler=about_guess(settings.scaler),
            maximum_f=Penalty(2 * MAXIMUM_F_WEIGHT * stepped[:, None] * active, 0.0, settings.maximum_f),
            log_guessed_numbers=np.log(settings.first_numbers.guess),
            by_decay=float(settings.first_numbers_by_decay),
            weight_of_log_target=float(settings.first_numbers.weight),
            weight_of_log_recruits=weight if constants else np.zeros_like(weight),
        )

    def terms(self, stock: StockModel, population: Population) -> dict[str, Array]:
        numbers, rates = cast(DeviatingRecruits, stock.numbers), population.mortality
        log_expected = population.log_recruits - numbers.deviations
        decayed = log_expected[0] + survival.log_numbers_per_recruit(rates.z[0])
        target = xp.where(self.by_decay, decayed, self.log_guessed_numbers)
        curves = xp.concatenate([stack.values.ravel() for stack in stock.selectivity.stacks])
        full_f = xp.exp(rates.log_rate) * rates.selectivity[: len(rates.log_rate)].max(-1)
        q_steps = stock.surveys.log_q_steps if isinstance(stock.surveys, SteppedSurveys) else np.zeros(())
        return {
            "recruitment": self.recruitment.of(numbers.deviations) + self.weight_of_log_recruits @ log_expected,
            "first_numbers": self.first_numbers.of(population.log_numbers[0] - target)
            + self.weight_of_log_target * target.sum(),
            "first_f": self.first_f.of(rates.log_rate[:, 0]),
            "f_steps": self.f_steps.of(rates.log_rate[:, 1:] - rates.log_rate[:, :-1]),
            "q": self.q.of(stock.surveys.log_q),
            "q_steps": self.q_steps.of(q_steps),
            "selectivity": self.selectivity.of(xp.log(xp.maximum(curves, 1e-30))),
            "steepness": self.steepness.of(xp.log(numbers.steepness)),
            "scaler": self.scaler.of(numbers.log_scaler),
            "maximum_f": self.maximum_f.of(xp.maximum(full_f, self.maximum_f.target)),
        }
