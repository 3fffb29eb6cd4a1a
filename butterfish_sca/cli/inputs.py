"""Commands that check, convert or estimate inputs."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli import common
from butterfish_sca.cli.common import DEFAULT_OUT, NoReport, Out, Seed

Data = Annotated[
    Path,
    typer.Argument(
        help="A run file, an ASAP3 file, a folder of CSV or Lowestoft files, or a workbook.", show_default=False
    ),
]
Draws = Annotated[int, typer.Option(help="Random draws; for a Bayesian model, in each of four chains.")]
Column = Annotated[
    list[str] | None, typer.Option(metavar="OURS=YOURS", help="Your name for one of the columns. It can be repeated.")
]


def mapped(pairs: list[str] | None) -> dict[str, str]:
    for pair in (pair for pair in pairs or [] if "=" not in pair):
        raise bsca.InputError(f"--column: '{pair}' should be like number=expcatchnum")
    return {ours.strip(): theirs for ours, _, theirs in (pair.partition("=") for pair in pairs or [])}


def estimate(
    estimator: Callable[[], "bsca.Study"],
    inputs: Sequence[Path | None],
    out: Path,
    no_report: bool,
    table: str = "",
    columns: str = "",
) -> None:
    from butterfish_sca.results.words import number

    with common.working(out) as display:
        result = estimator()
        notices = common.write(result, out, no_report, display, inputs)
    lines = [common.table_text(result.tables[table] if table else result.table, columns)]
    if "mean_consumption_mt" in result.summary:
        lines.append(f"Mean consumption: {number(result.summary['mean_consumption_mt'])} mt a year.")
    lines += [f"  {lengths}: {number(mt)} mt" for lengths, mt in result.summary.get("mean_by_length_mt", {}).items()]
    if "regimes" in result.summary:
        lines.append(
            "For the last regime: reference_points.recruitment_years = "
            f"{result.summary['regimes']['recruitment_years']}"
        )
    if "max_r_hat" in result.summary:
        lines.append(
            "Largest R-hat {max_r_hat:.3f}; smallest effective sample size {min_effective_sample_size:.0f}.".format(
                **result.summary
            )
        )
    common.conclude(result, out, notices, lines)


def example(folder: Annotated[Path, typer.Argument(help="Where to write them.", show_default=False)]) -> None:
    """Write the bundled butterfish inputs."""
    common.show([f"Written. To fit it: butterfish-sca fit {bsca.write_example(folder)} --out results"])


def check(source: Data, out: Out = Path("data_check"), no_report: NoReport = False) -> None:
    """Validate and plot the data, without fitting."""
    with common.working(out) as display:
        result = bsca.check(source)
        notices = common.write(result, out, no_report, display)
    found = result.summary
    heads = [
        f"{own['name']} is valid: {own['years'][0]}-{own['years'][1]}, ages {own['ages'][0]} to "
        f"{own['ages'][-1]}+, {own['n_parameters']} parameters."
        for _, own in common.by_stock(found)
    ]
    common.conclude(result, out, notices, [*heads, common.table_text(result.table)])


def convert(
    source: Data,
    out: Annotated[
        Path, typer.Option(help="A folder for CSV tables, or a file ending in .dat for ASAP3.", show_default=False)
    ],
    first_age: Annotated[
        int | None, typer.Option(help="The true age of an ASAP3 file's first age. [default: 1]")
    ] = None,
) -> None:
    """Convert data to the CSV folder or to ASAP3."""
    common.show([*(f"Note: {text}" for text in bsca.convert(source, out, first_age=first_age)), f"Written to {out}"])


def consumption(
    means: Annotated[
        Path,
        typer.Argument(
            help="A CSV of predator, group, year, season, prey_g, temperature_c and abundance.", show_default=False
        ),
    ],
    prey: Annotated[str | None, typer.Option(help="With a prey column: the prey to total. [default: all]")] = None,
    prey_lengths: Annotated[Path | None, typer.Option(help="A CSV of min_cm, max_cm and share, to split by.")] = None,
    alpha_teleost: float = 0.004,
    alpha_elasmobranch: float = 0.002,
    beta: float = 0.115,
    exponent: Annotated[float, typer.Option(help="On stomach contents.")] = 1.0,
    alpha_cv: float = 0.0,
    beta_cv: float = 0.0,
    catchability_cv: Annotated[float, typer.Option(help="Of each predator's abundance, the same in all years.")] = 0.0,
    prey_cv: Annotated[float, typer.Option(help="Assumed where a row has no prey_g_sd.")] = 0.5,
    complete_only: Annotated[
        bool, typer.Option("--complete-only", help="Give no total for a year that lacks a predator-season.")
    ] = False,
    draws: Draws = 1000,
    seed: Seed = 1,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Consumption from mean stomach contents, by gastric evacuation."""

    def estimator() -> bsca.Study:
        return bsca.consumption(
            means,
            prey=prey,
            prey_lengths=prey_lengths,
            alpha_teleost=alpha_teleost,
            alpha_elasmobranch=alpha_elasmobranch,
            beta=beta,
            exponent=exponent,
            alpha_cv=alpha_cv,
            beta_cv=beta_cv,
            prey_cv=prey_cv,
            catchability_cv=catchability_cv,
            complete_only=complete_only,
            draws=draws,
            seed=seed,
        )

    estimate(estimator, [means, prey_lengths], out, no_report, columns="^(year|consumption_mt|cv|scale_cv|complete)$")


def stomachs(
    stomachs: Annotated[
        Path, typer.Argument(help="A CSV with a row for each prey in each stomach.", show_default=False)
    ],
    predators: Annotated[
        Path | None,
        typer.Argument(help="A CSV of each predator-season's group, temperature and abundance.", show_default=False),
    ] = None,
    column: Column = None,
    min_stomachs: Annotated[int, typer.Option(help="Fewer than this make a predator-season missing.")] = 25,
    seed: Seed = 1,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Mean stomach contents from single stomachs, for `consumption`."""
    estimate(
        lambda: bsca.stomach_means(stomachs, predators, min_stomachs=min_stomachs, seed=seed, columns=mapped(column)),
        [stomachs, predators],
        out,
        no_report,
        "sample_sizes",
    )


def prey_ages(
    lengths: Annotated[Path, typer.Argument(help="A CSV of min_cm, max_cm and share.", show_default=False)],
    growth: Annotated[
        tuple[float, float, float],
        typer.Option(metavar="LINF K T0", help="The von Bertalanffy curve, in cm.", show_default=False),
    ],
    length_weight: Annotated[
        tuple[float, float], typer.Option(metavar="LOG_A B", help="kg = exp(LOG_A) * cm^B.", show_default=False)
    ],
    ages: Annotated[tuple[int, int], typer.Option(metavar="FIRST LAST", help="The stock's ages.", show_default=False)],
    shares_of_weight: Annotated[
        bool, typer.Option("--shares-of-weight", help="The shares are of weight, not numbers.")
    ] = False,
    sample_size: Annotated[float, typer.Option(help="The lengths' effective sample size, over all years.")] = 100,
    consumption: Annotated[Path | None, typer.Option(help="A consumption CSV to split by length.")] = None,
    mortality: Annotated[
        float | None, typer.Option(help="The stock's total mortality, to share a length class among its ages.")
    ] = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Prey ages and weights from prey lengths."""

    def estimator() -> bsca.Study:
        return bsca.prey_ages(
            lengths,
            l_infinity=growth[0],
            k=growth[1],
            t0=growth[2],
            log_a=length_weight[0],
            b=length_weight[1],
            first_age=ages[0],
            last_age=ages[1],
            shares_of_weight=shares_of_weight,
            sample_size=sample_size,
            consumption=consumption,
            mortality=mortality,
        )

    estimate(estimator, [lengths, consumption], out, no_report)


def abundance(
    survey: Annotated[
        Path, typer.Argument(help="A CSV of each predator's catch per tow, with the areas.", show_default=False)
    ],
    catchability: Annotated[Path | None, typer.Option(help="A CSV of observed catchabilities: predator, q.")] = None,
    q: Annotated[float | None, typer.Option(help="A known catchability, in place of the Bayesian model.")] = None,
    draws: Draws = 1000,
    seed: Seed = 1,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Predator abundance by swept area."""
    estimate(
        lambda: bsca.predator_abundance(survey, catchability=catchability, q=q, draws=draws, seed=seed),
        [survey, catchability],
        out,
        no_report,
        "abundance_means",
    )


def combine(
    indices: Annotated[Path, typer.Argument(help="A CSV of survey, year, index and cv.", show_default=False)],
    name: Annotated[str, typer.Option(help="The combined index's name.")] = "combined",
    draws: Draws = 1000,
    seed: Seed = 1,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """One index from several noisy surveys (Conn's model)."""
    estimate(lambda: bsca.combine_indices(indices, name=name, draws=draws, seed=seed), [indices], out, no_report)
