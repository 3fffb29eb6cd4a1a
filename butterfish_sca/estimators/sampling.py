"""Running a NumPyro model, and judging its chains."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

# All are judgements.
CHAINS = 4
FEWEST_WARMUP_STEPS = 500  # in each chain
MOST_BATCHES = 6  # of the draws that were asked for; chains that have not mixed go on for another
TARGET_ACCEPTANCE = 0.9  # above NumPyro's default, for smaller steps and so fewer divergences


def import_numpyro() -> Any:
    import butterfish_sca.inference  # noqa: F401, I001  (sets JAX to double precision)
    import numpyro

    return numpyro


def sample(
    model: Callable[[], None], labels: Mapping[str, Sequence[object]], draws: int, seed: int
) -> tuple[dict[str, np.ndarray], pd.DataFrame, list[str]]:
    """Draws from a model's posterior, a table of their R-hats and effective sample sizes, and warnings.

    `labels` names the elements of each of the model's vectors that is wanted. Each vector's draws are those of all
    chains together, [chains × draws, elements].
    """
    import jax
    from numpyro import infer

    kernel = infer.NUTS(model, target_accept_prob=TARGET_ACCEPTANCE, init_strategy=infer.init_to_median)
    mcmc = infer.MCMC(
        kernel,
        num_warmup=max(draws, FEWEST_WARMUP_STEPS),
        num_samples=draws,
        num_chains=CHAINS,
        chain_method="vectorized",
        progress_bar=False,
    )
    batches = []
    n_diverged = 0
    key = jax.random.key(seed)
    for _ in range(MOST_BATCHES):
        mcmc.run(key)
        batches.append(mcmc.get_samples(group_by_chain=True))
        n_diverged += int(np.sum(mcmc.get_extra_fields()["diverging"]))
        # Each is [chains, draws, elements].
        by_chain = {name: np.concatenate([batch[name] for batch in batches], axis=1) for name in labels}
        summaries = [_summary_of_chains(name, labels[name], by_chain[name]) for name in labels]
        table = pd.concat(summaries, ignore_index=True)
        if mixing(table)["converged"]:
            break
        mcmc.post_warmup_state = mcmc.last_state
        key = mcmc.last_state.rng_key
    pooled = {name: values.reshape(-1, *values.shape[2:]) for name, values in by_chain.items()}

    warnings = []
    if not mixing(table)["converged"]:
        worst = (
            f"R-hat reaches {table['r_hat'].max():.3f} and the effective sample size falls to "
            f"{table['effective_sample_size'].min():.0f}"
        )
        warnings.append(f"The chains did not converge: {worst}. Ask for more draws.")
    if n_diverged:
        n_transitions = CHAINS * draws * len(batches)
        warnings.append(f"{n_diverged} of {n_transitions} transitions diverged, which may bias the results.")
    return pooled, table, warnings


def _summary_of_chains(name: str, elements: Sequence[object], by_chain: np.ndarray) -> pd.DataFrame:
    """A row for each element of one vector, from its draws [chains, draws, elements]."""
    from numpyro import diagnostics

    return pd.DataFrame(
        {
            "parameter": name,
            "of": [str(element) for element in elements],
            "mean": by_chain.mean((0, 1)),
            "sd": by_chain.std((0, 1)),
            "r_hat": diagnostics.split_gelman_rubin(by_chain),
            "effective_sample_size": diagnostics.effective_sample_size(by_chain),
        }
    )


def mixing(table: pd.DataFrame) -> dict[str, Any]:
    """Whether the chains in a table from `sample` converged, with their worst R-hat and effective sample size."""
    from butterfish_sca.inference.mixing import FEWEST_EFFECTIVE, HIGHEST_R_HAT  # this loads JAX

    r_hat = float(table["r_hat"].max(skipna=False))
    effective = float(table["effective_sample_size"].min(skipna=False))
    return {
        "converged": r_hat < HIGHEST_R_HAT and effective >= FEWEST_EFFECTIVE,
        "max_r_hat": r_hat,
        "min_effective_sample_size": effective,
    }
