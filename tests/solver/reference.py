"""The general equation in plain NumPy and SciPy, with no shortcut. It shares no code with the solver."""

import dataclasses

import numpy as np
from scipy.integrate import LSODA, Radau
from scipy.optimize import brentq


def equation(coefficients):
    """A function from the state (species, then nutrients) to its derivative. It takes complex states too."""
    c, species = coefficients, len(coefficients.attack)
    if np.ndim(c.hill) or c.layers or c.adaptation is not None or np.any(c.extra_mortality):
        return lambda state: with_every_term(c, state)[0]
    saturation = np.where(c.attack != 0, c.saturation, 0.0)
    gain = c.attack * np.where(c.attack != 0, c.efficiency, 0.0)

    def evaluate(state):
        biomass, levels = state[:species], state[species:]
        food = biomass**c.hill
        effort = biomass / (1 + c.interference * biomass + saturation @ food)
        if c.nutrients is None:
            crowd = biomass if c.competition is None else c.competition @ biomass
            growth = c.growth * biomass * (1 - crowd / c.capacity)
        else:
            pool = c.nutrients
            growth = c.growth * biomass * (levels / (levels + pool.half_saturation)).min(axis=1)
            levels = pool.turnover * (pool.supply - levels) - growth @ pool.content
        feeding = effort * (gain @ food) - food * (effort @ c.attack)
        return np.concatenate([growth + feeding - biomass * (c.loss + c.self_limitation * biomass), levels])

    return evaluate


def with_every_term(c, state):
    """The derivative of species, nutrients and efforts, and the fluxes."""
    species, links, pool = len(c.attack), c.attack != 0, c.nutrients
    biomass, levels, shares = np.split(state, [species, species + (len(pool.supply) if pool else 0)])

    def pressure(name):
        matrix = getattr(c.layers, name, None)
        return 0 * biomass if matrix is None else matrix @ biomass

    diets, speed = links.sum(axis=1)[:, None], np.zeros(species) if c.adaptation is None else c.adaptation
    adapts = links & (speed[:, None] > 0) & (diets > 1)
    efforts = links / np.maximum(diets, 1) + 0 * biomass
    efforts[adapts] = shares
    on_offer = links * diets * biomass ** (c.hill * np.ones(species))[:, None] / (1 + pressure("refuge"))
    handling = np.where(links, c.saturation, 0.0) * on_offer
    busy = (1 + c.interference * biomass + pressure("interference") + (handling * efforts).sum(axis=1))[
        :, None
    ]
    fluxes = c.attack * on_offer * efforts * biomass[:, None] / busy
    worth = np.where(links, c.efficiency, 0.0) * c.attack * on_offer
    gain = (worth * efforts).sum(axis=1)
    profits = worth / busy - gain[:, None] * handling / busy**2
    shifts = speed[:, None] * efforts * (profits - (efforts * profits).sum(axis=1)[:, None])

    growth = c.growth * (1 + pressure("facilitation")) * biomass
    if pool is None:
        growth = growth * (1 - (biomass if c.competition is None else c.competition @ biomass) / c.capacity)
    else:
        growth = growth * (levels / (levels + pool.half_saturation)).min(axis=1)
        levels = pool.turnover * (pool.supply - levels) - growth @ pool.content
    net, room = growth - c.loss * biomass, 1 - pressure("competition")
    net = np.where(net.real > 0, net * room * (room.real > 0), net)
    losses = fluxes.sum(axis=0) + biomass * (c.extra_mortality + c.self_limitation * biomass)
    return np.concatenate([net + biomass * gain / busy[:, 0] - losses, levels, shifts[adapts]]), fluxes


def derivative(coefficients, state):
    return equation(coefficients)(np.asarray(state))


def jacobian(coefficients, state):
    """By complex steps, among the entries of the state that are not 0."""
    evaluate, alive = equation(coefficients), np.flatnonzero(state)
    steps = 1e-30 * state[alive]
    columns = [
        evaluate(state + 1j * step * (np.arange(len(state)) == entry)).imag[alive] / step
        for entry, step in zip(alive, steps, strict=True)
    ]
    return np.array(columns).T


@dataclasses.dataclass
class Reference:
    outcome: str | None  # None if the limits came before a clear answer
    state: np.ndarray
    extinction_times: np.ndarray


def in_logs(coefficients, state):
    """The per-capita rates of a state's living entries, from the time and their logs; and no Jacobian."""
    evaluate, alive = equation(coefficients), np.flatnonzero(state)

    def rates(_, logs):
        present = np.zeros(len(state))
        present[alive] = np.exp(logs)
        return evaluate(present)[alive] / present[alive]

    return rates, None


def integrate(coefficients, initial, threshold=1e-6, until=1e14, most_steps=15_000, system=in_logs):
    """Step on until no per-capita rate exceeds 1e-11 of the species' own, or a limit is reached."""
    species, pool = len(initial), coefficients.nutrients
    state = np.concatenate([np.where(initial > threshold, initial, 0.0), pool.initial if pool else []])
    floors, pace = np.full(len(state), -np.inf), np.ones(len(state))
    floors[:species] = np.log(threshold)
    pace[:species] = np.maximum(np.abs(coefficients.growth), np.abs(coefficients.loss))
    deaths = np.where(state[:species] > 0, np.nan, 0.0)
    time, steps = 0.0, 0
    while state.any():
        alive, (rates, slopes) = np.flatnonzero(state), system(coefficients, state)
        floor, history, latest = floors[alive], [], np.inf
        first_step = min(1e-3 / pace.max(), until - time)
        stepper = LSODA(
            rates, 0.0, np.log(state[alive]), until - time, first_step, rtol=1e-12, atol=1e-10, jac=slopes
        )
        while (stepper.y > floor).all():
            history.append(stepper.y)
            at_rest = False
            if steps % 10 == 0:
                earlier, latest = latest, rates(0, stepper.y)
                at_rest = (np.abs(latest) < 1e-11 * pace[alive]).all()
                # LSODA's high orders are unstable on a weakly damped spiral, and keep it alive for ever.
                if (
                    len(history) > 1000
                    and isinstance(stepper, LSODA)
                    and np.abs(latest - earlier).max() < 1e-7
                ):
                    stepper = Radau(
                        rates, stepper.t, stepper.y, until - time, rtol=1e-12, atol=1e-10, jac=slopes
                    )
            if at_rest or steps == most_steps or stepper.status != "running":
                state[alive] = np.exp(stepper.y)
                if at_rest:
                    outcome = (
                        "steady" if state[:species][coefficients.attack.any(axis=1)].any() else "collapsed"
                    )
                else:
                    outcome = "oscillating" if _repeats(np.array(history), pace[alive] * stepper.t) else None
                return Reference(outcome, state, deaths)
            with np.errstate(all="ignore"):
                stepper.step()
            steps += 1
        curve = stepper.dense_output()
        moment = brentq(lambda t, y, floor: (y(t) - floor).min(), stepper.t_old, stepper.t, (curve, floor))
        time, dying = time + moment, curve(moment) <= floor + 1e-9
        state[alive] = np.where(dying, 0.0, np.exp(curve(moment)))
        deaths[alive[dying]] = time
    return Reference("collapsed", state, deaths)


def _repeats(logs, lifetimes):
    """Whether every species spans the same range in the last third of the steps as in the one before."""
    if len(logs) < 3000 or lifetimes.min() < 100:
        return False
    _, before, after = np.array_split(logs, 3)
    span = np.ptp(after, axis=0)
    change = np.abs(after.min(axis=0) - before.min(axis=0)) + np.abs(after.max(axis=0) - before.max(axis=0))
    return span.max() > 0.01 and (change < 0.01 * span + 1e-6).all()
