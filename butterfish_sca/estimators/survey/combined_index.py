"""Conn's hierarchical model: one index from several noisy surveys."""

from pathlib import Path

import numpy as np
import pandas as pd

from butterfish_sca.data.files import open_file
from butterfish_sca.data.stock import log_sd, was_surveyed
from butterfish_sca.data.tables.cell_types import AMOUNT, NAME, YEAR
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.options import DRAWS, SEED, check_options
from butterfish_sca.estimators.sampling import import_numpyro, mixing, sample
from butterfish_sca.results.fit import Study

TREND_SD, CATCHABILITY_SD, LARGEST_PROCESS_SD = (1.0, 0.5, 5.0)  # priors, with each survey scaled to a mean of 1
INDICES = Schema({"survey": NAME, "year": YEAR, "index": AMOUNT.optional, "cv": AMOUNT.optional})


def combine_indices(indices: str | Path, *, name: str = "combined", draws: int = 1000, seed: int = 1) -> Study:
    """log index ~ Normal(log μ[year] + log q[survey], process variance[survey] + sampling variance).

    The result is μ over its geometric mean, so its CVs leave out the overall scale, which a run's q absorbs.
    `draws` is for each of four chains.

    `indices` is a table of survey, year, index and cv. `name` is the combined survey's, and `seed` starts the chains.
    """
    check_options(draws=(draws, DRAWS), seed=(seed, SEED))
    rows, notices = _read(indices)
    survey, surveys = pd.factorize(rows["survey"], sort=True)
    year, years = pd.factorize(rows["year"], sort=True)
    observed, sampling_sd = np.log(rows["relative_index"].to_numpy()), log_sd(rows["cv"].to_numpy())
    numpyro = import_numpyro()
    import jax.numpy as jnp

    def model() -> None:
        normal, uniform = numpyro.distributions.Normal, numpyro.distributions.Uniform
        trend = numpyro.sample("log_trend", normal(0, TREND_SD).expand([len(years)]))
        log_q = numpyro.sample("log_q", normal(0, CATCHABILITY_SD).expand([len(surveys)]))
        process_sd = numpyro.sample("process_sd", uniform(0, LARGEST_PROCESS_SD).expand([len(surveys)]))
        numpyro.deterministic("log_index", trend - trend.mean())
        numpyro.sample(
            "observed", normal(trend[year] + log_q[survey], jnp.hypot(process_sd[survey], sampling_sd)), obs=observed
        )

    samples, chains, warnings = sample(
        model, {"log_index": years, "log_q": surveys, "process_sd": surveys}, draws, seed
    )
    logs = samples["log_index"]
    index = pd.DataFrame(
        {"survey": name, "year": years, "index": np.exp(logs.mean(0)), "cv": np.sqrt(np.expm1(logs.var(0)))}
    )
    index["lower"], index["upper"] = np.exp(np.quantile(logs, [0.025, 0.975], axis=0))
    return Study(
        "combined_index",
        {"combined_index": index, "relative_indices": rows, "combined_index_mcmc": chains},
        mixing(chains),
        warnings,
        notices,
    )


def _read(path: str | Path) -> tuple[pd.DataFrame, list[str]]:
    files, name = open_file(path)
    table = read_table(files, name, INDICES)
    rows = pd.DataFrame({column: table[column] for column in INDICES.required})
    table.years(rows["survey"])
    table.leave_out(rows["index"].isna(), "without an index")
    table.refuse_any((rows["index"] > 0) & ~(rows["cv"] > 0), "cv", "an index needs a CV above zero")
    for survey, zeros in rows[rows["index"] == 0].groupby("survey"):
        files.note(f"{survey}: an index of zero has no log, and is left out ({spans(zeros['year'])}).")
    rows = rows[was_surveyed(rows["index"].to_numpy())].sort_values(["survey", "year"], ignore_index=True)
    if rows["survey"].nunique() < 2 or rows["year"].nunique() < 3:
        raise bad_input(table.label, "", "combining needs two or more surveys, and three or more years")
    return rows.assign(relative_index=rows["index"] / rows.groupby("survey")["index"].transform("mean")), files.notices
