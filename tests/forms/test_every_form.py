"""What any registered form must satisfy. A new form is tested here without a line being added."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import at_start
from scipy import stats

from butterfish_sca.forms import compositions, processes, recruitment, selectivity
from butterfish_sca.forms.parameters import Estimated
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.numerics import tree
from butterfish_sca.observations.compositions import sample_of

SHARES, DRAWS = np.array([0.15, 0.35, 0.3, 0.2]), 6000


@pytest.mark.parametrize("form", selectivity.FORMS.values())
def test_selectivity_lies_in_range_and_has_slopes_throughout_its_bounds(form):
    coefficients = form.coefficients(range(2, 10))
    low, high = np.array([each.bounds for each in coefficients]).T
    values = np.array(
        [[c.default for c in coefficients], low, high, *np.random.default_rng(0).uniform(low, high, (20, len(low)))]
    )
    curves = form.curve(values, 8)
    assert curves.shape == (23, 8) and (curves >= 0).all() and (curves <= 1).all()
    assert form.one_for_each_age or np.allclose(curves.max(1), 1)
    slopes = jax.jit(jax.vmap(jax.jacfwd(lambda each: form.curve(each, 8))))(values)
    assert np.isfinite(slopes).all() and np.abs(slopes[0]).max(0).min() > 0


@pytest.mark.parametrize("name", recruitment.CURVES)
def test_a_curves_equilibrium_replaces_itself(name):
    curve = at_start(recruitment.FORMS[name].declare(recruits=1e6, spawners=2e4))
    assert np.exp(curve.log_recruits(np.array(2e4))) == pytest.approx(1e6, rel=0.05)
    for per_recruit in (0.022, 0.05, 0.4):
        recruits = curve.equilibrium(np.array(per_recruit))
        assert np.exp(curve.log_recruits(recruits * per_recruit)) == pytest.approx(recruits)
        assert StockRecruit.equilibrium(curve, np.array(per_recruit)) == pytest.approx(recruits)
    for starved in (1e-5, 1e-3, 5e-3):
        assert curve.equilibrium(np.array(starved)) <= 0 == StockRecruit.equilibrium(curve, np.array(starved))


@pytest.mark.parametrize("form", processes.FORMS.values())
def test_a_processs_density_is_that_of_its_sampler(form):
    process = tree.mapped(lambda value: value + 0.4, at_start(form.of_series("x", 0.7, 1.0)))
    loadings = np.array([process.generate(normals.reshape(5, 2)).ravel() for normals in np.eye(10)])
    x = np.random.default_rng(0).normal(size=(5, 2))
    assert process.nll(x) == pytest.approx(-stats.multivariate_normal(cov=loadings.T @ loadings).logpdf(x.ravel()))
    whole = process.generate(x)
    np.testing.assert_allclose(process.generate(x[3:], whole[2]), whole[3:])


def declared(form, proportions):
    cells, size = np.ones(proportions.shape, bool), np.full(proportions.shape[:2], 60.0)
    counts = SimpleNamespace(
        proportions=proportions, cells=cells, possible=cells, size=size, is_single=np.array([False])
    )
    return form.declare(sample_of(form, counts, [0]), ["survey"])


@pytest.fixture(params=compositions.FORMS.values(), ids=compositions.FORMS)
def own_draws(request):
    """A likelihood whose years hold its own draws, and the true shares."""
    shares = np.tile(SHARES, (1, DRAWS, 1))
    truth = declared(request.param, shares)
    drawn = at_start(truth).draw(shares, np.random.default_rng(0))
    return declared(request.param, drawn / drawn.sum(-1, keepdims=True)), shares


def by_year(likelihood, shares):
    return (likelihood.misfit(np.log(shares)).sum(-1) + likelihood.constant)[0]


def test_a_compositions_density_is_that_of_its_sampler(own_draws):
    """Under the sampler, any other values' likelihood ratio has a mean of 1 only if the density is the sampler's."""
    form, shares = own_draws
    true = at_start(form)
    others = [(true, shares * np.exp(0.1 * step)) for step in np.eye(4)]
    for changed in tree.found(form, Estimated):
        others.append((at_start(form, {changed.cells.flat[0].name: 0.1}), shares))
    for other, other_shares in others:
        ratios = np.exp(by_year(true, shares) - by_year(other, other_shares))
        assert 0.02 < ratios.std() < 0.6 and abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


@pytest.mark.parametrize("form", compositions.FORMS.values())
def test_a_compositions_density_sums_to_one(form):
    """Over three ages: all counts, or a fine grid of the proportions."""
    steps = 60 if form.of_counts else 400
    first, second = np.triu_indices(steps + 1)
    points = np.column_stack([first, second - first, steps - second]) / steps
    points = points if form.of_counts else points[points.all(1)]
    density = np.exp(-by_year(at_start(declared(form, points[None])), np.tile([0.3, 0.3, 0.4], (1, len(points), 1))))
    assert density.sum() / (1 if form.of_counts else steps**2) == pytest.approx(1, abs=1e-3)


def test_a_compositions_variance_is_that_of_its_sampler(own_draws):
    form, shares = own_draws
    likelihood = at_start(form)
    residuals = (likelihood.errors(shares) / np.sqrt(likelihood.variance(shares)))[0]
    np.testing.assert_allclose(residuals.mean(0), 0, atol=0.06)
    np.testing.assert_allclose(residuals.std(0), 1, atol=0.04)


def test_a_compositions_conditionals_make_independent_normals(own_draws):
    form, shares = own_draws
    likelihood, random, rows = at_start(form), np.random.default_rng(1), []
    signals = likelihood.signals(np.log(shares))[0]
    for year in range(1200):
        rows.append([])
        for age, probabilities in likelihood.conditionals(0, year, np.arange(3), SHARES):
            if probabilities is None:
                rows[-1].append(signals[year, age])
            else:
                below, at = probabilities(1 / (1 + np.exp(-signals[year, age, None])))
                rows[-1].append(stats.norm.ppf(below[0] + likelihood.of_counts * random.uniform() * at[0]))
    np.testing.assert_allclose(np.mean(rows, axis=0), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(np.transpose(rows)), np.eye(3), atol=0.13)
