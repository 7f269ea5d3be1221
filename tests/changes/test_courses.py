"""Sines, ramps, pulses and tables against SciPy, with coefficients that the tests write out in time."""

import dataclasses
import math

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import foodsweep
from foodsweep import Bioenergetic, InputError, Outcome
from tests.changes.reference import ALGA, POND, START, changed, coefficients_of, only, path

MODEL = Bioenergetic(interference=0.2)
PLAIN = coefficients_of(MODEL)
TIMES = [1.5, 4, 9]
SINE = {"name": "sine", "amplitude": 0.15, "period": 3}


def wave(time):
    return 1 + 0.15 * math.sin(2 * math.pi * time / 3)


def assert_follows(forcing, coefficients_at, corners=(), model=MODEL, web=POND, levels=(), **options):
    run = foodsweep.simulate(
        web, model, initial_biomass=START, times=TIMES, forcing=forcing, metrics=[], **options
    )
    expected = path(coefficients_at, TIMES, corners, np.append(START, levels))
    assert_allclose(run.trajectory, expected[:, :5], rtol=3e-6)


@pytest.mark.parametrize(
    "rate", ["growth", "capacity", "loss", "interference", "attack", "saturation", "efficiency", "hill"]
)
def test_a_sine_moves_each_rate(rate):
    assert_follows({"it": SINE | {"rate": rate}}, lambda t: changed(PLAIN, rate, lambda x: x * wave(t)))


def test_several_forcings_and_a_modification_act_at_once():
    forcing = {
        "season": SINE | {"rate": "capacity", "phase": 0.25, "start": 1, "end": 8},
        "down": {"name": "ramp", "rate": "capacity", "to": 0.5, "start": 6, "end": 7},
        "up": {"name": "ramp", "rate": "capacity", "to": 4, "start": 2, "end": 5},
        "cull": {
            "name": "pulse",
            "rate": "loss",
            "species": "pike",
            "plus": 2,
            "start": 0.5,
            "end": 0.6,
            "period": 4,
        },
        "ban": {"name": "pulse", "rate": "attack", "resource": "weed", "times": 0, "end": 2},
    }

    def at(time):
        capacity = np.interp(time, [2, 5, 6, 7], [2, 4, 4, 0.5]) * (wave(time + 0.75) if 1 < time < 8 else 1)
        loss = PLAIN.loss + 2 * only("pike") * (0.5 < time % 4 < 0.6)
        return dataclasses.replace(
            PLAIN, capacity=capacity, loss=loss, attack=PLAIN.attack * ~(only("weed") & (time < 2))
        )

    corners = [1, 2, 5, 6, 7, 8, 0.5, 0.6, 4.5, 4.6, 8.5, 8.6]
    assert_follows(forcing, at, corners, modify={"richer": {"rate": "capacity", "times": 2}})


def test_all_follows_from_forced_parameters():
    forcing = {
        "days": SINE | {"parameter": "temperature", "amplitude": 0.015},
        "warming": {"name": "ramp", "parameter": "temperature", "to": 303, "start": 1, "end": 6},
        "fishing": {"name": "ramp", "parameter": "harvest_rate", "to": 0.2, "end": 9},
    }

    def at(time):
        temperature = np.interp(time, [1, 6], [293.15, 303]) * (1 + (wave(time) - 1) / 10)
        given = coefficients_of(dataclasses.replace(MODEL, temperature=temperature))
        return changed(given, "loss", lambda x: x + 0.2 * time / 9 * only("pike"))

    assert_follows(forcing, at, [1, 6])


def test_a_parameter_is_forced_for_one_species():
    def at(time):
        own = coefficients_of(
            dataclasses.replace(MODEL, half_saturation=np.interp(time, [0, 9], [0.5, 0.05]))
        )
        rates = {
            n: np.where(only("flea")[:, None], getattr(own, n), getattr(PLAIN, n))
            for n in ("attack", "saturation")
        }
        return dataclasses.replace(PLAIN, **rates)

    assert_follows(
        {"it": {"name": "ramp", "parameter": "half_saturation", "species": "flea", "times": 0.1, "end": 9}},
        at,
    )


LAYERED = dataclasses.replace(POND, refuge=np.eye(5, k=1), competition=np.pad([[0, 0.5], [0.5, 0]], (0, 3)))


@pytest.mark.parametrize(
    ("parameter", "settings", "web"),
    [
        ("nutrient_supply", {"nutrients": 2}, POND),
        ("nutrient_turnover", {"nutrients": 2}, POND),
        ("producer_competition", {"producer_competition": 0.5}, POND),
        ("hill_exponent", {}, POND),
        ("refuge_intensity", {}, LAYERED),
        ("temperature", {"temperature": 300, "producer_loss": 0.2, "background_mortality": 0.1}, LAYERED),
    ],
)
def test_further_terms_follow_their_parameters(parameter, settings, web):
    model = dataclasses.replace(MODEL, **settings)

    def at(time):
        return coefficients_of(
            dataclasses.replace(model, **{parameter: getattr(model, parameter) * wave(time)}), web
        )

    forcing, levels = {"it": SINE | {"parameter": parameter}}, [4.0] * model.nutrients
    deathless = foodsweep.Solver(extinction_threshold=1e-30)  # as the reference is
    assert_follows(forcing, at, model=model, web=web, levels=levels, solver=deathless)


@pytest.mark.parametrize(
    ("options", "factor"),
    [
        ({}, lambda t: np.interp(t, [1, 2, 4], [1, 3, 2])),
        ({"between": "step"}, lambda t: 1 + 2 * (t > 2) - (t > 4)),
        ({"period": 4}, lambda t: np.interp(t, [1, 2, 4], [1, 3, 2], period=4)),
    ],
)
def test_a_table(tmp_path, options, factor):
    (file := tmp_path / "food.csv").write_text("factor,time\n1,1\n3,2\n2,4\n")
    table = {"name": "table", "rate": "growth", "path": file, "acts": "times", **options}
    assert_follows({"it": table}, lambda t: changed(PLAIN, "growth", lambda r: r * factor(t)), range(9))


@pytest.mark.parametrize("rate", ["loss", "extra_mortality", "growth", "capacity", "attack"])
def test_steps_that_many_corners_cut_short_follow_a_web_of_several_vectors(rate):
    web = foodsweep.Niche(richness=18).generate(np.random.default_rng(1))
    model, start = Bioenergetic(background_mortality=0.1), np.full(18, 0.3)
    plain = coefficients_of(model, web)
    raised = changed(plain, rate, lambda values: 1.5 * values)
    pulse = {"name": "pulse", "rate": rate, "times": 1.5, "start": 0, "end": 1 / 16, "period": 1 / 8}
    run = foodsweep.simulate(web, model, initial_biomass=start, forcing={"it": pulse}, times=[8], metrics=[])
    expected = path(
        lambda time: raised if time % (1 / 8) < 1 / 16 else plain, [8], np.arange(128) / 16, start
    )
    assert_allclose(run.trajectory, expected, rtol=1e-5)
    assert np.abs(expected / path(lambda _: plain, [8], start=start) - 1).max() > 0.01


def test_no_step_passes_over_a_short_pulse_at_rest():
    kill = {"name": "pulse", "rate": "loss", "plus": 1e3, "start": 5000, "end": 5000.001}
    run = foodsweep.simulate(ALGA, MODEL, initial_biomass=1, forcing={"kill": kill}, times=[5000.001])
    assert float(run.total_biomass) == pytest.approx(math.exp(-1), rel=1e-3)


def test_a_run_settles_under_the_rates_that_a_forcing_leaves():
    warming = {"name": "ramp", "parameter": "temperature", "to": 298, "start": 1000, "end": 1500}
    run = foodsweep.simulate(POND, MODEL, forcing={"warming": warming})
    warm = foodsweep.simulate(POND, dataclasses.replace(MODEL, temperature=298))
    assert run.outcome == Outcome.STEADY and run.time[-1] >= 1500
    assert_allclose(run.jacobian, warm.jacobian, atol=1e-7)


def test_a_run_is_not_steady_while_it_is_forced():
    later = {"name": "pulse", "rate": "loss", "plus": 0.5, "start": 10, "end": 11, "period": 500}
    run = foodsweep.simulate(ALGA, forcing={"it": later}, solver={"horizon": 400})
    assert run.outcome == Outcome.UNSETTLED and np.isnan(run.leading_real)


def decay(state, loss, shares):
    return -loss * shares * state


class Decay(foodsweep.EquationModel):
    half_life: float = foodsweep.parameter(1.0, "of all", above=0)
    derivative = staticmethod(decay)

    def arguments(self, web, rng):
        return math.log(2) / self.half_life, np.ones(web.richness)


class CompiledDecay(Decay):
    derivative = staticmethod(numba.njit(decay))


@pytest.mark.parametrize("model", [Decay, CompiledDecay])
def test_own_equations_are_forced(model):
    forcing = {
        "slower": {"name": "ramp", "parameter": "half_life", "to": 3, "end": 2},
        "double": {"name": "pulse", "rate": "shares", "species": "pike", "times": 2},
    }
    run = foodsweep.simulate(POND, model(), initial_biomass=1, times=[2], forcing=forcing)
    assert_allclose(run.biomass, 2 ** (-math.log(3) * (1 + only("pike"))), rtol=1e-6)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (SINE | {"rate": "loss", "amplitude": 1.2}, "negative"),
        (SINE | {"rate": "capacity", "amplitude": 1}, "above 0"),
        (SINE | {"parameter": "temperature", "amplitude": 0.3}, "temperature must be"),
        ({"name": "ramp", "rate": "loss", "plus": -1, "end": 5}, "negative"),
        ({"name": "ramp", "rate": "loss", "to": 1}, "give end"),
        ({"name": "ramp", "rate": "loss", "to": 1, "start": 5, "end": 5}, "must come after"),
        ({"name": "pulse", "rate": "loss", "to": 1, "end": 5, "period": 4}, "before the next"),
        ({"name": "table", "rate": "loss", "path": "nowhere.csv"}, "no file"),
        ({"name": "white_noise"}, "solver.horizon"),
        (SINE | {"rate": "loss", "period": 3 * math.sqrt(2)}, "solver.horizon"),
    ],
)
def test_what_cannot_be_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        foodsweep.simulate(POND, MODEL, forcing={"season": SINE | {"rate": "growth"}, "it": entry})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,x\n0,1\n1,\n2,1", "line 3: a time or a value is missing"),
        ("time,x\n0,1\n1,NA\n2,1", "line 3: a time or a value is missing"),
        ("time,x\n0,1\n2,1\n1,1", "line 4: the times must rise"),
        ("time,x\n0,1\n1,much", "line 3: 'much' is not a number"),
        ("time,x,y\n0,1,1\n1,1,1", "Name one with column"),
        ("time,x\n0,1\n1,-1", "negative"),
        ("time,x\n1990,1\n2000,2", "outside the run"),
        ("time,x\n", "no values"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, message):
    (file := tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        foodsweep.simulate(POND, forcing={"it": {"name": "table", "rate": "loss", "path": file}}, times=[10])


def test_changes_that_undo_each_other_are_not_taken_for_negative():
    up, down = (
        {"name": "ramp", "rate": "loss", "plus": s, "start": t, "end": t + 1} for s, t in [(1, 0), (-1, 1)]
    )
    assert float(
        foodsweep.simulate(ALGA, MODEL, forcing={"up": up, "down": down}).total_biomass
    ) == pytest.approx(1)
