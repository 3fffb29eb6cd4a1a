"""Running a NumPyro model, and judging its chains."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

CHAINS = 4
HIGHEST_R_HAT, FEWEST_EFFECTIVE = 1.05, 100


def import_numpyro() -> Any:
    import butterfish_sca.inference  # noqa: F401, I001  (sets JAX to double precision)
    import numpyro

    return numpyro


def sample(
    model: Callable[[], None], labels: Mapping[str, Sequence[object]], draws: int, seed: int
) -> tuple[dict[str, np.ndarray], pd.DataFrame, list[str]]:
    """The pooled draws [draws, ...] of the sites in `labels`, their R-hat and effective sizes, and warnings."""
    import jax
    from numpyro import diagnostics, infer

    kernel = infer.NUTS(model, target_accept_prob=0.9, init_strategy=infer.init_to_median)
    chains = infer.MCMC(
        kernel,
        num_warmup=max(draws, 500),
        num_samples=draws,
        num_chains=CHAINS,
        chain_method="vectorized",
        progress_bar=False,
    )
    chains.run(jax.random.key(seed))
    samples = {site: np.asarray(chains.get_samples(group_by_chain=True)[site]) for site in labels}
    table = pd.concat(
        [
            pd.DataFrame(
                {
                    "parameter": site,
                    "of": [str(label) for label in labels[site]],
                    "mean": values.mean((0, 1)),
                    "sd": values.std((0, 1)),
                    "r_hat": diagnostics.split_gelman_rubin(values),
                    "effective_sample_size": diagnostics.effective_sample_size(values),
                }
            )
            for site, values in samples.items()
        ],
        ignore_index=True,
    )
    warnings = []
    if not mixing(table)["converged"]:
        worst = (
            f"R-hat reaches {table['r_hat'].max():.3f} and the effective sample size falls to "
            f"{table['effective_sample_size'].min():.0f}"
        )
        warnings.append(f"The chains did not converge: {worst}. Ask for more draws.")
    if diverged := int(np.sum(chains.get_extra_fields()["diverging"])):
        warnings.append(f"{diverged} of {CHAINS * draws} transitions diverged, which may bias the results.")
    return {site: values.reshape(-1, *values.shape[2:]) for site, values in samples.items()}, table, warnings


def mixing(table: pd.DataFrame) -> dict[str, Any]:
    r_hat, effective = (
        float(table["r_hat"].max(skipna=False)),
        float(table["effective_sample_size"].min(skipna=False)),
    )
    return {
        "converged": r_hat <= HIGHEST_R_HAT and effective >= FEWEST_EFFECTIVE,
        "max_r_hat": r_hat,
        "min_effective_sample_size": effective,
    }
