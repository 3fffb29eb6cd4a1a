import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, cli, problem
from scipy import integrate, stats

import butterfish_sca as bsca

HEADER = "predator,group,year,season,prey_g,temperature_c,abundance"
MEANS = f"""{HEADER}
hake,teleost,2000,spring,2,5,1e6
hake,teleost,2000,fall,3,10,1e6
skate,Elasmobranch,2000,spring,0,5,2e6
skate,elasmobranch,2000,fall,4,10,2e6
"""


def written(tmp_path, text, name="in.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_consumption_in_closed_form(tmp_path):
    hake, skate = 24 * 0.004 * 182.5 * (2 * np.exp(0.575) + 3 * np.exp(1.15)), 24 * 0.002 * 182.5 * 4 * np.exp(1.15) * 2
    study = bsca.consumption(written(tmp_path, MEANS))
    assert study.table["consumption_mt"][0] == pytest.approx(hake + skate) and not study.warnings
    assert study.tables["consumption_by_predator"]["consumption_mt"].tolist() == pytest.approx([hake, skate])
    other = bsca.consumption(tmp_path / "in.csv", alpha_teleost=0.01, alpha_elasmobranch=0.02, beta=0, exponent=0.5)
    assert other.table["consumption_mt"][0] == pytest.approx(24 * 182.5 * (0.01 * (2**0.5 + 3**0.5) + 0.02 * 2 * 2))


def test_gamma_draws_match_their_moments(tmp_path):
    path = written(
        tmp_path,
        f"{HEADER},prey_g_sd,abundance_sd\nhake,teleost,2000,spring,2,5,1e6,0.8,3e5\nhake,teleost,2000,fall,2,5,1e6,0.8,3e5\n",
    )
    row = bsca.consumption(path, alpha_cv=0.2, draws=100_000).table.iloc[0]
    assert row["mean"] == pytest.approx(row["consumption_mt"], rel=0.01)
    assert row["cv"] == pytest.approx(np.sqrt((1 + 0.4**2 / 2) * (1 + 0.3**2) - 1), rel=0.02)
    assert row["scale_cv"] == pytest.approx(0.2, rel=0.02)  # α's error is the same in every year
    shared = bsca.consumption(path, beta_cv=0.1, catchability_cv=0.4, draws=100_000).table.iloc[0]
    assert shared["cv"] == pytest.approx(row["cv"], rel=0.02)
    assert shared["scale_cv"] == pytest.approx(np.sqrt((1 + 0.4**2) * (1 + (5 * 0.0115) ** 2) - 1), rel=0.02)
    pd.testing.assert_frame_equal(bsca.consumption(path).table, bsca.consumption(path).table)


def test_an_unsampled_season_is_missing_not_zero(tmp_path):
    path = written(tmp_path, MEANS + "hake,teleost,2002,fall,3,10,1e6\nhake,teleost,2002,spring,NA,,\n")
    study = bsca.consumption(path)
    assert study.table["complete"].tolist() == [True, False, False] and np.isnan(study.table["consumption_mt"][1])
    assert study.table["missing"][2] == "hake spring; skate fall; skate spring" and "2001-2002" in study.warnings[0]
    assert bsca.consumption(path, complete_only=True).table["consumption_mt"].isna().tolist() == [False, True, True]


def test_many_prey(tmp_path):
    rows = [
        f"cod,teleost,2000,{season},{g},0,1e6,{prey},500"
        for season in ("spring", "fall")
        for prey, g in (("sprat", 3), ("krill", 1))
    ]
    study = bsca.consumption(written(tmp_path, "\n".join([f"{HEADER},prey,predator_weight_g", *rows])), prey="sprat")
    per_gram = 24 * 0.004 * 365
    assert study.table["consumption_mt"][0] == pytest.approx(3 * per_gram)
    assert study.tables["diet_matrix"]["share"].tolist() == pytest.approx([0.25, 0.75])
    assert study.tables["consumption_to_biomass"]["ratio"][0] == pytest.approx(4 * per_gram / 500)
    assert study.tables["removals_by_prey"]["consumption_mt"].tolist() == pytest.approx([per_gram, 3 * per_gram])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fall,3,", "fall,-3,", "line 3, column 'prey_g': -3 is negative"),
        ("Elasmobranch", "seal", "line 4, column 'group'"),
        ("fall,4,10", "fall,4,", "line 5, column 'temperature_c'"),
        ("fall,4", "winter,4", "line 5, column 'season'"),
    ],
)
def test_bad_rows_are_named(tmp_path, old, new, message):
    done = cli("consumption", written(tmp_path, MEANS.replace(old, new)), "--out", tmp_path / "out")
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr


def test_the_cluster_mean_by_hand(tmp_path):
    rows = [
        "1,a,30,6,sprat,4",
        "1,a,30,6,krill,9",
        "1,b,30,6,,0",
        "1,c,40,2,sprat,10",
        "2,a,30,24,sprat,1",
        "2,b,10,50,sprat,99",
    ]
    stomachs = written(
        tmp_path,
        "\n".join(
            [
                "tow,stomach,length_cm,number_at_length,prey,prey_g,predator,year,season",
                *(f"{row},cod,2000,fall" for row in rows),
            ]
        ),
    )
    predators = written(
        tmp_path,
        "predator,group,year,season,temperature_c,abundance,min_length_cm\ncod,teleost,2000,fall,8,1e6,20\n",
        "p.csv",
    )
    sprat = bsca.stomach_means(stomachs, predators, min_stomachs=4).table.set_index("prey").loc["sprat"]
    # The tows' means are (6·2 + 2·10)/8 = 4 and 1, with 8 and 24 fish.
    assert sprat["prey_g"] == pytest.approx(1.75) and sprat["stomachs"] == 4
    assert sprat["prey_g_sd"] == pytest.approx(np.sqrt((8**2 * 2.25**2 + 24**2 * 0.75**2) / (2 * 16**2)))
    too_few = bsca.stomach_means(stomachs, predators)
    assert too_few.table["prey_g"].isna().all() and "missing, not zero" in too_few.warnings[0]
    assert too_few.tables["diversity"]["diversity"].iloc[-1] == pytest.approx(stats.entropy([15, 9]))


def test_stomachs_to_consumption_to_a_predator_fleet(example):
    folder = example / "simulated"
    bsca.save(bsca.stomach_means(folder / "stomachs.csv", folder / "predators.csv"), folder / "estimated")
    bsca.save(bsca.consumption(folder / "estimated" / "means.csv", prey="butterfish"), folder / "estimated")
    model = problem(source=folder / "run.toml")
    assert model.stocks[0].samples.has_total[1].all() and any(
        "2017 lacks some predator-seasons" in text for text in model.run.files.notices
    )
    assert {path.stem for path in folder.glob("estimated/figures/*")} == {"diversity", "consumption", "diet_matrix"}


GROWTH = {"l_infinity": 21.7, "k": 0.387, "t0": -1.46, "log_a": -10.8534, "b": 3.001, "first_age": 0, "last_age": 4}


def test_the_papers_figures():
    study = bsca.prey_ages(
        EXAMPLE / "predation" / "prey_lengths.csv",
        consumption=EXAMPLE / "predation" / "consumption.csv",
        mortality=1.278,
        **GROWTH,
    )
    assert (
        round(study.summary["mean_consumption_mt"]) == 3327
        and round(study.summary["mean_by_length_mt"]["4.5-10.5 cm"]) == 1947
    )
    for name in ("prey_weight", "prey_ages"):
        np.testing.assert_allclose(study.tables[name], pd.read_csv(EXAMPLE / "predation" / f"{name}.csv"))
    assert (
        bsca.figure(study, "prey_at_age").axes[1].lines[0].get_ydata()[0] < 0.5 * 0.03
    )  # far lighter than age 0 in the catch


def test_prey_ages_by_integration(tmp_path):
    table = bsca.prey_ages(written(tmp_path, "min_cm,max_cm,share\n10,15,1\n"), **GROWTH).table
    edge = 21.7 * (1 - np.exp(-0.387 * 2.46))
    assert table["share_of_numbers"].tolist() == pytest.approx([(edge - 10) / 5, (15 - edge) / 5, 0, 0, 0])
    assert table["weight_kg"][0] == pytest.approx(
        integrate.quad(lambda cm: np.exp(-10.8534) * cm**3.001, 10, edge)[0] / (edge - 10)
    )


def test_a_wide_length_class_is_shared_as_a_steady_stocks_numbers_are(tmp_path):
    path = written(tmp_path, "min_cm,max_cm,share\n13.324,25,1\n")  # from age 1 on
    shares = bsca.prey_ages(path, mortality=0.9, **GROWTH).table["share_of_numbers"]
    assert shares[1:].tolist() == pytest.approx(-np.diff([*np.exp(-0.9 * np.arange(4)), 0]), abs=1e-3)
    assert "rises with age" in bsca.prey_ages(path, **GROWTH).warnings[0]


def survey(tmp_path):
    rows = [
        f"{name},{2000 + n},{50 if n == 7 else 2},{100 if (name, n) == ('cod', 7) else 4},1000,0.05,piscivore"
        for name in ("cod", "ray")
        for n in range(15)
    ]
    return written(
        tmp_path, "\n".join(["predator,year,number_per_tow,kg_per_tow,survey_area_km2,tow_area_km2,guild", *rows])
    )


def test_swept_area_outliers_and_production(tmp_path):
    study = bsca.predator_abundance(survey(tmp_path), q=0.5)
    assert study.table["abundance"][0] == 2 * 1000 / 0.05 / 0.5
    assert study.table.query("outlier")[["predator", "year"]].to_numpy().tolist() == [["cod", 2007]]
    assert study.tables["abundance_means"]["production_mt"][0] == pytest.approx(0.55 * 160)
    assert len(bsca.figure(study).axes) == 2


@pytest.mark.long
def test_the_catchability_posterior_matches_quadrature(tmp_path):
    observed = [0.3, 0.4, 0.35, 0.5]
    study = bsca.predator_abundance(
        survey(tmp_path),
        catchability=written(tmp_path, "predator,q\n" + "".join(f"cod,{q}\n" for q in observed), "q.csv"),
        draws=2000,
    )
    shape, rate = np.meshgrid(np.linspace(0.5, 14, 300), np.linspace(2, 80, 300))
    prior = stats.gamma(16, scale=1 / 4).pdf(shape) * stats.gamma(16, scale=1 / 0.58).pdf(rate)
    posterior = prior * np.prod([stats.gamma(shape, scale=1 / rate).pdf(q) for q in observed], axis=0)
    expected = [np.average(shape / rate, weights=weights) for weights in (posterior, prior)]
    assert study.tables["survey_catchability"]["q"].tolist() == pytest.approx(expected, rel=0.03)
    assert study.summary["converged"] and study.summary["max_r_hat"] < 1.01
    inverse = [np.average(rate / (shape - 1), weights=weights * (shape > 1.2)) for weights in (posterior, prior)]
    first = study.table.query("year == 2000")["abundance"] / (2 * 1000 / 0.05)
    assert first.tolist() == pytest.approx(inverse, rel=0.015) and 10.2 <= round(first.iloc[1], 1) <= 10.4


@pytest.mark.long
def test_conns_model_recovers_the_trend_and_feeds_a_run(tmp_path, example):
    random, years = np.random.default_rng(0), np.arange(1990, 2020)
    trend = random.normal(0, 0.8, 30)
    process = {"a": 0.1, "b": 0.2, "c": 0.3, "d": 0.9}
    tables = [
        pd.DataFrame(
            {"survey": name, "year": years, "index": 10**n * np.exp(random.normal(trend, np.hypot(sd, 0.2))), "cv": 0.2}
        )
        for n, (name, sd) in enumerate(process.items())
    ]
    pd.concat(tables).iloc[3:].to_csv(tmp_path / "in.csv", index=False)
    study = bsca.combine_indices(tmp_path / "in.csv", name="yoy")
    errors = np.log(study.table["index"]) - (trend - trend.mean())
    assert study.summary["converged"] and errors.std() < 0.22 and 0.6 < (errors / study.table["cv"]).std() < 1.4
    assert study.tables["combined_index_mcmc"].query("parameter == 'process_sd'")["mean"].tolist() == pytest.approx(
        list(process.values()), abs=0.2
    )
    index = example / "data" / "index.csv"
    pd.concat([pd.read_csv(index), study.table.iloc[:, :4]]).to_csv(index, index=False)
    with (example / "data" / "surveys.csv").open("a") as file:
        file.write("yoy,10,numbers,numbers,0,0,,yes,no\n")
    assert "q.yoy" in problem(source=example / "run.toml").parameters
    assert bsca.figure(study).axes
