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
from butterfish_sca.estimators.uncertainty import INTERVAL
from butterfish_sca.results.fit import Study

# The priors are on the log scale, with each survey scaled to a mean of 1.
TREND_SD = 1.0  # of each year's log μ, which is normal about 0
CATCHABILITY_SD = 0.5  # of each survey's log q, which is normal about 0
LARGEST_PROCESS_SD = 5.0  # each survey's process standard deviation is uniform up to this
INDICES = Schema({"survey": NAME, "year": YEAR, "index": AMOUNT.optional, "cv": AMOUNT.optional})


def combine_indices(indices: str | Path, *, name: str = "combined", draws: int = 1000, seed: int = 1) -> Study:
    """One index μ from several surveys, by a hierarchical model of their logs.

    log index ~ Normal(log μ[year] + log q[survey], process variance[survey] + sampling variance).

    The result is μ over its geometric mean, so its CVs leave out the overall scale, which a run's q absorbs.
    `draws` is for each of four chains.

    `indices` is a table of survey, year, index and cv. `name` is the combined survey's, and `seed` starts the chains.
    """
    check_options(draws=(draws, DRAWS), seed=(seed, SEED))
    rows, notices = _read(indices)
    survey_of_row, surveys = pd.factorize(rows["survey"], sort=True)
    year_of_row, years = pd.factorize(rows["year"], sort=True)
    log_observed = np.log(rows["relative_index"].to_numpy())  # [rows]
    sampling_sd = log_sd(rows["cv"].to_numpy())  # [rows]
    numpyro = import_numpyro()
    import jax.numpy as jnp

    def model() -> None:
        normal = numpyro.distributions.Normal
        uniform = numpyro.distributions.Uniform
        log_trend = numpyro.sample("log_trend", normal(0, TREND_SD).expand([len(years)]))
        log_q = numpyro.sample("log_q", normal(0, CATCHABILITY_SD).expand([len(surveys)]))
        process_sd = numpyro.sample("process_sd", uniform(0, LARGEST_PROCESS_SD).expand([len(surveys)]))
        numpyro.deterministic("log_index", log_trend - log_trend.mean())
        log_expected = log_trend[year_of_row] + log_q[survey_of_row]
        total_sd = jnp.hypot(process_sd[survey_of_row], sampling_sd)
        numpyro.sample("observed", normal(log_expected, total_sd), obs=log_observed)

    labels = {"log_index": years, "log_q": surveys, "process_sd": surveys}
    posterior, chains, warnings = sample(model, labels, draws, seed)
    log_index = posterior["log_index"]  # [draws, years]
    lower, upper = np.exp(np.quantile(log_index, INTERVAL, axis=0))
    index = pd.DataFrame(
        {
            "survey": name,
            "year": years,
            "index": np.exp(log_index.mean(0)),
            "cv": np.sqrt(np.expm1(log_index.var(0))),
            "lower": lower,
            "upper": upper,
        }
    )
    tables = {"combined_index": index, "relative_indices": rows, "combined_index_mcmc": chains}
    return Study("combined_index", tables, mixing(chains), warnings, notices)


def _read(path: str | Path) -> tuple[pd.DataFrame, list[str]]:
    """The rows with an index above zero, each with its `relative_index` over its survey's mean; and notices."""
    files, name = open_file(path)
    table = read_table(files, name, INDICES)
    rows = pd.DataFrame({column: table[column] for column in INDICES.required})
    table.years(rows["survey"])  # which refuses a year that comes twice for a survey
    table.leave_out(rows["index"].isna(), "without an index")
    table.refuse_any((rows["index"] > 0) & ~(rows["cv"] > 0), "cv", "an index needs a CV above zero")
    for survey, zeros in rows[rows["index"] == 0].groupby("survey"):
        files.note(f"{survey}: an index of zero has no log, and is left out ({spans(zeros['year'])}).")
    rows = rows[was_surveyed(rows["index"].to_numpy())].sort_values(["survey", "year"], ignore_index=True)
    if rows["survey"].nunique() < 2 or rows["year"].nunique() < 3:
        raise bad_input(table.label, "", "combining needs two or more surveys, and three or more years")
    survey_mean = rows.groupby("survey")["index"].transform("mean")
    return rows.assign(relative_index=rows["index"] / survey_mean), files.notices
