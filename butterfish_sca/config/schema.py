"""The keys of a run file; projection_settings.py has those of projections and advice.

Each class is one table, and its fields are that table's keys. docs/run-file.md explains them all.
"""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from butterfish_sca.config.projection_settings import Advice, Elasticity, Probability, Projection
from butterfish_sca.config.section import NotNegative, Positive, Section, Span
from butterfish_sca.data.lowestoft.finding import KINDS as LOWESTOFT_FILES
from butterfish_sca.forms import compositions, processes, recruitment, selectivity

# The keys, in any table, whose text is a file's path.
PATH_KEYS = {
    "data",
    "file",
    "consumption",
    "composition",
    "prey_weight",
    "availability",
    "history",
    "lengths",
    "ageing_error",
    "ration",
    "diet",
    "suitability",
    "predator_numbers",
}
# The keys of [predation] that are for joint fits only.
JOINT_KEYS = {
    "ration",
    "diet",
    "suitability",
    "other_food",
    "predator_numbers",
    "response",
    "ration_cv",
    "other_food_cv",
    "predator_numbers_cv",
    "suitability_cv",
    "diet_errors",
}
SUITABILITIES = ("diet", "mean-diet", "size")  # any other value names a file


def _flattened(table: Any, prefix: str = "") -> Any:
    """A table of values by their whole dotted names. TOML reads a name with dots as nested tables, unless quoted."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def not_among(value: str, names: Collection[str]) -> str:
    """The message for a value that is none of these names."""
    *others, last = map(repr, names)
    return f"{value!r} should be {', '.join(others)} or {last}"


def _one_of(forms: Collection[str]) -> AfterValidator:
    """A check that a key's value is one of these names."""

    def check(value: str) -> str:
        if value not in forms:
            raise ValueError(not_among(value, forms))
        return value

    return AfterValidator(check)


Named = Annotated[dict[str, float], BeforeValidator(_flattened)]
Axes = list[Literal["year", "age"]]
Likelihood = Annotated[str, _one_of(compositions.FORMS)]
RecruitmentForm = Annotated[str, _one_of(recruitment.FORMS)]
Target = Literal["natural_mortality", "recruitment", "q"]


class Random(Section):
    """A `random` table: what random effects vary by, and along which of those they are AR(1)."""

    by: Axes = Field(default=["year"], min_length=1)
    ar1: Axes = []

    @model_validator(mode="after")
    def _ar1_within_by(self) -> Self:
        if not set(self.ar1) <= set(self.by):
            raise ValueError("ar1 can only name what `by` names")
        return self


class YearlyRandom(Random):
    """A `random` table of something that has no ages."""

    @model_validator(mode="after")
    def _by_year(self) -> Self:
        if "age" in self.by:
            raise ValueError("this varies by year only")
        return self


class NumbersSettings(Section):
    """[numbers]: which numbers at age are random effects, the form of recruitment, and the first year's numbers."""

    random: Literal["none", "recruitment", "all"] = "none"
    ar1: Axes = []
    decouple_recruitment: bool = False
    recruitment: RecruitmentForm = "mean"
    recruitment_lag: int | None = Field(default=None, ge=0, le=100)
    initial: Literal["free", "equilibrium"] = "free"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.random == "none" and (self.ar1 or self.recruitment != "mean"):
            raise ValueError('ar1 and recruitment act on random effects: set random to "recruitment" or "all"')
        if self.random != "all" and ("age" in self.ar1 or self.decouple_recruitment):
            raise ValueError('ar1 by age and decouple_recruitment need random = "all"')
        return self


class CompositionSettings(Section):
    """[composition]: the defaults for all fleets' and surveys' compositions."""

    likelihood: Likelihood = "multinomial"
    ageing_error: str | None = None


HIGHEST_SURVIVAL = 0.95  # from year to year in the plus group; a judgement


class GrowthSettings(Section):
    """[growth]: the von Bertalanffy curve, and the CV around it, that lead from ages to lengths."""

    l_inf: Positive
    k: Positive
    t0: float = Field(default=0.0, ge=-100, le=100)
    cv: float = Field(gt=0, le=1)
    estimate: bool | list[Literal["l_inf", "k", "t0", "cv"]] = False
    plus_group_survival: Annotated[float, Field(ge=0, le=HIGHEST_SURVIVAL)] | None = None


class NaturalMortalitySettings(Section):
    """[natural_mortality]: an M in place of the data's, or how M is estimated."""

    value: Positive | list[Positive] | None = None
    estimate: bool | Literal["by-age", "weight"] = False
    random: Random | None = None


class Edit(Section):
    """[edits.NAME]: M, weights or catch, scaled or replaced over a span of years."""

    of: Literal["natural_mortality", "weights", "spawning_weight", "stock_weight", "catch_weight", "catch"]
    fleet: str | None = None
    first_year: int | None = None
    last_year: int | None = None
    full_in: int | None = None
    scale: Positive | list[Positive] | None = None
    value: Positive | list[Positive] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.scale is None) == (self.value is None):
            raise ValueError("give either scale or value")
        if self.fleet is not None and not self.of.startswith("catch"):
            raise ValueError("fleet goes with catch and catch_weight")
        if self.full_in is not None and self.first_year is None:
            raise ValueError("full_in needs first_year, where the ramp starts")
        years = [year for year in (self.first_year, self.full_in, self.last_year) if year is not None]
        if years != sorted(years):
            raise ValueError("first_year, full_in and last_year must come in that order")
        return self


class SelectivitySettings(Section):
    """A `selectivity` table: the form, and its parameters' fixed or starting values in true ages."""

    form: Annotated[str, _one_of(selectivity.FORMS)] | None = None
    fixed: Named = {}
    start: Named = {}
    random: Random | None = None


class FleetSelectivity(SelectivitySettings):
    """A fleet's `selectivity`, which may give the first year of each block."""

    blocks: list[int] | None = None


class SurveySelectivity(SelectivitySettings):
    """A survey's `selectivity`, which may borrow a fleet's."""

    fleet: str | None = None


class Observed(Section):
    """The keys that fleets, surveys and predators share: how their observations are weighted and binned."""

    likelihood: Likelihood | None = None
    cv: Positive | None = None
    cv_multiplier: Positive = 1.0
    sample_size: NotNegative | None = None
    sample_size_multiplier: Positive = 1.0
    age_at_length_multiplier: NotNegative = 1.0
    ageing_error: str | None = None
    plus_group: int | None = None


class FleetSettings(Observed):
    """[fleets.NAME]: the changes to one fleet."""

    selectivity: FleetSelectivity = Field(default_factory=FleetSelectivity)
    discard_sample_size_multiplier: Positive = 1.0


class Catchability(Section):
    """[surveys.NAME.q]: one survey's catchability."""

    value: Positive | None = None
    fixed: bool = False
    prior_cv: Positive | None = None
    random: YearlyRandom | None = None
    availability: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.fixed or self.prior_cv) and self.value is None:
            raise ValueError("fixed and prior_cv need a value")
        if self.fixed and self.prior_cv:
            raise ValueError("q can be fixed or have a prior, not both")
        return self


class SurveySettings(Observed):
    """[surveys.NAME]: the changes to one survey."""

    use: bool | None = None
    selectivity: SurveySelectivity = Field(default_factory=SurveySelectivity)
    q: Catchability = Field(default_factory=Catchability)
    estimate_cv_scale: bool = False


class EffectSettings(Section):
    """One of a covariate's `effects`: what it acts on, and after how many years."""

    on: Target
    lag: int = Field(default=0, ge=0, le=20)
    survey: str | None = None

    @model_validator(mode="after")
    def _survey_with_q(self) -> Self:
        if (self.on == "q") != (self.survey is not None):
            raise ValueError('`survey` goes with on = "q", and only with that')
        return self


class CovariateSettings(Section):
    """[covariates.NAME]: a covariate's file, its process and its effects."""

    file: str
    column: str = "value"
    sd: Positive | None = None
    log: bool = False
    process: Annotated[str, _one_of(processes.FORMS)] = "ar1"
    effects: list[EffectSettings] = []


class PredatorSettings(Observed):
    """[predation.predators.NAME]: one predator's data, selectivity and M2."""

    consumption: str | None = None
    column: str = "consumption_mt"
    consumption_multiplier: Positive = 1.0
    fleet: str | None = None
    selectivity: list[Annotated[float, Field(ge=0, le=1)]] | SelectivitySettings | None = None
    composition: str | None = None
    lengths: str | None = None
    prey_weight: list[Positive] | str | None = None
    random: YearlyRandom | None = None
    covariate: str | None = None
    lag: int = Field(default=0, ge=0, le=20)
    mean_m2: Positive | None = None
    zeros: Literal["censored", "none-eaten", "missing"] | None = None
    integrate_m2: bool = True
    scale_cv: Annotated[float, Field(ge=0, le=100)] | None = None


InputCv = Annotated[float, Field(ge=0, le=2)]  # a larger one must be a percentage


class PredationSettings(PredatorSettings):
    """[predation]: how predation is modelled, and the defaults for its predators."""

    mode: str  # one of those in population/predation
    residual_mortality: Positive | list[Positive] | None = None
    predators: dict[str, PredatorSettings] = {}
    ration: str | None = None
    diet: str | None = None
    suitability: str | None = None
    other_food: Positive | dict[str, Positive] | None = None
    predator_numbers: str | None = None
    response: Literal["type-2", "type-3"] = "type-2"
    ration_cv: InputCv | dict[str, InputCv] = 0.0
    other_food_cv: InputCv | dict[str, InputCv] = 0.0
    predator_numbers_cv: InputCv | dict[str, InputCv] = 0.0
    suitability_cv: InputCv | dict[str, InputCv] = 0.0
    diet_errors: bool = True

    def by_predator(self) -> dict[str, PredatorSettings]:
        """Every predator's settings, by name. Keys of [predation] itself are defaults for those listed."""
        shared_keys = self.model_fields_set & set(PredatorSettings.model_fields)
        listed = self.predators
        if not listed:  # [predation] itself then describes the only predator
            listed = {self.fleet or "predators": PredatorSettings()}
        predators = {}
        for name, settings in listed.items():
            inherited = {key: getattr(self, key) for key in shared_keys - settings.model_fields_set}
            predators[name] = settings.model_copy(update=inherited)
        return predators


class PriorSettings(Section):
    """One parameter's prior: lognormal, by its median and CV, or normal, by its mean and standard deviation."""

    median: Positive | None = None
    cv: Positive | None = None
    mean: float | None = None
    sd: Positive | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.model_fields_set not in ({"median", "cv"}, {"mean", "sd"}):
            raise ValueError("give median and cv for a lognormal prior, or mean and sd for a normal one")
        return self


def _flattened_priors(table: Any, prefix: str = "") -> Any:
    """A table of priors by their whole dotted names. Each name ends at a table of numbers."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name_goes_on = isinstance(value, dict) and any(isinstance(inner, dict) for inner in value.values())
        if name_goes_on:
            flat |= _flattened_priors(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


class Parameters(Section):
    """[parameters]: how the optimum is searched for, and fixed values, starting values and priors by name."""

    phases: bool | None = None
    search: bool | Literal["auto"] = "auto"
    optimum: int | None = Field(default=None, ge=1)
    fixed: Named = {}
    start: Named = {}
    priors: Annotated[dict[str, PriorSettings], BeforeValidator(_flattened_priors)] = {}
    priors_in_fit: bool = True


HIGHEST_LIMIT = 20.0  # an F per year, above which it must be a percentage; a judgement


class ReferencePointSettings(Section):
    """[reference_points]: the limit F, the target SSB, and the years that they are averaged over."""

    spr_percent: float = Field(default=40.0, gt=0, lt=100)
    other_spr_percents: list[Annotated[float, Field(gt=0, lt=100)]] = Field(default=[], max_length=20)
    recruitment_years: Span | None = None
    average_years: Span | None = None
    overfished_below: float = Field(default=0.5, gt=0, le=1)
    f_limit: (
        Annotated[float, Field(gt=0, le=HIGHEST_LIMIT)] | Literal["spr", "msy", "f0.1", "two-thirds-m", "system"]
    ) = "spr"
    b_target: Positive | Literal["per-recruit", "spr", "msy", "long-run", "system"] | None = None

    @model_validator(mode="after")
    def _system_limit_has_its_target(self) -> Self:
        if self.f_limit == "system" and self.b_target not in (None, "system"):
            raise ValueError('f_limit = "system" goes only with the system\'s own b_target')
        return self

    @property
    def target(self) -> float | str:
        """The `b_target` in effect, which by default goes with the limit F."""
        if self.b_target is None and self.f_limit in ("msy", "system"):
            return self.f_limit
        if self.b_target in (None, "per-recruit"):
            return "spr" if self.f_limit == "spr" else "per-recruit"
        return self.b_target  # type: ignore[return-value]

    @property
    def sets_limit_or_target(self) -> bool:
        """Whether the run sets a limit or a target, so that its results have columns for them."""
        return self.f_limit != "spr" or self.b_target is not None


class SystemPointSettings(Section):
    """[system_points]: the reference points of all stocks together. A table has a value for each stock by name."""

    share: Probability | dict[str, Probability] | None = None
    floor: Probability | dict[str, Probability] | None = None
    recruitment: Literal["mean", "curve"] = "mean"
    weight_elasticity: Elasticity | dict[str, Elasticity] | None = None


class Retrospective(Section):
    """[retrospective]: the number of peels, and the files of earlier assessments."""

    peels: int = Field(default=0, ge=0, le=100)
    history: list[str] = []


class Residuals(Section):
    """[residuals]: whether a fit also gives one-step-ahead residuals."""

    one_step_ahead: bool = False
    seed: int = Field(default=1, ge=0)


class Units(Section):
    """[units]: the labels for biomass and numbers. They convert nothing."""

    biomass: str = "mt"
    numbers: str = "thousands"


class Config(Section):
    """A whole run file."""

    data: str
    stocks: dict[str, "Config"] = {}
    name: str | None = None
    model: Literal["state-space", "asap3"] = "state-space"
    estimation: Literal["ml", "reml"] = "ml"
    lowestoft: dict[Annotated[str, _one_of(LOWESTOFT_FILES)], str] = {}
    first_age: int | None = Field(default=None, ge=0, le=100)
    plus_group: int | None = None
    years: Span | None = None
    f_ages: Span | None = None
    spawning_time: float | None = Field(default=None, ge=0, le=1)
    bias_correction: bool = False
    fit_discards: bool | None = None
    units: Units = Field(default_factory=Units)
    numbers: NumbersSettings = Field(default_factory=NumbersSettings)
    composition: CompositionSettings = Field(default_factory=CompositionSettings)
    growth: GrowthSettings | None = None
    natural_mortality: NaturalMortalitySettings = Field(default_factory=NaturalMortalitySettings)
    edits: dict[str, Edit] = {}
    fleets: dict[str, FleetSettings] = {}
    surveys: dict[str, SurveySettings] = {}
    covariates: dict[str, CovariateSettings] = {}
    predation: PredationSettings | None = None
    parameters: Parameters = Field(default_factory=Parameters)
    reference_points: ReferencePointSettings = Field(default_factory=ReferencePointSettings)
    system_points: SystemPointSettings | None = None
    retrospective: Retrospective = Field(default_factory=Retrospective)
    projection: Projection | None = None
    advice: Advice | None = None
    residuals: Residuals = Field(default_factory=Residuals)

    @model_validator(mode="before")
    @classmethod
    def _stocks_have_the_data(cls, settings: Any) -> Any:
        """A joint run needs no `data`, as each stock names its own."""
        if isinstance(settings, dict) and settings.get("stocks"):
            return {"data": ""} | settings
        return settings
