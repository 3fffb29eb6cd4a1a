"""Each seam takes a part that the package doesn't have. The stock is simulated."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from helpers import SIMULATED, evaluated, solution_behind
from scipy import stats

import butterfish_sca as bsca
from butterfish_sca.config.edits import edited_inputs
from butterfish_sca.config.run import open_run
from butterfish_sca.methods import registry
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.methods.method import Assessment, Method, StockEstimates
from butterfish_sca.methods.state_space.objective import StateSpace
from butterfish_sca.observations.base import Component
from butterfish_sca.observations.covariates import CovariateObservations
from butterfish_sca.population.fishing import FAtAge
from butterfish_sca.results.fit import Origin
from butterfish_sca.runtime import compile_cache

RUN = SIMULATED / "weighted_f" / "run.toml"
N_YEARS, N_AGES = 20, 6
ONE_CORE = bsca.Compute(1)


@dataclass(frozen=True)
class LarvalCount(CovariateObservations):
    """Log recruitment, seen with a normal error."""

    def predict(self, truth):
        return truth.log_numbers[:, 0]

    def components(self, context):
        return [Component(99, "larvae")]


def test_a_new_observation_joins_the_likelihood(monkeypatch):
    before = evaluated(source=RUN)
    seen = np.linspace(8, 10, N_YEARS)
    larvae = LarvalCount(0, 0, 1.0, seen, sd=np.full(N_YEARS, 0.3), used=np.ones(N_YEARS))
    usual = StateSpace.observations
    monkeypatch.setattr(StateSpace, "observations", lambda self, context: [*usual(self, context), larvae])
    after = evaluated(source=RUN)
    added = after.stock.data_nll(after.population) - before.stock.data_nll(before.population)
    assert added == pytest.approx(-stats.norm(np.log(after.numbers[:, 0]), 0.3).logpdf(seen).sum())


@dataclass(frozen=True)
class GivenF(FAtAge):
    f: np.ndarray  # [fleets, years, ages]

    def caught(self, selectivity, covariates, years):
        return self.f[:, : len(years)]


def test_f_at_age_need_not_be_separable(monkeypatch):
    n_fleets = evaluated(source=RUN).stock.fishing.n_fleets
    f = np.random.default_rng(1).uniform(0.05, 0.5, (n_fleets, N_YEARS, N_AGES))
    monkeypatch.setattr(StateSpace, "f_at_age", lambda self, context: GivenF(f))
    model = evaluated(source=RUN)
    z = model.population.mortality.m1 + f.sum(0)
    catch = (model.numbers * f / z * (1 - np.exp(-z)) * model.stock.fishing.weight).sum(-1)
    np.testing.assert_allclose(np.exp(model.log_totals[:n_fleets]), catch)
    np.testing.assert_allclose(np.exp(model.reported.log.catch), catch.sum(0))


@dataclass
class ScaledCatch(Assessment):
    """A toy: F is one number, which depends on how many years there are, and SSB is the catch over it."""

    years: np.ndarray
    catch: np.ndarray
    converged: bool = True

    @property
    def stocks(self):
        f = np.full(len(self.years), 1 / len(self.years))
        return [StockEstimates(self.years, {"ssb": self.catch / f, "f": f, "recruitment": self.catch}, f > 0)]

    def refit(self, inputs=None, *, last_year=None, room_for=0):
        is_kept = self.years <= last_year
        return replace(self, years=self.years[is_kept], catch=self.catch[is_kept])


class ScaledCatchMethod(Method):
    def check(self, run):
        return bsca.Study("check")

    def restore(self, run, estimates, summary, device):
        stock = edited_inputs(run)[0].stock
        return ScaledCatch(stock.years, stock.fleets[0].catch.total)

    def fit(self, run, optimizer, device):
        (stock,) = self.restore(run, {}, {}, device).stocks
        series = pd.DataFrame({"year": stock.years, **stock.series})
        summary = {
            "name": "Toy",
            "model": "scaled catch",
            "converged": True,
            "units": run.config.units.model_dump(),
            "versions": {"butterfish-sca": bsca.__version__},
            "checksums": run.files.checksums(),
            "status": {"year": int(stock.years[-1]), "ssb": series["ssb"].iloc[-1], "f": series["f"].iloc[-1]},
        }
        return bsca.Fit(bsca.Study("fit", {"timeseries": series}, summary), Origin(run, {"parameters": {}}))


def test_a_new_method_gets_saving_peels_a_report_and_refusals(monkeypatch, tmp_path):
    usual = bsca.fit(RUN, studies=False)
    monkeypatch.setitem(registry.METHODS, "state-space", ScaledCatchMethod())
    bsca.save(bsca.fit(RUN, studies=False), tmp_path)
    toy = bsca.load(tmp_path)
    peels = bsca.retrospective(toy, 2, compute=ONE_CORE)
    assert peels.summary["mohns_rho"]["ssb"] == pytest.approx(np.mean([19 / 20, 18 / 20]) - 1)
    bsca.save(peels, tmp_path)
    assert (tmp_path / "figures" / "retrospective.png").exists()
    assert bsca.compare({"toy": toy, "usual": usual}).table["ssb"].notna().all()
    with pytest.raises(bsca.InputError, match=r"has no such study\. It has these: history, retrospective"):
        bsca.jitter(toy)


def test_refits_on_a_growing_series_compile_once_and_equal_new_fits(monkeypatch):
    def until(last_year):
        return {"years": [2001, last_year], "parameters": {"search": False}}

    def inputs(last_year):
        return [stock.inputs for stock in prepare(open_run(RUN).changed(until(last_year))).stocks]

    expected = solution_behind(bsca.fit(RUN, until(2020), studies=False))
    assessment = base_run(bsca.fit(RUN, until(2014), studies=False)).assessment.refit(room_for=N_YEARS)
    assert assessment.stocks[0].years[-1] == 2014

    prepare_program = compile_cache.Program.prepare
    names = set()

    def noting_the_name(program, *arguments):
        names.add(program.name)
        return prepare_program(program, *arguments)

    monkeypatch.setattr(compile_cache.Program, "prepare", noting_the_name)
    for last_year in (2016, 2018, 2020):
        assessment = assessment.refit(inputs(last_year))
        ssb = assessment.stocks[0].series["ssb"]
    assert len({name.split()[-1] for name in names}) == 1  # the structure's digest
    np.testing.assert_allclose(ssb, expected.populations[0].ssb, rtol=1e-4)
