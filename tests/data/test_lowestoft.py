"""Lowestoft files as analysts keep them, on a made-up stock; and a younger plus group."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, SIMULATED, evaluated, needs_shared, tables_of

import butterfish_sca as bsca
from butterfish_sca.config.defaults import with_lowestoft_defaults
from butterfish_sca.config.run import open_run
from butterfish_sca.data.files import open_file
from butterfish_sca.data.read import read_stock
from butterfish_sca.management.reference_points import per_recruit

AGES = list("123456")


def read(folder, **options):
    return read_stock(*open_file(folder), **options)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def model(folder, **settings):
    return evaluated(source=with_lowestoft_defaults(open_run({"data": folder, "f_ages": [2, 3], **settings})).settings)


def test_the_plain_files(lowestoft):
    stock = read(lowestoft)
    assert stock.ages == [1, 2, 3] and stock.spawning_time == 0.25 and stock.surveys[0].month == 7
    np.testing.assert_allclose(stock.fleets[0].catch.total, [100 + 100 + 30, 90 + 120 + 36, 80 + 140 + 42])
    np.testing.assert_allclose(stock.surveys[0].index.total, [np.nan, 15, 8])
    np.testing.assert_allclose(stock.natural_mortality, [[0.5, 0.3, 0.2]] * 3)
    notices = " ".join(bsca.check(lowestoft).notices)
    assert all(text in notices for text in ("cv = 0.1", "sample_size = 50", "by age", 'random = "all"'))


def test_a_run_file_that_gives_its_errors_keeps_its_model(lowestoft):
    given = {"cv": 0.2, "sample_size": 50}
    fleet = given | {"selectivity": {"fixed": {"slope": 0.5}}}
    found = model(lowestoft, fleets={"fishery": fleet}, surveys={"North Sea Q3": given})
    assert found.values["selectivity.fishery.slope"] == pytest.approx(0.5) and "recruitment.2002" in found.values
    assert not any(name.startswith(("dispersion", "cv_scale")) for name in found.values)


def test_other_names_and_an_open_choice(lowestoft):
    expected = read(lowestoft).fleets[0].catch.total
    for old, new in {"cn": "COD_canum.txt", "cw": "weca.txt", "nm": "cod-NM.dat", "survey": "fleet.txt"}.items():
        (lowestoft / f"{old}.dat").rename(lowestoft / new)
    (lowestoft / "canum_old.txt").write_text("of no use")
    with pytest.raises(bsca.InputError, match=r"COD_canum.txt and canum_old.txt.*lowestoft.catch = "):
        read(lowestoft)
    np.testing.assert_array_equal(read(lowestoft, lowestoft={"catch": "COD_canum.txt"}).fleets[0].catch.total, expected)
    (lowestoft / "index.txt").write_text("A stock\n1\ncod_canum.txt\nweca.txt\n")
    np.testing.assert_array_equal(read(lowestoft).fleets[0].catch.total, expected)


def test_surveys_of_any_ages_to_the_end_of_the_file(lowestoft):
    edit(lowestoft / "survey.dat", "101", "666")
    more = (
        "Old\n2001 2001\n1 1 0 0\n2 5\n2 8 6 4 -1 99 #2001\nYoung\n2001 2001\n1 1 0 0\n1 1\n1 5\nSSB\n2001 2001\n1 1 "
        "0 0\n-1 -1\n1 7\n"
    )
    edit(lowestoft / "survey.dat", "1 5 3\n", f"1 5 3\n{more}")
    _, old, _, biomass = read(lowestoft).surveys
    assert old.index.at_age[0, 1:].tolist() == [4, 5] and biomass.total_in_weight and biomass.index.total[0] == 7
    found = model(lowestoft)
    assert not [p for p in found.problem.free if p.name.startswith(("selectivity.Young", "selectivity.SSB"))]
    mature = found.numbers[0] @ (np.array([0, 0.5, 1]) * [1, 2, 3])
    assert np.exp(found.log_totals[-1, 0]) == pytest.approx(found.values["q.SSB"] * mature)


def test_a_year_with_an_age_missing_is_fitted_over_the_others(lowestoft, tmp_path):
    edit(lowestoft / "cn.dat", "90 60 12", "90 60 -1")
    found = model(lowestoft)
    rates = found.population.mortality
    caught = (found.numbers * rates.f / rates.z * (1 - np.exp(-rates.z)))[1]
    assert np.exp([found.totals.log_observed[0, 1], found.log_totals[0, 1]]) == pytest.approx(
        [210, caught[:2] @ [1, 2]]
    )
    shares = found.ages.shares(found.log_ages)[0, 1]
    np.testing.assert_allclose(shares, np.append(caught[:2] / caught[:2].sum(), 0))
    assert np.exp(found.reported.log.catch[1]) == pytest.approx(caught @ [1, 2, 3])
    assert np.isnan(read(lowestoft, as_version_1=True).fleets[0].catch.total[1])
    bsca.convert(lowestoft, tmp_path / "tables")
    assert not read(tmp_path / "tables").missing_ages_are_zero


def test_shares_of_f_and_m_before_spawning(lowestoft, tmp_path):
    edit(lowestoft / "pf.dat", "3\n0.25", "2\n0.1 0.2 0.6")
    edit(lowestoft / "pm.dat", "3\n0.25", "5\n0.3\n0.4\n0.8")
    found, of_f, of_m = model(lowestoft), np.array([0.1, 0.2, 0.6]), np.array([[0.3], [0.4], [0.8]])
    rates, fecundity = found.population.mortality, np.array([0, 1, 3])
    np.testing.assert_allclose(
        found.population.ssb, found.numbers * np.exp(-of_f * rates.f - of_m * rates.m1) @ fecundity
    )
    mean = per_recruit.averages(found.stock, found.population)
    z = mean.m1 + 0.4 * mean.pattern
    numbers = np.array([1, np.exp(-z[0]), np.exp(-z[:2].sum()) / (1 - np.exp(-z[2]))])
    expected = numbers * np.exp(-of_f * 0.4 * mean.pattern - 0.5 * mean.m1) @ fecundity
    assert mean.spawners_per_recruit(0.4) == pytest.approx(expected)
    bsca.convert(lowestoft, tmp_path / "tables")
    np.testing.assert_array_equal(read(tmp_path / "tables").before_spawning, read(lowestoft).before_spawning)


def test_a_younger_plus_group_keeps_each_years_catch_in_weight():
    run = SIMULATED / "weighted_f" / "run.toml"
    fleet, data = evaluated({"plus_group": 4}, source=run).specification.inputs.stock.fleets[0], tables_of(run)
    numbers, weight = (
        data[name].query("fleet == 'trawl'")[AGES].to_numpy() for name in ("catch_at_age", "catch_weight")
    )
    np.testing.assert_allclose(fleet.catch.at_age[:, -1], numbers[:, 3:].sum(1))
    np.testing.assert_allclose((fleet.catch.at_age * fleet.catch.weight).sum(1), (numbers * weight).sum(1))


@needs_shared
@pytest.mark.parametrize("run", sorted(SHARED.glob("cases/lowestoft/*/run.toml")), ids=lambda run: run.parent.name)
def test_real_folders_are_read_with_only_their_f_ages(run):
    bare = bsca.check({"data": run.parent / "data", "f_ages": tomllib.loads(run.read_text())["f_ages"]})
    assert not bare.warnings and bare.table.equals(bsca.check(run).table)


def with_header(folder, name, code, body):
    (folder / name).write_text(f"A made-up stock\n1 {code}\n2001 2003\n1 3\n{body}\n")


def converted(folder, out, **settings):
    bsca.convert({"data": folder, "f_ages": [1, 3], **settings}, out)
    return {name: pd.read_csv(out / f"{name}.csv") for name in ("catch", "catch_at_age", "index")}


def test_landings_and_discards_are_known_by_their_codes_and_added(lowestoft, tmp_path):
    with_header(lowestoft, "thrown.txt", 22, "2\n20 10 0")
    with_header(lowestoft, "thrown_kg.txt", 23, "2\n0.5 1 0")
    landed, with_discards = 100 * 1 + 50 * 2 + 10 * 3, 100 * 1 + 50 * 2 + 10 * 3 + 20 * 0.5 + 10 * 1
    assert converted(lowestoft, tmp_path / "whole")["catch"]["catch"][0] == landed  # cn.dat is the whole catch
    chosen = converted(lowestoft, tmp_path / "chosen", lowestoft={"discards": "thrown.txt"})
    assert chosen["catch"]["catch"][0] == pytest.approx(with_discards)

    (lowestoft / "cn.dat").rename(lowestoft / "lanum.txt")
    tables = converted(lowestoft, tmp_path / "added")
    assert tables["catch"]["catch"][0] == pytest.approx(with_discards)
    assert tables["catch_at_age"].iloc[0, 2:].tolist() == [120, 60, 10]

    with_header(lowestoft, "all.txt", 25, "2\n1 1 1")
    assert converted(lowestoft, tmp_path / "total")["catch"]["catch"][0] == 1 + 2 + 3


def test_a_surveys_column_of_years_is_not_its_effort(lowestoft, tmp_path):
    expected = converted(lowestoft, tmp_path / "plain")["index"]
    survey = lowestoft / "survey.dat"
    survey.write_text(survey.read_text().replace("\n2 20 10\n1 5 3", "\n2002 2 20 10\n2003 1 5 3"))
    pd.testing.assert_frame_equal(converted(lowestoft, tmp_path / "years")["index"], expected)
    survey.write_text(survey.read_text().replace("2002 2 20", "2002 20").replace("2003 1 5", "2003 5"))
    with pytest.raises(bsca.InputError, match="first column holds the years"):
        converted(lowestoft, tmp_path / "no_effort")


def test_landings_take_their_own_weights_and_older_discards_join_the_plus_group(lowestoft, tmp_path):
    (lowestoft / "cn.dat").rename(lowestoft / "codLN.txt")
    with_header(lowestoft, "codLN.txt", 2, "2\n100 50 10")
    with_header(lowestoft, "cw.dat", 26, "2\n9 9 9")
    with_header(lowestoft, "landed_kg.txt", 3, "2\n1 2 3")
    for name, code, values in (("thrown.txt", 22, "20 10 0 4"), ("thrown_kg.txt", 23, "0.5 1 0 5")):
        (lowestoft / name).write_text(f"A made-up stock\n1 {code}\n2001 2003\n1 4\n2\n{values}\n")
    tables = converted(lowestoft, tmp_path / "out")
    assert tables["catch"]["catch"][0] == pytest.approx(100 * 1 + 50 * 2 + 10 * 3 + 20 * 0.5 + 10 * 1 + 4 * 5)
    assert tables["catch_at_age"].iloc[0, 2:].tolist() == [120, 60, 14]
