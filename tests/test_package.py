"""The package's shape: what loads when, which way imports point, and what the manual must name."""

import ast
import inspect
import re
import subprocess
import sys
from collections import Counter

import pytest
from helpers import EXAMPLE, ROOT

import butterfish_sca as bsca
from butterfish_sca.config import projection_settings, schema
from butterfish_sca.forms import compositions, processes, recruitment, selectivity

PACKAGE = ROOT / "butterfish_sca"
# A module may import only from its own entry and those above it. The longest entry that matches is its own.
LAYERS = [
    "version",
    "errors",
    "runtime",
    "numerics",
    "forms",
    "data",
    "config",
    "inference",
    "results",
    "population",
    "observations",
    "model",
    "management.reference_points",
    "management.projections",
    "fitting",
    "methods",
    "studies",
    "management.advice",
    "estimators",
    "report",
    "api",
    "cli",
    "__main__",
]


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import butterfish_sca.cli.app", {"jax", "numpy", "pandas"}),
        ("bsca.load, bsca.save, bsca.figure, bsca.compare, bsca.consumption", {"jax"}),
        (f"bsca.check({str(EXAMPLE / 'predation_fleet.toml')!r})", {"jax"}),
        (f"bsca.check({str(EXAMPLE / 'asap3_run036.toml')!r})", {"jax"}),
        ("import butterfish_sca.methods.catch_at_age.fit", {"matplotlib", "optax", "scipy.linalg", "scipy.special"}),
        ("import butterfish_sca.report.files", {"matplotlib"}),
    ],
)
def test_heavy_imports_wait_until_they_are_needed(code, heavy):
    code = f"import sys, butterfish_sca as bsca\n{code}\nprint(*sys.modules)"
    assert not heavy & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def layer(module):
    matching = [name for name in LAYERS if f"{module}.".startswith(f"{name}.")]
    return LAYERS.index(max(matching, key=len))


def imports_of(path):
    """The package's modules that a file imports, without the package's name."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("butterfish_sca"):
            yield from (f"{node.module}.{alias.name}".removeprefix("butterfish_sca.") for alias in node.names)


def test_imports_point_only_one_way():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        if module not in ("__init__", "management.__init__"):
            upward += [(module, imported) for imported in imports_of(path) if layer(imported) > layer(module)]
    assert not upward


def test_projections_and_advice_read_only_an_assessment():
    for folder in ("projections", "advice"):
        for path in (PACKAGE / "management" / folder).glob("*.py"):
            assert not [name for name in imports_of(path) if name.startswith(("fitting", "methods.catch_at_age"))], path


def test_no_two_public_classes_share_a_name():
    names = Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert not [name for name, count in names.items() if count > 1]


def test_every_public_function_documents_every_argument():
    for name in bsca.__all__:
        function = getattr(bsca, name)
        if inspect.isfunction(function):
            named = set(re.findall(r"`(\w+)`", function.__doc__))
            assert not set(inspect.signature(function).parameters) - named, name


def test_the_docs_name_every_key_form_and_public_name():
    classes = [
        each for module in (schema, projection_settings) for each in vars(module).values() if isinstance(each, type)
    ]
    sections = [each for each in classes if issubclass(each, schema.Section)]
    keys = {key for section in sections for key in section.model_fields}
    forms = {name for kind in (compositions, processes, recruitment, selectivity) for name in kind.FORMS}
    for page, names in (("run-file.md", keys | forms), ("python.md", set(bsca.__all__))):
        code = " ".join(re.findall(r"`([^`]+)`", (ROOT / "docs" / page).read_text("utf-8").replace("```", "`")))
        assert not names - set(re.findall(r"[\w-]+", code))
    assert all(getattr(bsca, name) for name in bsca.__all__)


@pytest.mark.parametrize("page", [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")], ids=lambda page: page.name)
def test_links_lead_to_files_and_to_the_functions_that_they_name(page):
    for text, target in re.findall(r"\[([^\]]+)\]\(([^)#]+)[^)]*\)", page.read_text("utf-8")):
        path = page.parent / target
        assert path.exists(), target
        if path.suffix == ".py" and (name := re.fullmatch(r"`(?:\w+\.)*(\w+)`", text)) and name[1] != "py":
            assert name[1] in {getattr(node, "name", "") for node in ast.walk(ast.parse(path.read_text("utf-8")))}, text


def test_numbers_and_single_values_as_r_gives_them(butterfish):
    as_r = {"years": [1989.0, 2019.0], "numbers": {"ar1": "year"}, "retrospective": {"peels": 2.0}}
    assert bsca.check(EXAMPLE / "run.toml", as_r).summary["n_parameters"] == 75
    assert bsca.retrospective(butterfish, 1.0, compute=bsca.Compute(1.0)).table["peel"].max() == 1
    assert bsca.plan_b(EXAMPLE / "run.toml", surveys="neamap_fall").summary["plan_b"]["surveys"] == ["neamap_fall"]


def test_a_fit_is_in_double_precision_whatever_a_notebook_has_set(butterfish):
    import jax

    jax.config.update("jax_enable_x64", False)
    try:
        assert bsca.fit(EXAMPLE / "run.toml").nll == butterfish.nll and not jax.config.jax_enable_x64
    finally:
        jax.config.update("jax_enable_x64", True)
    with jax.enable_x64(False):
        assert bsca.fit(EXAMPLE / "run.toml").nll == butterfish.nll
