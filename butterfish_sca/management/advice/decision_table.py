"""What follows from taking each run's ABC, if each run is the truth."""

import hashlib
import json
from collections.abc import Mapping
from itertools import chain

import numpy as np
import pandas as pd

from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.advice.catch import LABEL, fisheries_of, prepared
from butterfish_sca.management.advice.consequences import as_quotas, consequences
from butterfish_sca.management.projections.predation import AllFisheries
from butterfish_sca.results.archive import json_bytes, pack, unpack
from butterfish_sca.results.criteria import BY_COUNCIL, columns_of
from butterfish_sca.results.fit import Fit, Study, on_device
from butterfish_sca.results.shown import leaves_out_discards
from butterfish_sca.results.stocks import each_stock
from butterfish_sca.runtime.jobs import Compute, run_jobs
from butterfish_sca.runtime.workers import Job

MOST_ABCS = 20  # the table grows with the square of the runs
COLUMNS = ["year", "abc", "ofl", "f", "ssb", BY_COUNCIL.ssb_ratio, "p_overfishing", "p_overfished", "p_rebuilt"]


def decision_table(fits: Mapping[str, Fit], device: str | None, compute: Compute | None) -> Study:
    """That of the fits that have advice. Each truth keeps its own interim catches, assumptions and draws."""
    advised = {name: fit for name, fit in fits.items() if "advice" in fit.tables}
    tried = _runs_to_try(advised)
    notices = []
    if len(tried) < len(advised):
        notices.append(
            f"With more than {MOST_ABCS} runs, the decision table takes only the ABCs of the first run and of those "
            f"with the lowest, the median and the highest: {', '.join(tried)}."
        )

    jobs = {}
    unlike_pairs = 0
    for truth, fit in advised.items():
        comparable = [name for name in tried if _terms(advised[name]) == _terms(fit)]
        unlike_pairs += len(tried) - len(comparable)
        abcs = {name: _abcs(advised[name]) for name in comparable}
        packed = pack(fit)
        identity = [hashlib.sha256(packed).hexdigest(), json.dumps(abcs)]
        jobs[f"With {truth} as the truth"] = Job(_outcomes, (packed, truth, abcs, device), identity)
    if unlike_pairs:
        notices.append(
            f"The decision table leaves out {unlike_pairs} pairs of runs whose advice is for other years, in other "
            "units, or counts other catch."
        )
    results = run_jobs(jobs, compute, device=device)
    rows = list(chain.from_iterable(results.finished.values()))
    of_stock = ["stock"] if any(fit.stocks for fit in advised.values()) else []
    table = pd.DataFrame(rows, columns=[*of_stock, "abc_run", "true_run", *COLUMNS])
    table = table.astype(dict.fromkeys(COLUMNS[1:], float))
    order = {name: number for number, name in enumerate(advised)}
    table = table.sort_values("abc_run", key=lambda names: names.map(order), kind="stable", ignore_index=True)
    return Study("decision_table", {"decision_table": table}, {}, results.warnings, notices)


def _runs_to_try(advised: Mapping[str, Fit]) -> list[str]:
    """The names of those whose ABCs are taken: all, or of very many the first and the extremes and the median."""
    names = list(advised)
    if len(names) <= MOST_ABCS:
        return names
    by_abc = sorted(names, key=lambda name: advised[name].tables["advice"]["abc"].mean())
    return list(dict.fromkeys([names[0], by_abc[0], by_abc[len(by_abc) // 2], by_abc[-1]]))


def _abcs(fit: Fit) -> list[list[float]]:
    """By stock and then by year."""
    return [stock.tables["advice"]["abc"].tolist() for stock in each_stock(fit)]


def _terms(fit: Fit) -> tuple[object, ...]:
    """One run's ABC has a meaning in another only if these are the same: stocks, years, unit, and what is left out."""
    years = fit.tables["advice"]["year"].tolist()
    left_out = [leaves_out_discards(stock.summary, stock.tables) for stock in each_stock(fit)]
    return list(fit.stocks), years, fit.summary["units"]["biomass"], left_out


def _outcomes(packed: bytes, truth: str, abcs: Mapping[str, list[list[float]]], device: str | None) -> bytes:
    """The table's rows for one true run. `abcs` are by the run that they come from, and all stocks take theirs."""
    fit, forecasts, all_settings = prepared(on_device(unpack(packed, truth), device), {}, LABEL)
    rows = []
    with one_thread(), np.errstate(all="ignore"):
        fisheries = fisheries_of(forecasts, all_settings)
        for name, all_catches in abcs.items():
            quotas = list(map(as_quotas, all_settings, all_catches))
            AllFisheries(fisheries, list(quotas)).settle(len(quotas[0]))
            for stock, fishery, settings, catches in zip(
                each_stock(fit), fisheries, all_settings, all_catches, strict=True
            ):
                table, _ = consequences(stock, fishery, settings, catches)
                table = table.tail(len(catches))
                status = table[columns_of(stock.summary).ssb_ratio]
                # The ABC stands as it was set, even where this stock can't supply it.
                table = table.assign(abc=catches, **{BY_COUNCIL.ssb_ratio: status})
                labels = {"stock": fishery.draws.stock.name, "abc_run": name, "true_run": truth}
                rows += [labels | row for row in table[COLUMNS].to_dict("records")]
    return json_bytes(rows)
