"""Graphics cards and other releases of XLA, as far as they can be tried without them."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import EXAMPLE, ROOT, problem

import butterfish_sca as bsca
from butterfish_sca.fitting.food_errors import biomass_behind_diets
from butterfish_sca.runtime import compile_cache, compiling
from butterfish_sca.runtime.devices import find_device


def test_an_option_that_xla_refuses_costs_only_that_option(monkeypatch):
    known = compiling.accepted_options(compiling.CPU_OPTIONS)
    assert len(known) >= len(compiling.CPU_OPTIONS) - 1  # or else they need a new look
    monkeypatch.setitem(compiling.CPU_OPTIONS, "xla_cpu_option_of_another_release", True)
    lowered = jax.jit(jax.numpy.sin).lower(1.0)
    tried = []

    class Watched:
        def compile(self, options=None):
            tried.append(options)
            return lowered.compile(options)

    assert compiling.compiled_for(Watched(), jax.devices("cpu")[0], False)(1.0) == pytest.approx(np.sin(1.0))
    assert tried[-1] == known


def test_a_stored_cpu_program_runs_where_the_default_is_a_card(tmp_path):
    """Without LAPACK linked, the second process dies of a null pointer."""
    code = """
import os, sys, numpy
from butterfish_sca.runtime.compile_cache import Program
import jax

if sys.argv[1] == "card":
    lower = jax.stages.Traced.lower
    jax.stages.Traced.lower = lambda self, lowering_platforms=("cuda",): lower(
        self, lowering_platforms=lowering_platforms
    )
print(Program("root", jax.numpy.linalg.cholesky, jax.devices("cpu")[0])(4 * numpy.eye(3)).sum())
print(os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"])
"""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    environment.pop("XLA_PYTHON_CLIENT_PREALLOCATE")
    for default in ("cpu", "card"):
        printed = subprocess.check_output([sys.executable, "-c", code, default], env=environment, text=True)
        assert printed.split() == ["6.0", "false"]


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a card")
def test_a_missing_card_says_what_to_install():
    with pytest.raises(bsca.InputError, match=r'It has: cpu:0.*pip install "\.\[gpu\]"'):
        find_device("gpu")


def assert_lowers_for_cuda(program, arguments):
    text = jax.jit(program.function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    foreign_calls = set(re.findall(r"custom_call @(\w+)", text))
    assert not [name for name in foreign_calls if "lapack" in name or "callback" in name], program.name


class Reached(Exception):
    """The program that was wanted has been lowered, so the rest of the study can be spared."""


@pytest.mark.slow
def test_every_kind_of_program_lowers_for_cuda(butterfish, monkeypatch):
    prepare = compile_cache.Program.prepare
    lowered = set()
    places = set()  # the files that made the programs

    def lowering_too(program, *arguments):
        if program.name not in lowered:
            lowered.add(program.name)
            assert_lowers_for_cuda(program, arguments)
            places.add(program.made_in)
        if program.name.rpartition(" ")[0].removesuffix(" posterior") in ("chain", "lbfgs"):
            raise Reached
        return prepare(program, *arguments)

    initialise = compile_cache.Program.__init__

    def noting_the_place(program, *arguments):
        initialise(program, *arguments)
        program.made_in = os.path.basename(sys._getframe(2).f_code.co_filename)

    monkeypatch.setattr(compile_cache.Program, "__init__", noting_the_place)
    monkeypatch.setattr(compile_cache.Program, "prepare", lowering_too)
    monkeypatch.setattr("butterfish_sca.methods.base_run._restored", {})
    monkeypatch.setattr("butterfish_sca.inference.band_check.has_passed", lambda check: False)
    fit = bsca.fit(EXAMPLE / "run.toml")
    bsca.one_step_ahead(fit)
    bsca.project(fit, {"quota": {"catch": [5000, 6000, 7000]}}, simulations=100)
    with pytest.raises(Reached):
        bsca.fit(EXAMPLE / "run.toml", optimizer="lbfgs")
    with pytest.raises(Reached):
        bsca.sample(fit, chains=2, compute=bsca.Compute(workers=1))
    joint = problem(source=EXAMPLE / "simulated" / "joint" / "run.toml")
    start = joint.likelihood.blank_point(len(joint.theta()))._replace(theta=joint.theta(), mode=joint.effects())
    biomass_behind_diets(joint, start)
    sources = (ROOT / "butterfish_sca").rglob("*.py")
    assert places == {path.name for path in sources if ".program(" in path.read_text("utf-8")}


@pytest.mark.slow
@pytest.mark.parametrize("model", ["exact survival", "asap3", "joint"])
def test_the_other_models_lower_for_cuda(model, monkeypatch):
    if model == "joint":
        chosen = problem(source=EXAMPLE / "simulated" / "joint" / "run.toml")
    elif model == "asap3":
        chosen = problem(source=EXAMPLE / "asap3_run036.toml")
    else:
        chosen = problem(
            {"numbers": {"random": "recruitment"}, "natural_mortality": {"random": {"by": ["year", "age"]}}}
        )
    monkeypatch.setattr(
        compile_cache.Program, "prepare", lambda program, *arguments: assert_lowers_for_cuda(program, arguments)
    )
    chosen.likelihood.prepare_evaluator(chosen.likelihood.blank_point(len(chosen.theta())))
