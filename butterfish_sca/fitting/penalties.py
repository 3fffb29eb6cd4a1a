"""The weights, targets and constants of ASAP3's penalties, as arguments for the model."""

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.fitting.arrays import usable_sd
from butterfish_sca.fitting.samples import Samples
from butterfish_sca.model.fields import HALF_LOG_TWO_PI
from butterfish_sca.model.structure import Structure

MAXIMUM_F_WEIGHT = 1000.0


def q_step_years(structure: Structure, samples: Samples) -> np.ndarray:
    """[surveys, years]: q steps at each observed year but the first."""
    seen = samples.has_total[structure.n_series - structure.n_surveys :]
    return seen & (np.cumsum(seen, axis=1) > 1)


def penalty_arrays(
    inputs: Inputs, structure: Structure, samples: Samples, active: np.ndarray, stepped: np.ndarray
) -> dict[str, np.ndarray]:
    """`active` marks the years that count, and `stepped` the removers whose rate is ASAP3's."""
    settings = inputs.stock.asap3
    constants = float(settings["likelihood_constants"])
    arrays: dict[str, np.ndarray | float] = {}

    def weight(name: str) -> np.ndarray:
        return settings[f"lambda_{name}"] * (settings[f"phase_{name}"] > 0)

    def about_guess(name: str, lambdas: np.ndarray, cv: np.ndarray, guess: np.ndarray) -> None:
        target = np.log(np.where(guess > 0, guess, 1e-30))
        arrays[f"{name}_target"], arrays[f"{name}_precision"] = target, lambdas / usable_sd(cv) ** 2
        arrays[f"{name}_constant"] = np.sum(lambdas * (np.log(usable_sd(cv)) + constants * (HALF_LOG_TWO_PI + target)))

    def of_steps(name: str, lambdas: np.ndarray, where: np.ndarray) -> None:
        """These count log σ once, however many steps they have."""
        sd = usable_sd(settings[f"cv_{name}"])
        arrays[f"{name}_precision"] = (lambdas / sd**2)[..., None] * where
        arrays[f"{name}_constant"] = np.sum(lambdas * (np.log(sd) + constants * HALF_LOG_TWO_PI * where.sum(-1)))

    for name in ("first_f", "q", "steepness", "scaler"):
        lambdas = weight(name) * (stepped if name == "first_f" else 1)
        about_guess(name, lambdas, settings[f"cv_{name}"], settings[f"guess_{name}"])
    lambdas, cv, guess = np.zeros((3, *structure.parameter_shapes["selectivity"]))
    for row, block in enumerate(samples.blocks.values()):
        own = slice(len(block.value))
        lambdas[row, own], cv[row, own], guess[row, own] = (
            block.penalty_weight * (block.phase > 0),
            block.penalty_cv,
            block.value,
        )
    about_guess("selectivity", lambdas, cv, guess)
    of_steps("f_steps", weight("f_steps") * stepped, active & (np.arange(len(active)) > 0))
    of_steps("q_steps", weight("q_steps"), q_step_years(structure, samples)[:, : structure.n_years * structure.q_steps])
    of_steps("first_numbers", weight("first_numbers"), np.ones(structure.n_ages))
    lambdas, sd = weight("recruitment") * active, usable_sd(settings["recruitment_cv"])
    arrays |= {
        "recruitment_precision": lambdas / sd**2,
        "recruitment_constant": lambdas @ (np.log(sd) + constants * HALF_LOG_TWO_PI),
        "recruitment_log_weight": lambdas * constants,
        "first_numbers_target": np.log(settings["guess_first_numbers"]),
        "first_numbers_by_decay": settings["first_numbers_option"] == 1,
        "first_numbers_log_weight": weight("first_numbers"),
        "maximum_f": settings["maximum_f"],
        "maximum_f_precision": 2 * MAXIMUM_F_WEIGHT * stepped[:, None] * active,
        "maximum_f_constant": 0.0,
        "scaler_is_recruitment": settings["scaler_is_recruitment"],
    }
    return {name: np.asarray(value, float) for name, value in arrays.items()}
