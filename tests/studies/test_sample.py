"""The sampler against posteriors that are known exactly, and what it writes. The small stock is simulated."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, SIMULATED, cli, solution_behind
from scipy import stats

import butterfish_sca as bsca
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.inference.mixing import mixing
from butterfish_sca.inference.nuts import Nuts
from butterfish_sca.observations.totals import Totals
from butterfish_sca.results.fit import draws_of
from butterfish_sca.studies.diagnostics.simulate import simulate
from butterfish_sca.studies.posterior.chains import Chains
from butterfish_sca.studies.posterior.density import Density

SMALL = SIMULATED / "weighted_f" / "run.toml"
Q, SD, SLOPE = "q.spring", "numbers.sd_recruitment", "selectivity.fall.slope"


def with_only(priors):
    """The small stock, with all other parameters fixed at their estimates."""
    estimates = bsca.fit(SMALL, studies=False).parameters.set_index("name")["estimate"]
    parameters = {"fixed": estimates.drop(list(priors)).to_dict(), "priors": priors}
    return bsca.fit(SMALL, {"parameters": parameters}, studies=False)


@pytest.fixture(scope="module")
def small():
    return with_only(
        {Q: {"median": 0.02, "cv": 0.05}, SD: {"median": 0.3, "cv": 0.3}, SLOPE: {"mean": 0.5, "sd": 0.05}}
    )


@pytest.fixture(scope="module")
def posterior(small):
    return bsca.sample(small)


def test_q_has_its_conjugate_posterior_given_the_numbers(small, posterior):
    """Given a draw's numbers, log q is normal, so its standardised distance from that mean is a standard normal."""
    draws, solution = draws_of(posterior), solution_behind(small)
    problem, effects = (
        solution.problem.varied(for_sampling=True),
        draws.values["random_effect"].reshape(-1, 19).astype(float),
    )
    totals, prior_precision, scores = problem.model.stocks[0].observation(Totals), 1 / np.log1p(0.05**2), []
    row = [stream.name for stream in problem.stocks[0].inputs.observed_series].index("spring")
    precision = totals.given_sd[row] ** -2
    for q, own in list(zip(draws.pooled("parameter")[Q], effects, strict=True))[::4]:
        model = problem.layout.bind(problem.theta({Q: 1.0}), own)
        stock = model.stocks[0]
        log_totals = totals.predict(stock.observable(model.populations()[0]))
        ratios = totals.log_observed[row] - log_totals[row] + stock.surveys.log_q[0]
        whole = precision.sum() + prior_precision
        scores.append((np.log(q) - (precision @ ratios + prior_precision * np.log(0.02)) / whole) * np.sqrt(whole))
    assert stats.kstest(scores, "norm").pvalue > 0.01


def test_it_mixes_and_the_tables_are_of_the_draws(posterior):
    summary, table = posterior.summary["posterior"], posterior.tables["posterior_timeseries"]
    assert summary["converged"] and summary["max_r_hat"] < 1.01 and summary["min_ess"] >= 400
    quantiles = np.quantile(draws_of(posterior).values["ssb"], [0.025, 0.5, 0.975], axis=(0, 1))
    np.testing.assert_allclose(table[["ssb_lower", "ssb", "ssb_upper"]].T, quantiles, rtol=1e-5)


def test_arviz_opens_the_draws_and_agrees_on_the_mixing(small, posterior, tmp_path):
    import arviz

    bsca.save(posterior, tmp_path, report=False)
    opened = arviz.from_netcdf(tmp_path / "posterior.nc").posterior
    ours = mixing(draws_of(posterior).values["parameter"])
    np.testing.assert_allclose(ours.r_hat, arviz.rhat(opened, var_names="parameter")["parameter"], atol=1e-3)
    np.testing.assert_allclose(ours.ess_bulk, arviz.ess(opened, var_names="parameter")["parameter"], rtol=0.1)


def test_a_saved_fit_holds_the_draws_and_projects_from_them(small, posterior, tmp_path):
    bsca.save(posterior, tmp_path, report=False)
    saved = bsca.load(tmp_path)
    study = bsca.project(saved, {"a": {"f": 0.0}}, simulations=8000)
    assert study.summary["projection_draws"] == "posterior" != bsca.project(small).summary["projection_draws"]
    recruits = draws_of(saved).values["recruitment"][..., -1]
    survival = np.exp(-small.tables["mortality_at_age"].query("year == 2020 and age == 1")[["m1", "f"]].sum(axis=None))
    found = study.tables["starting_numbers"]["age2"].quantile([0.1, 0.5, 0.9])
    np.testing.assert_allclose(found, np.quantile(recruits * float(survival.prod()), [0.1, 0.5, 0.9]), rtol=0.02)


def test_an_interrupted_run_resumes_to_the_same_draws(small, posterior, tmp_path):
    def stop(done, _):
        if done >= 1500:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bsca.sample(small, compute=bsca.Compute(1, None, tmp_path, stop))
    resumed = bsca.sample(small, compute=bsca.Compute(2, None, tmp_path))
    assert "already saved" in resumed.notices[0]
    pd.testing.assert_frame_equal(resumed.table, posterior.table)


@pytest.mark.long
def test_short_chains_exit_1_and_are_not_projected_from(small, tmp_path):
    bsca.save(small, tmp_path, report=False)
    done = cli("sample", tmp_path, "--draws", 100, "--chains", 2, "--no-report")
    assert done.returncode == 1 and "Do not use" in done.stdout
    assert "chains are poor" in bsca.project(bsca.load(tmp_path)).warnings[-1]


@pytest.mark.long
def test_simulation_based_calibration(small):
    """Parameters drawn from their priors rank uniformly among the draws from data simulated with them."""
    fitted, ranks = solution_behind(small), []
    for number in range(100):
        random, problem = np.random.default_rng(number), fitted.problem
        truth = {
            Q: random.lognormal(np.log(0.02), np.sqrt(np.log1p(0.05**2))),
            SD: random.lognormal(np.log(0.3), np.sqrt(np.log1p(0.3**2))),
            SLOPE: random.normal(0.5, 0.05),
        }
        point = fitted.optimum.point._replace(theta=problem.theta(truth))
        data = simulate(Solution(problem, replace(fitted.optimum, point=point)), random)
        density = Density(Solution(data.fitted_by(problem), data.truth.optimum))
        sampler = Nuts(density.likelihood, density.whitening(density.mode()), 0.85)
        block = Chains(sampler, 1, number, "", bsca.Compute(1)).extend(100)
        sampled = density.problem  # laid out without the fit's spare years
        places = [sampled.positions[name] for name in truth]
        below = density.theta(block.theta[0], block.effects[0])[:, places] < sampled.theta(truth)[places]
        last_effect = sampled.effects(data.truth.effects_by_name)[-1]
        ranks.append([*below.mean(0), np.mean(block.effects[0, :, -1] < last_effect)])
    assert (stats.kstest(ranks, "uniform").pvalue > 0.01).all()
    np.testing.assert_allclose(np.std(ranks, axis=0), np.sqrt(1 / 12), rtol=0.15)


@pytest.mark.long
def test_asap3s_objective(tmp_path):
    done = cli("sample", EXAMPLE / "asap3_run036.toml", "--out", tmp_path)
    found = json.loads((tmp_path / "summary.json").read_text())["posterior"]
    assert done.returncode == 0 and found["max_r_hat"] < 1.01 and found["min_ess"] >= 400, done.stdout
    assert pd.read_csv(tmp_path / "posterior_comparison.csv").query("quantity == 'ssb'")["shift"].abs().max() < 1
