"""The equations for the peers: per-capita rates by log biomass, on the survivors alone."""

import numba
import numpy as np


def _among_survivors(coefficients, state):
    alive = np.flatnonzero(state)
    pairs, shape = np.ix_(alive, alive), coefficients.attack.shape
    attack = coefficients.attack[pairs]
    saturation = np.where(attack > 0, coefficients.saturation[pairs], 0.0)
    gain = attack * np.broadcast_to(coefficients.efficiency, shape)[pairs]
    growth = coefficients.growth[alive]
    net, crowding = growth - coefficients.loss[alive], growth / coefficients.capacity
    return attack, saturation, gain, net, crowding, coefficients.hill


def with_numpy(coefficients, state):
    """The rates, and no Jacobian."""
    attack, saturation, gain, net, crowding, hill = _among_survivors(coefficients, state)

    def rates(_, logs):
        biomass = np.exp(logs)
        food = biomass**hill
        share = 1 / (1 + saturation @ food)
        return (
            net - crowding * biomass + share * (gain @ food) - food / biomass * ((share * biomass) @ attack)
        )

    return rates, None


def by_links(coefficients, state):
    """What the compiled functions take after the log biomasses."""
    attack, saturation, gain, net, crowding, hill = _among_survivors(coefficients, state)
    links = attack.nonzero()
    first = np.searchsorted(links[0], np.arange(len(net) + 1)).astype(np.uint64)
    on_links, own = np.array([attack[links], saturation[links], gain[links]]), np.array([net, crowding])
    return first, links[1].astype(np.uint64), on_links, own, hill


def with_numba(coefficients, state):
    """The rates and their analytic Jacobian, compiled, over a list of links."""
    return bound_to(by_links(coefficients, state))


def bound_to(arguments):
    return lambda _, logs: compiled_rates(logs, *arguments), lambda _, logs: compiled_slopes(logs, *arguments)


def as_numbers(coefficients, state):
    """The same coefficients as one flat array, for R."""
    return np.concatenate([np.ravel(part, "F") for part in _among_survivors(coefficients, state)])


@numba.njit(error_model="numpy", fastmath={"contract", "reassoc"})
def _feeding(logs, first, prey, on_links, hill):
    biomass, power = np.exp(logs), np.exp((hill - 1) * logs)
    food = biomass * power
    share, intake, predation = np.zeros((3, len(logs)))
    for consumer in range(len(logs)):
        busy, caught = 1.0, 0.0
        for link in range(first[consumer], first[consumer + 1]):
            busy += on_links[1, link] * food[prey[link]]
            caught += on_links[2, link] * food[prey[link]]
        share[consumer], intake[consumer] = 1 / busy, caught / busy
        effort = biomass[consumer] / busy
        for link in range(first[consumer], first[consumer + 1]):
            predation[prey[link]] += on_links[0, link] * effort
    return biomass, power, food, share, intake, predation


@numba.njit(error_model="numpy")
def compiled_rates(logs, first, prey, on_links, own, hill):
    biomass, power, _, _, intake, predation = _feeding(logs, first, prey, on_links, hill)
    return own[0] - own[1] * biomass + intake - power * predation


@numba.njit(error_model="numpy")
def compiled_slopes(logs, first, prey, on_links, own, hill):
    biomass, power, food, share, intake, predation = _feeding(logs, first, prey, on_links, hill)
    slopes = np.diag(-own[1] * biomass - (hill - 1) * power * predation)
    for consumer in range(len(logs)):
        diet, scale = range(first[consumer], first[consumer + 1]), hill * share[consumer]
        for link in diet:
            eaten = prey[link]
            slopes[consumer, eaten] += (
                scale * food[eaten] * (on_links[2, link] - intake[consumer] * on_links[1, link])
            )
            loss = power[eaten] * on_links[0, link] * share[consumer] * biomass[consumer]
            slopes[eaten, consumer] -= loss
            for other in diet:
                slopes[eaten, prey[other]] += loss * scale * on_links[1, other] * food[prey[other]]
    return slopes
