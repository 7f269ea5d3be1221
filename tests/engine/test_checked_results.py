"""What a user's component returns is refused unless it has the shape and type that were asked for."""

import dataclasses

import numpy as np
import pytest

import foodsweep
from foodsweep.core.streams import Streams
from foodsweep.models.dynamic.lotka_volterra import LotkaVolterra
from foodsweep.models.static.random_matrices import RandomStrengths
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.webs.generators.niche import Niche

SQUARE, ROW = np.tri(6, k=-1), np.ones(6)
WRONG_NUMBERS = [(lambda a: a * 1j, "complex"), (lambda a: a.astype(str), "text"), (lambda a: None, "None")]
WRONG_SQUARES = [
    (SQUARE[:5, :5], r"\(6, 6\).*\(5, 5\)"),
    (SQUARE[:5], r"\(6, 6\).*\(5, 6\)"),
    (np.tri(7), r"\(6, 6\).*\(7, 7\)"),
    (ROW, r"\(6, 6\).*\(6,\)"),
    (1.0, r"\(6, 6\).*\(\)"),
    ([[1, 2], [3]], "unequal lengths"),
    (np.where(SQUARE, np.nan, 0), r"finite.*nan at \[1, 0\]"),
    *((spoil(SQUARE), named) for spoil, named in WRONG_NUMBERS),
]


def giving(base, method, value, **members):
    return type("Own", (base,), {method: lambda self, *arguments: value, **members})


def run(**parts):
    return Pipeline(**{"web": Niche(richness=6), "model": RandomStrengths(), **parts}).run(Streams(), 0)


@pytest.mark.parametrize(("value", "named"), WRONG_SQUARES)
def test_matrices(value, named):
    for method, part in {
        "adjacency": {"web": giving(foodsweep.WebGenerator, "adjacency", value)(richness=6)},
        "matrix": {"model": giving(foodsweep.StaticModel, "matrix", value)()},
        "randomized": {"null_model": giving(foodsweep.NullModel, "randomized", value)()},
    }.items():
        with pytest.raises(foodsweep.InputError, match=f"Own.{method} must give .*{named}"):
            run(**part)


@pytest.mark.parametrize("method", ["initial_biomass", "body_masses"])
@pytest.mark.parametrize("value", [ROW[:5], SQUARE, ROW * 1j, ROW.astype(str), ROW * np.inf, [None] * 6])
def test_the_hooks_of_a_dynamic_model(method, value):
    with pytest.raises(foodsweep.InputError, match=f"Own.{method} must give"):
        run(model=giving(LotkaVolterra, method, value)())


@pytest.mark.parametrize(("spoil", "named"), WRONG_NUMBERS)
def test_coefficients(spoil, named):
    coefficients = foodsweep.Coefficients(attack=SQUARE, efficiency=0.5, growth=spoil(ROW), loss=0.1)
    with pytest.raises(foodsweep.InputError, match=f"`growth`.*{named}"):
        run(model=giving(foodsweep.DynamicModel, "coefficients", coefficients)())


@pytest.mark.parametrize(
    ("method", "value", "named"),
    [
        ("draw_web", SQUARE, "a Web"),
        ("draw_web", foodsweep.Web(SQUARE, masses=ROW[:5]), r"masses.*\(6,\).*\(5,\)"),
        ("community", SQUARE, "a Community"),
        ("accepts", None, "None"),
    ],
)
def test_the_other_hooks_of_a_model(method, value, named):
    with pytest.raises(foodsweep.InputError, match=f"Own.{method}.*{named}"):
        run(model=giving(RandomStrengths, method, value)())


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("jacobian", SQUARE[:5, :5]),
        ("jacobian", SQUARE[:, :5]),
        ("jacobian", SQUARE * 1j),
        ("alive", ROW[:5]),
        ("members", np.arange(1, 7)),
        ("members", ROW > 0),
        ("biomasses", ROW[:5]),
        ("efficiencies", ROW),
    ],
)
def test_the_parts_of_a_community(field, value):
    class Own(RandomStrengths):
        def community(self, *arguments):
            return dataclasses.replace(super().community(*arguments), **{field: value})

    with pytest.raises(foodsweep.InputError, match=f"Own.community, in {field}, must give"):
        run(model=Own())


VARIABLES = (
    foodsweep.Variable("number", ""),
    foodsweep.Variable("count", "", dtype="int32"),
    foodsweep.Variable("state", "", flags=("unknown", "known")),
    foodsweep.Variable("triple", "", dims=(foodsweep.Dimension("place", (1, 2, 3)),)),
    foodsweep.Variable("each", "", dims=(foodsweep.Dimension("species", ()),)),
)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (None, "dict.*None"),
        ({"other": 1}, "'other'"),
        ({"number": ROW}, r"\(\).*\(6,\)"),
        ({"number": "1.5"}, "text"),
        ({"number": np.complex128(1j)}, "complex"),
        ({"count": 2.5}, "whole"),
        ({"count": np.inf}, "whole"),
        ({"state": 2}, "from 0 to 1"),
        ({"triple": [1, 2]}, r"\(3,\).*\(2,\)"),
        ({"triple": 1.0}, r"\(3,\).*\(\)"),
        ({"each": ROW[:4]}, r"\(6,\).*\(4,\)"),
    ],
)
def test_the_values_of_a_metric_set(values, named):
    with pytest.raises(foodsweep.InputError, match=f"Own.measure.*{named}"):
        run(metrics=(giving(foodsweep.Metric, "measure", values, variables=VARIABLES)(),))


def test_lists_and_missing_values_pass():
    values = {"number": np.inf, "count": np.nan, "state": True, "triple": [1, np.nan, 2], "each": None}
    metric = giving(foodsweep.Metric, "measure", values, variables=VARIABLES)()
    model = giving(foodsweep.StaticModel, "matrix", SQUARE.astype(int).tolist())()
    assert run(model=model, metrics=(metric,))[1].keys() == values.keys() - {"each"}


def test_a_wrong_shape_is_stored_as_failed_with_its_message(command, tmp_path):
    class Careless(foodsweep.StaticModel):
        def matrix(self, web, rng):
            return -np.eye(web.richness - (rng.random() < 0.3))

    sweep = {"model": Careless(), "replicates": 12, "cluster": {"name": "serial"}}
    cube = foodsweep.run(sweep, out=tmp_path / "a.zarr").load()
    failed = cube.outcome == foodsweep.Outcome.FAILED
    assert 0 < failed.sum() < 12
    assert (cube.leading_real.isnull() == failed).all()
    assert "(19, 19)" in command("status", tmp_path / "a.zarr")[1]


def test_a_users_variable_keeps_a_name_that_foodsweep_took_later(tmp_path):
    variables = (foodsweep.Variable("neutral_modes", "my own"),)
    metric = giving(foodsweep.Metric, "measure", {"neutral_modes": 0.25}, variables=variables)()
    sweep = {"model": RandomStrengths(), "metrics": [metric, "default"], "replicates": 2}
    cube = foodsweep.run(sweep, ["cluster=serial"], tmp_path / "a.zarr")
    assert cube.neutral_modes.values.tolist() == [0.25, 0.25]
