"""Fits side by side. Nothing is refitted, so this needs no JAX. What a fit's method doesn't give is left empty."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError
from butterfish_sca.results.criteria import BY_COUNCIL, BY_SPR, columns_of
from butterfish_sca.results.fit import Fit, Study, joined, origin, overfished_below
from butterfish_sca.results.shown import leaves_out_discards

SERIES = "^(year|(ssb|f|recruitment|m2)(_lower|_upper)?)$"  # the columns of comparison_timeseries.csv


def compare(fits: Mapping[str, Fit]) -> Study:
    """Convergence, AIC, rho and status by run, and their series.

    `delta_aic` is given only within an `aic_group`: converged state-space fits of the same observations under the
    same composition likelihoods and priors. Restricted likelihoods must also have the same fixed effects.

    `fits` has each run's Fit by its name.
    """
    if not isinstance(fits, Mapping):
        raise InputError('compare: give the fits by name, as in {"base": first, "other": second}')
    if not any(fit.stocks for fit in fits.values()):
        return _of_one_stock(fits)

    fits_by_stock: dict[str, dict[str, Fit]] = {}
    for name, fit in fits.items():
        if not fit.stocks:
            remedy = "To compare it with a joint fit, give that stock's own: stocks/NAME"
            raise InputError(f"{name} is of one stock. {remedy}")
        for stock, stock_fit in fit.stocks.items():
            fits_by_stock.setdefault(stock, {})[name] = stock_fit
    by_stock = {stock: _of_one_stock(its_fits) for stock, its_fits in fits_by_stock.items()}
    study = joined("comparison", by_stock, ("comparison", "comparison_timeseries", "advice"))
    return replace(study, summary={**study.summary, **_overview(fits)})


def _of_one_stock(fits: Mapping[str, Fit]) -> Study:
    table = _comparison_table(fits)
    warnings = []
    last_years = table["year"][table["converged"]].unique() if fits else []
    if len(last_years) > 1:
        warnings.append(f"The runs end in different years ({spans(last_years)}), and each one's status is of its own.")
    for name, fit in fits.items():
        if fit.converged:
            warnings += [f"Run {name}: {text}" for text in fit.warnings]
        else:
            warnings.append(" ".join([f"Run {name} did not converge.", *fit.warnings[:1]]))

    tables = {"comparison": table, "comparison_timeseries": _series_table(fits)}
    summary = _overview(fits)
    advised = {name: fit for name, fit in fits.items() if "advice" in fit.tables}
    if advised:
        tables["advice"] = _advice_by_run(advised)
        summary["advice_basis"] = _bases(advised)
        of_landings = [name for name, fit in advised.items() if leaves_out_discards(fit.summary, fit.tables)]
        if 0 < len(of_landings) < len(advised):
            warnings.append(
                f"The OFLs and ABCs don't compare: those of {', '.join(of_landings)} leave out dead discards."
            )
    return Study("comparison", tables, summary, warnings)


def _overview(fits: Mapping[str, Fit]) -> dict[str, Any]:
    first = next(iter(fits.values())).summary if fits else {}
    runs = {}
    for name, fit in fits.items():
        runs[name] = {key: fit.summary.get(key) for key in ("converged", "nll", "warnings", "versions", "checksums")}
        runs[name]["settings"] = origin(fit).run.settings
    return {
        "name": first.get("name", "runs"),
        "converged": bool(fits) and all(fit.converged for fit in fits.values()),
        "units": first.get("units"),
        "runs": runs,
    }


def _comparison_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    if not fits:
        return pd.DataFrame()
    any_has_its_own_criteria = any(columns_of(fit.summary) == BY_COUNCIL for fit in fits.values())
    aic_groups: dict[str, int] = {}  # numbered from 1, by the digest of the likelihood
    rows = []
    for name, fit in fits.items():
        digest = fit.summary.get("likelihood_digest")
        aic_group = aic_groups.setdefault(digest, len(aic_groups) + 1) if digest and fit.converged else None
        row = _row(name, fit, aic_group)
        rows.append(row | _by_own_criteria(fit) if any_has_its_own_criteria else row)

    table = pd.DataFrame(rows)
    real_columns = [column for column in table if column.startswith(("nll", "aic", "rho_", "f", "b_", "ssb"))]
    table = table.astype(dict.fromkeys(real_columns, float))
    comparable = table.groupby("aic_group")["aic"]
    delta_aic = (table["aic"] - comparable.transform("min")).where(comparable.transform("size") > 1)
    table.insert(table.columns.get_loc("aic_group") + 1, "delta_aic", delta_aic.astype(float))
    for column in ("aic_group", "peels"):  # whole numbers with blanks
        table[column] = pd.Series([row[column] for row in rows], dtype=object)
    return table


def _row(name: str, fit: Fit, aic_group: int | None) -> dict[str, Any]:
    summary = fit.summary
    status = summary["status"]
    row: dict[str, Any] = {"run": name}
    for key in ("converged", "model", "nll", "n_parameters", "aic"):
        row[key] = summary.get(key)
    row["aic_group"] = aic_group
    for key in ("ssb", "f", "recruitment"):
        row[f"rho_{key}"] = summary.get("mohns_rho", {}).get(key)
    for key in ("f_spr", "b_spr"):
        row[key] = summary.get("reference_points", {}).get(key)
    for key in ("year", "ssb", "f", BY_SPR.f_ratio, BY_SPR.ssb_ratio, "overfishing", "overfished"):
        row[key] = status.get(key)
    row["n_at_bound"] = len(summary.get("at_bound", []))
    row["n_warnings"] = len(fit.warnings)
    row["overfished_below"] = overfished_below(summary)
    row["peels"] = _n_peels(fit)
    for ratio in (BY_SPR.f_ratio, BY_SPR.ssb_ratio):
        for end in ("_lower", "_upper"):
            row[ratio + end] = status.get(ratio + end)
    return row


def _n_peels(fit: Fit) -> int | None:
    """How many its rho rests on."""
    table = fit.tables.get("retrospective")
    return None if table is None else int(table.query("peel > 0 and converged")["peel"].nunique())


def _by_own_criteria(fit: Fit) -> dict[str, Any]:
    """Its limit, target and status under the council's names, even if they are F%SPR and B%SPR."""
    columns = columns_of(fit.summary)
    points = fit.summary.get("reference_points", {})
    row = {BY_COUNCIL.f_limit: points.get(columns.f_limit), BY_COUNCIL.b_target: points.get(columns.b_target)}
    for end in ("", "_lower", "_upper"):
        row[BY_COUNCIL.f_ratio + end] = fit.summary["status"].get(columns.f_ratio + end)
        row[BY_COUNCIL.ssb_ratio + end] = fit.summary["status"].get(columns.ssb_ratio + end)
    return row


def _series_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    frames = [
        fit.timeseries.filter(regex=SERIES).assign(run=name, converged=fit.converged) for name, fit in fits.items()
    ]
    series = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["run"])
    return series[["run", *series.columns.drop("run")]]


def _advice_by_run(advised: Mapping[str, Fit]) -> pd.DataFrame:
    any_has_its_own_criteria = any(columns_of(fit.summary) == BY_COUNCIL for fit in advised.values())
    tables = {}
    for name, fit in advised.items():
        table = fit.tables["advice"]
        if any_has_its_own_criteria:
            table = table.assign(**{BY_COUNCIL.ssb_ratio: table[columns_of(fit.summary).ssb_ratio]})
        tables[name] = table
    return pd.concat(tables, names=["run"]).reset_index(level=0).reset_index(drop=True)


def _bases(advised: Mapping[str, Fit]) -> str:
    """What the first run's advice rests on in full, and then each other's lines where they differ."""
    lines_by_run = {name: fit.summary.get("advice_basis", "").splitlines() for name, fit in advised.items()}
    first, *others = lines_by_run
    lines = [f"The basis of {first}:", *lines_by_run[first]]
    for name in others:
        differences = [line for line in lines_by_run[name] if line not in lines_by_run[first]]
        if differences:
            lines.append(f"{name}: {' '.join(differences)}")
    return "\n".join(lines)
