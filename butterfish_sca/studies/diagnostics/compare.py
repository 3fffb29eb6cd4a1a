"""Fits side by side. Nothing is refitted, so this needs no JAX."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError
from butterfish_sca.results.criteria import BY_COUNCIL, columns_of, criteria_of
from butterfish_sca.results.fit import Fit, Study, joined, origin, overfished_below
from butterfish_sca.results.shown import leaves_out_discards

_STATUS_INTERVALS = [f"{ratio}_{end}" for ratio in ("f_over_f_spr", "ssb_over_b_spr") for end in ("lower", "upper")]
SERIES = "^(year|(ssb|f|recruitment|m2)(_lower|_upper)?)$"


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
    for name in (name for name, fit in fits.items() if not fit.stocks):
        raise InputError(f"{name} is of one stock. To compare it with a joint fit, give that stock's own: stocks/NAME")
    names = dict.fromkeys(stock for fit in fits.values() for stock in fit.stocks)
    stocks = {
        stock: _of_one_stock({name: fit.stocks[stock] for name, fit in fits.items() if stock in fit.stocks})
        for stock in names
    }
    study = joined("comparison", stocks, ("comparison", "comparison_timeseries"))
    return replace(study, summary={**study.summary, **_overview(fits)})


def _overview(fits: Mapping[str, Fit]) -> dict[str, Any]:
    first = next(iter(fits.values())).summary if fits else {}
    return {
        "name": first.get("name", "runs"),
        "converged": bool(fits) and all(fit.converged for fit in fits.values()),
        "units": first.get("units"),
        "runs": {
            name: {key: fit.summary[key] for key in ("converged", "nll", "warnings", "versions", "checksums")}
            | {"settings": origin(fit).run.settings}
            for name, fit in fits.items()
        },
    }


def _peels(fit: Fit) -> int | None:
    """How many its rho rests on."""
    table = fit.tables.get("retrospective")
    return None if table is None else int(table.query("peel > 0 and converged")["peel"].nunique())


def _by_own_criteria(fit: Fit) -> dict[str, Any]:
    """Its limit, target and status under the council's names, even if they are F%SPR and B%SPR."""
    criteria = criteria_of(fit.summary)
    row = {BY_COUNCIL.f_limit: criteria.f_limit, BY_COUNCIL.b_target: criteria.b_target}
    for end in ("", "_lower", "_upper"):
        row[BY_COUNCIL.f_ratio + end] = fit.summary["status"][criteria.columns.f_ratio + end]
        row[BY_COUNCIL.ssb_ratio + end] = fit.summary["status"][criteria.columns.ssb_ratio + end]
    return row


def _of_one_stock(fits: Mapping[str, Fit]) -> Study:
    groups: dict[str, int] = {}
    rows, warnings = [], []
    any_has_its_own = any(columns_of(fit.summary) == BY_COUNCIL for fit in fits.values())
    for name, fit in fits.items():
        summary = fit.summary
        digest, status = summary["likelihood_digest"], summary["status"]
        row: dict[str, Any] = {"run": name} | {
            key: summary[key] for key in ("converged", "model", "nll", "n_parameters", "aic")
        }
        row["aic_group"] = groups.setdefault(digest, len(groups) + 1) if digest and fit.converged else None
        row |= {f"rho_{key}": summary.get("mohns_rho", {}).get(key) for key in ("ssb", "f", "recruitment")}
        row |= {key: summary["reference_points"][key] for key in ("f_spr", "b_spr")}
        row |= {
            key: status[key]
            for key in ("year", "ssb", "f", "f_over_f_spr", "ssb_over_b_spr", "overfishing", "overfished")
        }
        row |= {"n_at_bound": len(summary["at_bound"]), "n_warnings": len(fit.warnings)}
        row |= {"overfished_below": overfished_below(summary), "peels": _peels(fit)}
        row |= {key: status[key] for key in _STATUS_INTERVALS}
        if any_has_its_own:
            row |= _by_own_criteria(fit)
        rows.append(row)
        if fit.converged:
            warnings += [f"Run {name}: {text}" for text in fit.warnings]
        else:
            warnings.append(f"Run {name} did not converge. {fit.warnings[0]}")
    table = pd.DataFrame(rows)
    if rows:
        reals = [key for key in table if key.startswith(("rho_", "f", "b_", "ssb"))]
        table = table.astype(dict.fromkeys(reals, float))
        peers = table.groupby("aic_group")["aic"]
        table.insert(
            7, "delta_aic", (table["aic"] - peers.transform("min")).where(peers.transform("size") > 1).astype(float)
        )
        for key in ("aic_group", "peels"):  # whole numbers with blanks
            table[key] = pd.Series([row[key] for row in rows], dtype=object)
        if len(years := table["year"][table["converged"]].unique()) > 1:
            warnings.insert(
                0, f"The runs end in different years ({spans(years)}), and each one's status is of its own."
            )
    frames = [
        fit.timeseries.filter(regex=SERIES).assign(run=name, converged=fit.converged) for name, fit in fits.items()
    ]
    series = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["run"])
    tables = {"comparison": table, "comparison_timeseries": series[["run", *series.columns.drop("run")]]}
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


def _advice_by_run(advised: Mapping[str, Fit]) -> pd.DataFrame:
    tables = {}
    for name, fit in advised.items():
        table = fit.tables["advice"]
        if any(columns_of(other.summary) == BY_COUNCIL for other in advised.values()):
            table = table.assign(**{BY_COUNCIL.ssb_ratio: table[columns_of(fit.summary).ssb_ratio]})
        tables[name] = table
    return pd.concat(tables, names=["run"]).reset_index(level=0).reset_index(drop=True)


def _bases(advised: Mapping[str, Fit]) -> str:
    """The first run's basis in full, and then each other's lines where they differ."""
    (first, first_fit), *others = advised.items()
    first_lines = first_fit.summary["advice_basis"].splitlines()
    lines = [f"The basis of {first}:", *first_lines]
    for name, fit in others:
        differences = [line for line in fit.summary["advice_basis"].splitlines() if line not in first_lines]
        if differences:
            lines.append(f"{name}: {' '.join(differences)}")
    return "\n".join(lines)
