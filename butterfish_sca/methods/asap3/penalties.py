"""ASAP3's penalties. With L(r, σ) = log σ + r²/(2σ²), each is weighted by its lambda.

    first F, first q, selectivity, steepness, scaler    L(log value − log guess, σ)
    steps of log F and log q                            log σ + Σ step²/(2σ²)
    recruitment                                         Σ L(deviation, σ)
    first year's numbers                                Σ log T + log σ + Σ (log N − log T)²/(2σ²)
    highest F                                           1000 · (F − Fmax)², where F is above Fmax

T is the guesses, or the first recruitment decaying by the first year's Z. The scaler is R₀ or S₀.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self, cast

import numpy as np

from butterfish_sca.data.stock import usable_sd
from butterfish_sca.methods.asap3.recruitment import DeviatingRecruits
from butterfish_sca.methods.asap3.settings import Asap3Settings, ParameterGroup
from butterfish_sca.methods.asap3.steps import SteppedSurveys, has_steps, q_step_years
from butterfish_sca.model.stock_model import Penalties, StockModel
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI
from butterfish_sca.numerics.years import YearAxis, YearWeights
from butterfish_sca.population import survival
from butterfish_sca.population.context import Context
from butterfish_sca.population.fishing import SeparableF
from butterfish_sca.population.numbers import Population
from butterfish_sca.population.selectivity import stacked_blocks

MAXIMUM_F_WEIGHT = 1000.0  # ASAP3's


class Penalty(NamedTuple):
    """½ Σ precision · (value − target)² + constant."""

    precision: Array  # lambda/σ² for each value, and zero where it doesn't apply
    constant: float
    target: Array | float = 0.0

    def of(self, values: Array) -> Array:
        return 0.5 * (self.precision * (values - self.target) ** 2).sum() + self.constant


YearlyPenalty = Annotated[Penalty, YearAxis(-1, is_weight=True)]


def _about_guess(lambdas: np.ndarray, cv: np.ndarray, guess: np.ndarray, has_constants: bool) -> Penalty:
    """On the logs of values that have these guesses. The arrays have one shape."""
    sd = usable_sd(cv)
    log_guess = np.log(np.where(guess > 0, guess, 1e-30))
    constant = np.log(sd) + (HALF_LOG_TWO_PI + log_guess if has_constants else 0)
    return Penalty(lambdas / sd**2, float(np.sum(lambdas * constant)), log_guess)


def _about_zero(
    context: Context, lambdas: np.ndarray, cv: np.ndarray, is_term: np.ndarray, has_constants: bool
) -> Penalty:
    """On series of steps or differences. `lambdas` and `cv` are [...], and `is_term` is [..., terms].

    ASAP3 counts log σ and the constant once for a series, however many terms it has.
    """
    sd = usable_sd(cv)
    n_constants = 1 if context.model_version > 1 else is_term.sum(-1)  # the first release counted one for each term
    constant = np.log(sd) + (HALF_LOG_TWO_PI * n_constants if has_constants else 0)
    return Penalty((lambdas / sd**2)[..., None] * is_term, float(np.sum(lambdas * constant)))


def _on_selectivity(context: Context, has_constants: bool) -> Penalty:
    """On all blocks' coefficients, in the order in which they are stacked."""
    blocks = []
    for names in stacked_blocks(context):
        blocks += [context.samples.blocks[name] for name in names]
    lambdas = np.hstack([block.penalty_weight * (block.phase > 0) for block in blocks])
    cv = np.hstack([block.penalty_cv for block in blocks])
    return _about_guess(lambdas, cv, np.hstack([block.value for block in blocks]), has_constants)


@dataclass(frozen=True)
class Asap3Penalties(Penalties):
    recruitment: YearlyPenalty  # [years]
    first_numbers: Penalty  # [ages]
    first_f: Penalty  # [fleets and predators]
    f_steps: YearlyPenalty  # [fleets and predators, years - 1]
    q: Penalty  # [surveys]
    q_steps: YearlyPenalty  # [surveys, years]
    selectivity: Penalty  # [all coefficients]
    steepness: Penalty
    scaler: Penalty
    maximum_f: YearlyPenalty  # [fleets and predators, years]
    log_guessed_numbers: Array  # [ages]
    by_decay: float  # 1 if T is the first recruitment decaying, and 0 if it is those guesses
    # ASAP3 counts these two sums of logs among its constants, though they move with the parameters.
    lambda_of_log_target: float
    lambda_of_log_recruits: YearWeights  # [years]

    @classmethod
    def declare(cls, context: Context, settings: Asap3Settings) -> Self:
        has_constants = settings.has_constants
        active = context.active
        is_stepped = has_steps(context)  # [fleets and predators]

        def about_guess(group: ParameterGroup, applies: np.ndarray | bool = True) -> Penalty:
            return _about_guess(group.lambdas * applies, group.cv, group.guess, has_constants)

        def about_zero(group: ParameterGroup, is_term: np.ndarray, applies: np.ndarray | bool = True) -> Penalty:
            return _about_zero(context, group.lambdas * applies, group.cv, is_term, has_constants)

        recruitment_lambdas = settings.recruitment.lambdas * active
        recruitment_sd = usable_sd(settings.recruitment.cv)
        recruitment_constants = np.log(recruitment_sd) + (HALF_LOG_TWO_PI if has_constants else 0)
        return cls(
            recruitment=Penalty(
                recruitment_lambdas / recruitment_sd**2, float(recruitment_lambdas @ recruitment_constants)
            ),
            first_numbers=about_zero(settings.first_numbers, np.ones(len(context.stock.ages))),
            first_f=about_guess(settings.first_f, is_stepped),
            f_steps=about_zero(settings.f_steps, active[1:], is_stepped),
            q=about_guess(settings.q),
            q_steps=about_zero(settings.q_steps, q_step_years(context)),
            selectivity=_on_selectivity(context, has_constants),
            steepness=about_guess(settings.steepness),
            scaler=about_guess(settings.scaler),
            maximum_f=Penalty(2 * MAXIMUM_F_WEIGHT * is_stepped[:, None] * active, 0.0, settings.maximum_f),
            log_guessed_numbers=np.log(settings.first_numbers.guess),
            by_decay=float(settings.first_numbers_by_decay),
            lambda_of_log_target=float(settings.first_numbers.lambdas),
            lambda_of_log_recruits=recruitment_lambdas if has_constants else np.zeros_like(recruitment_lambdas),
        )

    def terms(self, stock: StockModel, population: Population) -> dict[str, Array]:
        numbers = cast(DeviatingRecruits, stock.numbers)
        mortality = population.mortality
        log_expected_recruits = population.log_recruits - numbers.deviations  # [years]
        on_recruitment = self.recruitment.of(numbers.deviations) + self.lambda_of_log_recruits @ log_expected_recruits

        log_decayed = log_expected_recruits[0] + survival.log_numbers_per_recruit(mortality.z[0])
        log_target = xp.where(self.by_decay, log_decayed, self.log_guessed_numbers)  # [ages]
        on_first_numbers = self.first_numbers.of(population.log_numbers[0] - log_target)

        log_f = cast(SeparableF, stock.fishing.f_at_age).rates.log_rates(stock.covariates, stock.years)
        log_rates = xp.concatenate([log_f, mortality.log_predator_m2])  # [fleets and predators, years]
        fullest_rates = xp.exp(log_rates) * mortality.selectivity[: len(log_rates)].max(-1)
        coefficients = xp.concatenate([stack.coefficients.ravel() for stack in stock.selectivity.stacks])
        q_steps = stock.surveys.log_q_steps if isinstance(stock.surveys, SteppedSurveys) else np.zeros(())
        return {
            "recruitment": on_recruitment,
            "first_numbers": on_first_numbers + self.lambda_of_log_target * log_target.sum(),
            "first_f": self.first_f.of(log_rates[:, 0]),
            "f_steps": self.f_steps.of(log_rates[:, 1:] - log_rates[:, :-1]),
            "q": self.q.of(stock.surveys.log_q),
            "q_steps": self.q_steps.of(q_steps),
            "selectivity": self.selectivity.of(xp.log(xp.maximum(coefficients, 1e-30))),
            "steepness": self.steepness.of(xp.log(numbers.steepness)),
            "scaler": self.scaler.of(numbers.log_scaler),
            "maximum_f": self.maximum_f.of(xp.maximum(fullest_rates, self.maximum_f.target)),
        }
