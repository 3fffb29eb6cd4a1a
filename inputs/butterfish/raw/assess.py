"""From simulated trips, tows and otoliths to a fit, beside the truth. Run simulate.py first."""

import pandas as pd

import butterfish_sca as bsca

catch = bsca.discards("trips.csv", "fleets.csv", landings="landings.csv").tables["catch"]
survey = bsca.survey_index("tows.csv", "strata.csv", lengths="tow_lengths.csv")
maturity = bsca.maturity("otoliths.csv").tables["maturity"]
found = bsca.length_weight("otoliths.csv").summary["length_weight"]

options = {"length_weight": (found["a"], found["b"]), "first_age": 1, "plus_group": 6}
landed = bsca.age_length_keys("port_otoliths.csv", "port_lengths.csv", **options).tables
surveyed = bsca.age_length_keys("otoliths.csv", survey.tables["survey_lengths"], **options).tables

data = {
    "stock": pd.DataFrame({"setting": ["spawning_time", "f_first_age", "f_last_age"], "value": [0, 4, 5]}),
    "surveys": pd.DataFrame({"survey": ["survey"], "month": [1]}),
    "natural_mortality": maturity.assign(**{f"age{age}": 0.4 for age in range(1, 7)}),
    "maturity": maturity,
    "spawning_weight": surveyed["index_weight"],
    "catch": catch,
    "catch_at_age": landed["catch_at_age"],
    "catch_weight": landed["catch_weight"],
    "index": survey.tables["index"],
    "index_at_age": surveyed["index_at_age"],
}
fit = bsca.fit({"name": "A simulated stock", "data": data, "fleets": {"fishery": {"sample_size": 200}}})
bsca.save(fit, "results", report=False)

truth = pd.read_csv("truth.csv", comment="#")
print(fit.timeseries[["year", "ssb", "f"]].merge(truth, on="year", suffixes=("", "_true")).round(2))
