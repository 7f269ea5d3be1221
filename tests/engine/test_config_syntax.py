"""A config means what was typed, and one that stands for too much is refused before it is built."""

import json
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import foodsweep
from foodsweep.sweep.config.overrides import apply_overrides
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.config.values import evaluate
from foodsweep.sweep.config.yaml_files import interpolated, parse_yaml
from foodsweep.sweep.plan.planning import plan_sweep


@pytest.fixture
def planned(tmp_path):
    def plan(text, *overrides, **other_files):
        for name, content in {"study": text, **other_files}.items():
            (tmp_path / f"{name}.yaml").write_text(content, encoding="utf-8")
        return plan_sweep(compose(tmp_path / "study.yaml", overrides))

    return plan


@pytest.mark.parametrize("typed", ["5:50", "5:5:50", "5..50", "5-50", "5 to 50", "[5:50]", "1:30.5"])
def test_another_languages_range_is_refused_with_the_form_that_works(planned, typed):
    for attempt in (
        lambda: planned(f"grid:\n  richness: {typed}"),
        lambda: planned(f"web:\n  richness: {typed.strip('[]')}"),
        lambda: planned("defaults: [parent]", parent=f"grid:\n  richness: {typed}"),
        lambda: planned("seed: 1", f"grid.richness={typed}"),
    ):
        with pytest.raises(foodsweep.InputError, match="from: 5"):
            attempt()


def test_leading_zeros_change_no_number_and_stay_in_text(planned):
    text = "grid: {richness: [010, 020, 08]}\nseed: 0123456789012345678901\ncluster: {workers: 010}"
    for sweep in (planned(text), planned("defaults: [parent]", parent=text)):
        assert sweep.plan.grid.axes["richness"] == [10, 20, 8]
        assert (sweep.plan.seed, sweep.cluster.workers) == (123456789012345678901, 10)
    assert planned("seed: 1", "grid.richness=[010,020]").plan.grid.axes["richness"] == [10, 20]
    typed = {"account": "0123", "walltime": "2:00:00", "no": "2020-01-01"}
    assert parse_yaml("account: 0123\nwalltime: 2:00:00\nno: 2020-01-01", "text") == typed


def test_a_decimal_comma_is_pointed_out(planned, capsys):
    planned("grid: {mass_ratio: [1,5, 10], richness: [5,10,20], efficiency: [0.1, 0.2]}")
    assert capsys.readouterr().err.count("Warning") == 1


def test_a_sweep_has_the_last_word_over_those_that_it_builds_on(planned):
    parent = "model: bioenergetic\ngrid: {mass_ratio: {from: 1, to: 9, num: 3, scale: log}}\nseed: 4"
    text = "defaults: [parent, {override model: allometric}]\ngrid: {mass_ratio: {from: 1, to: 9, num: 3}}"
    config = planned(text, parent=parent).records["config"]
    assert (config["model"]["name"], config["seed"]) == ("allometric", 4)
    assert config["grid"] == {"mass_ratio": [1, 5, 9]}
    longer = planned("defaults: [parent]\ngrid: {mass_ratio: {to: 4}}", parent=parent)
    assert longer.plan.grid.axes == {"mass_ratio": [1, 2, 4]}


def test_aliases_and_interpolations_give_separate_values(planned, monkeypatch):
    monkeypatch.setenv("SIZE", "12")
    text = (
        "web: {richness: '${oc.env:SIZE}'}\nseed: ${web.richness}\nreplicates: ${.seed}\n"
        "grid: {mass_ratio: &range {from: 1, to: 2, step: 1}, carrying_capacity: *range}"
    )
    plan = planned(text, "grid.mass_ratio.to=3").plan
    assert (plan.seed, plan.schema.shape) == (12, (3, 2, 12))
    assert interpolated({"setup": "echo \\${HOME}"}) == {"setup": "echo ${HOME}"}


def test_an_override_that_a_later_one_replaces_is_named(planned):
    assert planned("seed: 1", "seed=2", "seed=3").notes == ["seed=2 has no effect: seed=3 comes later."]


def levels(count, form):
    return "a0: xxxxxxxxxx\n" + "".join(f"a{n + 1}: {form(n)}\n" for n in range(count))


def aliases(count):
    return levels(count, lambda n: f"&a{n + 1} [{', '.join([f'*a{n}'] * 10)}]").replace("a0:", "a0: &a0")


OVERSIZED = {
    "five levels of aliases": aliases(5),
    "nine levels of aliases": aliases(9),
    "merged aliases": levels(30, lambda n: f"&a{n + 1} {{<<: [*a{n}, *a{n}]}}").replace(
        "xxxxxxxxxx", "&a0 {x: 1}"
    ),
    "aliases of a long text": f"a: &a {'x' * 9000}\nb: [{'*a, ' * 1000}]",
    "interpolated text": levels(9, lambda n: f"${{a{n}}}" * 10),
    "relative interpolations": levels(9, lambda n: f"${{.a{n}}}" * 10),
    "selected interpolations": levels(9, lambda n: f"${{oc.select:a{n}}}" * 10),
    "interpolated lists": levels(9, lambda n: json.dumps([f"${{a{n}}}"] * 10)),
    "computed names": "n: a\n" + levels(9, lambda n: f"${{${{n}}{n}}}" * 10),
    "a circle of interpolations": "a: ${b}\nb: [1, '${a}']",
    "nested interpolations": f"a: {'${oc.decode:' * 500}1{'}' * 500}",
    "deep brackets": "a: " + "[" * 400_000,
    "a long list": f"a: [{'1,' * 400_000}]",
    "a long value": f"seed: {'1' * 500_000}",
    "a circle of files": "defaults: [study]",
    "many long ranges": "grid:\n"
    + "".join(
        f"  {n}: {{from: 1, to: 2, num: 10000}}\n" for n in ("mass_ratio", "interference", "death_rate")
    ),
}


@pytest.mark.parametrize("text", OVERSIZED.values(), ids=OVERSIZED)
def test_an_oversized_config_is_refused_before_it_is_built(planned, text):
    planned("seed: 1")
    tracemalloc.start()
    try:
        for attempt in (lambda: planned(text), lambda: planned("defaults: [parent]", parent=text)):
            with pytest.raises(
                foodsweep.InputError, match=r"more than|circle|too many|computes|over 1|limit|depth"
            ):
                attempt()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: compose({"grid": {"richness": range(10**12)}}),
        lambda: compose("base", ["seed=" + "[" * 5000]),
        lambda: compose("base", ["seed=" + "1" * 50_000]),
        lambda: compose("base", ["a." * 5000 + "b=1"]),
    ],
)
def test_so_are_oversized_objects_and_overrides(attempt):
    with pytest.raises(foodsweep.InputError) as refusal:
        attempt()
    assert len(str(refusal.value)) < 300


def joined(*words):
    return st.lists(st.sampled_from(words), max_size=12).map("".join)


KEYS = ("grid", "sample", "web", "model", "metrics", "metric_options", "cluster", "precision", "richness")
KEYS += ("from", "to", "step", "mean", "sd", "name", "defaults", "sampling", "seed", "hot", "path", "solver")
WORDS = (
    "niche",
    "may",
    "file",
    "default",
    "2 * richness",
    "${seed}",
    "5:50",
    "010",
    "",
    "log",
    "none",
    "???",
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 12) | st.floats() | st.sampled_from(WORDS),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=40)
@given(st.dictionaries(st.sampled_from((*KEYS[:8], "defaults", "seed")), VALUES, min_size=1, max_size=2))
def test_any_mapping_plans_or_is_refused(config):
    try:
        assert plan_sweep(compose(config)).plan.schema.total >= 100
    except foodsweep.InputError as error:
        assert str(error)


@settings(max_examples=300)
@given(joined(*"[]{},:-&*!|>'\"#?\n\t é\0", "a", "<<", "1", ": ", "\n  ", "---", "!!set", "${", ".inf", "0_"))
def test_any_yaml_gives_plain_values_or_is_refused(text):
    try:
        values = parse_yaml(text, "text")
    except foodsweep.InputError as error:
        assert str(error).startswith("text")
    else:
        assert repr(json.loads(json.dumps(values))) == repr(values)


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from(KEYS), min_size=1, max_size=3).map(".".join),
    joined(*"[]{}(),:='\"\\ é", "1", "0.5", "a", "null", "int(", "sort(", "choice(", "glob(", "range(", "${"),
)
def test_any_override_gives_plain_values_or_is_refused(key, text):
    config = {"web": {"name": "niche"}, "grid": {"richness": [5]}, "metrics": ["default"]}
    try:
        apply_overrides(config, [f"{key}={text}"])
    except foodsweep.InputError as error:
        assert str(error)
    else:
        assert repr(json.loads(json.dumps(config))) == repr(config)


@settings(max_examples=300)
@given(joined(*"+-*/^(),.# xej", "2", "0", "1e308", "min(", "log(", "floor(", "True", "'a'", " if ", "\\"))
def test_any_expression_gives_a_number_or_is_refused(text):
    try:
        assert isinstance(evaluate(text, {"x": 3}), float)
    except foodsweep.InputError as error:
        assert str(error)
    else:
        assert "#" not in text and "True" not in text
