"""What the report adds for a review panel, against independent arithmetic."""

import numpy as np
import pytest
from helpers import EXAMPLE, evaluated
from scipy.stats import multivariate_normal

import butterfish_sca as bsca
from butterfish_sca.fitting.tables.status import quadrant_table
from butterfish_sca.forms import compositions
from butterfish_sca.report.statement import statement


@pytest.mark.parametrize("rho", [-0.9, 0, 0.5])
@pytest.mark.parametrize("logs", [(0.1, -0.6), (-0.2, -0.9), (0.0, np.log(0.5))])
def test_the_quadrants_chances_are_those_of_a_bivariate_normal(rho, logs):
    covariance = [[0.09, 0.06 * rho], [0.06 * rho, 0.04]]
    errors = {"f": 0.3, "ssb": 0.2, "sum": np.sqrt(np.sum(covariance))}
    table = quadrant_table({"f": logs[0], "ssb": logs[1]}, errors, 0.5)
    f, ssb = multivariate_normal(logs, covariance, seed=1).rvs(400_000).T
    counted = [np.mean(((ssb < np.log(0.5)) == low) & ((f > 0) == high)) for low, high, _ in table.to_numpy()]
    np.testing.assert_allclose(table["probability"], counted, atol=0.003)


def test_survival_deviations_follow_from_the_tables_of_numbers_and_mortality(butterfish):
    def grid(name, column):
        return butterfish.tables[name].pivot(index="year", columns="age", values=column).to_numpy()

    numbers, z = grid("numbers_at_age", "numbers"), grid("mortality_at_age", "m1") + grid("mortality_at_age", "f")
    alive = (numbers * np.exp(-z))[:-1]
    expected = np.column_stack([alive[:, :-2], alive[:, -2:].sum(1)])
    np.testing.assert_allclose(grid("deviations", "deviation")[:, 1:], np.log(numbers[1:, 1:] / expected), atol=1e-9)
    assert butterfish.tables["deviations"]["year"].min() == 1990


@pytest.mark.parametrize("form", compositions.FORMS)
def test_the_error_of_mean_age_is_that_of_the_likelihoods_own_draws(form):
    model = evaluated({"composition": {"likelihood": form}})
    likelihood, ages = model.ages.stacks[0].likelihood, np.arange(5.0)
    shares, random = likelihood.shares(model.log_ages), np.random.default_rng(1)
    draws = np.array([likelihood.draw(np.asarray(shares), random) for _ in range(300)])
    used = likelihood.sample.used > 0
    spread = (draws @ ages)[:, used] / draws.sum(-1)[:, used]
    with np.errstate(all="ignore"):
        ratios = spread.std(0) / np.sqrt(likelihood.variance_of_mean(shares, ages)[used])
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


def test_the_statement_says_what_was_fitted(butterfish):
    text = " ".join(statement(butterfish))
    for words in (
        "ages 0 to 4+ in 1989-2019",
        "at every age",
        "correlated over years",
        "fixed for nefsc_fall_albatross",
    ):
        assert words in text


def test_age_axes_show_only_real_ages(butterfish):
    for name in ("at_age", "deviations", "selectivity", "fit_fishery"):
        axes = [a for each in bsca.figure(butterfish, name).axes for a in (each.xaxis, each.yaxis)]
        ticks = [axis.get_majorticklocs() for axis in axes if axis.get_label_text() == "Age"]
        ages = [1, 2, 3, 4] if name == "deviations" else [0, 1, 2, 3, 4]  # recruits have a panel of their own
        assert ticks and all(list(each) == ages for each in ticks)


def test_every_figure_can_be_shown_in_a_notebook(butterfish):
    figures = {name: bsca.figure(butterfish, name) for name in bsca.figure_names(butterfish)}
    assert all(each._repr_png_().startswith(b"\x89PNG") for each in figures.values())
    ssb = figures["timeseries"].axes[0]
    assert [float(each.get_text().replace(",", "")) for each in ssb.get_yticklabels()] == list(ssb.get_yticks())


def test_a_comparison_says_when_runs_end_in_different_years(butterfish):
    shorter = bsca.fit(EXAMPLE / "run.toml", {"years": [1989, 2018], "remove": ["reference_points"]})
    peeled = butterfish.including(bsca.retrospective(butterfish, 2, compute=bsca.Compute(1)))
    study = bsca.compare({"all": peeled, "shorter": shorter})
    assert "different years (2018-2019)" in study.warnings[0] and study.table["peels"].tolist() == [2, None]
    assert f"{butterfish.nll:.3f}" in str(study) and f"{butterfish.nll:.3f}" in study._repr_html_()
