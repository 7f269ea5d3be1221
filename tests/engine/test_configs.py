"""What a config may say, and what it gets when it is wrong."""

import json
import math

import hydra
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import foodsweep
from foodsweep.cli.list import GROUPS, components
from foodsweep.core import catalog
from foodsweep.core.components import parameters_of
from foodsweep.sweep.config import by_hydra
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.config.values import axis_values, evaluate
from foodsweep.sweep.plan.planning import plan_sweep
from tests.engine.support import PROBE, assert_same_cube, serial


def planned(sweep="base", *overrides):
    return plan_sweep(compose(sweep, overrides))


def axes_of(job):
    return {axis.name: axis.labels for axis in job.plan.schema.axes}


BAD_OVERRIDES = [
    ("web.conectance=0.1", "Did you mean 'connectance'"),
    ("web=nich", "Did you mean 'niche'"),
    ("model=alometric", "Did you mean 'allometric'"),
    ("metrics=[stabilty]", "Did you mean 'stability'"),
    ("cluster=locl", "Did you mean 'local'"),
    ("cluster.worker=2", "Did you mean 'workers'"),
    ("replicate=5", "Did you mean 'replicates'"),
    ("grid.richnes=[5,10]", "Did you mean 'richness'"),
    ("richness=10", "web.richness"),
    ("model.richness=10", "belongs to web"),
    ("web.connectance=1.5", "below 1"),
    ("web.connectance=nan", "finite"),
    ("model.mass_ratio=inf", "finite"),
    ("model.mass_ratio=big", "not a number"),
    ("model.mass_ratio=[1,2]", "grid.mass_ratio"),
    ("model.mass_ratio=__import__('os')", "neither a number"),
    ("grid.efficiency=[0.5,nan]", "finite"),
    ("grid.richness=[]", "empty"),
    ("grid.richness=[10,10.0]", "repeated"),
    ("grid.efficiency=[0.3,0.30000000000000004]", "repeated"),
    ("grid.richness=[10.5]", "whole number"),
    ("grid.richness=[10,1000000]", "at most 5000"),
    ("grid.richness={from:10,to:5,step:1}", "do not lead"),
    ("grid.richness={from:5,to:10}", "'step' and 'num'"),
    ("grid.richness={from:5,to:10,stp:1}", "Did you mean 'step'"),
    ("grid.mass_ratio={from:1,to:2,step:1e-12}", "limit"),
    ("grid.mass_ratio={from:0,to:2,num:3,scale:log}", "above 0"),
    ("grid.richness=range(5,100,5)", "{from:5,to:100,step:5}"),
    ("web.richness=5,10", "grid.richness=[5,10]"),
    ("web=[niche,cascade]", "grid.web=[niche,cascade]"),
    ("grid.richness=[5,10", "brackets"),
    ("grid.seed=[1,2]", "replicates"),
    ("grid.richness=[5,20] web.connectance=0.1 web.connected=true", "connected"),
    ("grid.richness=[5,20] web.richness=10", "no effect"),
    ("model=may metrics=[community_outputs]", "community_outputs needs"),
    ("null_model=swap_pairs", "one fixed matrix"),
    ("replicates=0", "at least 1"),
    ("replicates=2.5", "whole number"),
    ("replicates=1e15", "limits"),
    ("seed=-1", "at least 0"),
    ("cluster.workers=0", "at least 1"),
    ("cluster=external", "cluster.address"),
    ("model._target_=no_such_module.Model", "no_such_module"),
    ("model._target_=os.getcwd", "subclass"),
    ("web.connectance=${nowhere}", "nowhere"),
    ("verbose", "KEY=VALUE"),
]


@pytest.mark.parametrize(("overrides", "remedy"), BAD_OVERRIDES)
def test_bad_input_is_named_and_nothing_is_written(command, store, overrides, remedy):
    status, out, err = command("run", "base", *overrides.split(), "--out", store)
    assert (status, out) == (2, "")
    assert remedy in err
    assert not store.exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("grid:\n\trichness: [5]\n", "line 2"),
        ("seed: 1\nseed: 2\n", "duplicate key"),
        ("", "keys and values"),
        ("- 1\n- 2\n", "keys and values"),
        ("grid: [5, 10]\n", "keys and values"),
        ("grid:\n  richness: 5, 10\n", "such as [10, 20]"),
        ("defaults: [bse]\n", "bse"),
        ("defaults: [{override web: nich}]\n", "niche"),
        ("a: &a [*a]\n", "expands"),
        ("web: 5\n", "web"),
    ],
)
def test_a_broken_file_gets_its_cause(command, tmp_path, store, text, cause):
    (tmp_path / "study.yaml").write_text(text)
    status, _, err = command("run", tmp_path / "study.yaml", "--out", store)
    assert status == 2
    assert cause in err


def test_out_must_be_a_store_or_vacant(command, tmp_path):
    (tmp_path / "thesis.txt").write_text("precious")
    for out in (tmp_path, tmp_path / "thesis.txt", tmp_path / "thesis.txt" / "below"):
        assert command("run", "base", "--out", out)[0] == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("thesis.txt", "precious")]


STUDY = """# Étude
defaults: [base, {override web: cascade}, _self_]
web: {connectance: 0.2}
solver: {extinction_threshold: 1e-7}
grid:
  richness: {from: 5, to: 20, step: 5}
  mass_ratio: {from: 1, to: 100, num: 3, scale: log}
  efficiency: [0.1, 0.45]
replicates: 1e3
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_sweep_file_reads_however_it_was_saved(tmp_path, encoding, line_end):
    file = tmp_path / "mes données" / "étude 1.yml"
    file.parent.mkdir()
    file.write_bytes(STUDY.replace("\n", line_end).encode(encoding))
    job = planned(file)
    assert axes_of(job) == {
        "richness": (5, 10, 15, 20),
        "mass_ratio": (1, 10, 100),
        "efficiency": (0.1, 0.45),
    }
    config = job.records["config"]
    assert (config["web"]["name"], config["web"]["connectance"]) == ("cascade", 0.2)
    assert (config["solver"]["extinction_threshold"], config["replicates"]) == (1e-7, 1000)


@pytest.mark.parametrize("form", ["grid.richness=[10,20]", "+grid.richness=[10,20]", "grid.richness=10,20"])
def test_an_axis_can_be_given_in_any_of_hydras_ways(form):
    assert axes_of(planned("base", form)) == {"richness": (10, 20)}
    assert axes_of(planned("quickstart", form, "~grid.mass_ratio")) == {"richness": (10, 20)}


@given(st.integers(-500, 500), st.integers(1, 50), st.integers(0, 40))
def test_a_range_includes_both_ends_without_rounding_noise(start, step, count):
    written = {"from": start / 100, "to": (start + step * count) / 100, "step": step / 100}
    assert axis_values(written) == [(start + step * index) / 100 for index in range(count + 1)]


@given(st.floats(1, 100), st.floats(-2, 2))
def test_expressions_follow_arithmetic(richness, power):
    value = evaluate("1 + 2 * richness ^ power / sqrt(richness)", {"richness": richness, "power": power})
    assert value == pytest.approx(1 + 2 * richness**power / math.sqrt(richness))


@settings(max_examples=25)
@given(st.text("ab+-*/()[]{}:,.=~'\"$ 019e", max_size=14), st.sampled_from(["web.", "grid.", "model.", ""]))
def test_any_override_plans_or_is_refused(text, prefix):
    try:
        job = planned("base", f"{prefix}richness={text}")
    except foodsweep.InputError as error:
        assert str(error)
    else:
        assert job.plan.schema.total >= 100


def test_a_parameter_can_follow_an_axis(store):
    overrides = ["web=preferential_preying", "web.producers=0.25*richness", "grid.richness=[20,40]"]
    cube = serial(store, *overrides, "model=interaction_matrix", "metrics=[]", "replicates=3")
    assert cube.basal_count.values.tolist() == [[5] * 3, [10] * 3]


def test_components_on_an_axis_equal_their_own_sweeps(tmp_path, store):
    cube = serial(store, *PROBE, "grid.web=[niche,cascade]", "web.connectance=0.3", "replicates=5")
    alone = serial(tmp_path / "alone", *PROBE, "web=cascade", "web.connectance=0.3", "replicates=5")
    assert_same_cube(cube.sel(web="cascade", drop=True), alone)
    grown = foodsweep.resume(store, ["grid.web=[niche,random,cascade]"], allow_code=True)
    assert_same_cube(grown.sel(web=["niche", "cascade"]), cube)
    with pytest.raises(foodsweep.InputError, match=r"web\[cascade\]\.connectance"):
        foodsweep.resume(store, ["web.connectance=0.2"], allow_code=True)


def test_a_clash_with_a_users_parameter_asks_which_is_meant():
    model = "model._target_=tests.engine.probes.Clashing"
    with pytest.raises(foodsweep.InputError, match=r"web\.connected or model\.connected"):
        planned("base", model, "grid.connected=[true,false]")
    job = planned("base", model, "grid.model.connected=[true,false]")
    pipeline, _ = job.plan.prepare([0])
    assert (pipeline.model.connected, pipeline.web.connected) == (True, False)


def test_built_in_parameters_and_variables_share_one_namespace():
    owners = {}
    for group in set(GROUPS) - {"cluster", *catalog.ADDITIONS}:  # additions are reached through their labels
        for name, kind in components(group):
            for parameter in parameters_of(kind):
                owners.setdefault(parameter, set()).add(name if group == "metrics" else group)
            for variable in kind().declared() if group == "metrics" else ():
                owners.setdefault(variable.name, set()).add(f"variable of {name}")
                for dimension in variable.dims:
                    owners.setdefault(dimension.name, set()).add("dimension")
    # The webs of `adbm` have no flows, so `ecosim` never runs on them.
    shared = {name: those for name, those in owners.items() if len(those) > 1}
    assert shared == {
        "handling": {"web", "model"},
        "path": {"web", "landscape"},
        "tolerance_precision": {"tolerance", "mortality"},
        "strength_sd": {"model", "variable of strength_statistics"},
    }


@pytest.mark.parametrize("varied", ["grid.strength_sd=[0.5,1]", "sample.strength_sd={from: 0.5, to: 1}"])
def test_a_varied_parameter_never_passes_for_the_variable_of_its_name(varied):
    plan_sweep(compose("base", ["model=glv", varied]))
    with pytest.raises(foodsweep.InputError, match="both a parameter that this sweep varies and a variable"):
        plan_sweep(compose("base", ["model=glv", varied, "metrics=[strength_statistics]"]))


NEED_DATA = {name for name, file in catalog.sweep_files().items() if "FOODSWEEP_DATA" in file.read_text()}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in NEED_DATA)) for name in catalog.sweep_files()],
)
def test_every_shipped_sweep_plans_and_its_stored_config_gives_it_back(name, request):
    if name in NEED_DATA:
        request.getfixturevalue("data")
    job = planned(name)
    again = planned(json.loads(json.dumps(job.records["config"])))
    assert again.records["experiment"] == job.records["experiment"]
    assert again.plan.schema == job.plan.schema


def test_a_mapping_may_hold_arrays():
    job = planned({"grid": {"efficiency": np.arange(0.1, 0.35, 0.1), "richness": range(5, 7)}})
    assert axes_of(job) == {"efficiency": (0.1, 0.2, 0.3), "richness": (5, 6)}


def test_base_alone_is_what_hydra_makes_of_it():
    assert repr(compose("base").config) == repr(by_hydra.composed((), ()))


def test_a_callers_own_hydra_is_left_alone(tmp_path):
    (tmp_path / "theirs.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        planned("quickstart")
        assert hydra.compose("theirs").answer == 42


def test_a_dry_run_shows_the_grid_and_writes_nothing(command, store):
    status, out, _ = command("run", "base", *PROBE, "grid.scale=[1,2]", "--dry-run", "--out", store)
    assert status == 0
    assert all(
        text in out for text in ("scale (2): 1.0, 2.0", "200 runs", "Estimated time", "Estimated size")
    )
    assert not store.exists()


def test_list_shows_sweeps_parameters_and_sources(command, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    status, out, _ = command("list")
    assert max(map(len, out.splitlines())) <= 80
    assert status == 0
    assert all(text in out for text in ("headline", "web=niche", "mass_ratio", "Williams", "cluster=serial"))
