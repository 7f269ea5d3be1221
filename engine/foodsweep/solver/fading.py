"""Species that decline as a power of time.

Such a species would just break even if it were infinitely rare, and loses c·B^p on top. It never comes to
rest, but its rate sinks below the rounding error long before it reaches a low threshold, so no step can take
it there and no residual can tell. Its rate is therefore probed at other biomasses: sunk, it must be 0, and
raised, it must be negative. On a line of equilibria it stays 0, and at a true equilibrium it changes sign.
"""

import math

import numpy as np

from foodsweep.accelerate import also_in_kernels, kernel
from foodsweep.arrays import Floats
from foodsweep.solver.integration import CREEPING, Integration, Window

# A species' footprint is its largest effect on a per-capita rate, in that rate's own time scale.
FAINT = 1e-2
SUNK = 1e-30  # the share of its biomass at which a species has no effect at all
ROUNDING = 1e-12  # a rate below this, in a species' own time scale, may be 0
MEASURABLE = 1e-10


@also_in_kernels
def remove_fading(
    integration: Integration, state: Floats, jacobian: Floats, moving: Floats, is_cycling: bool
) -> int:
    """Remove those that fade, and count them. It is −1 if one is creeping upward instead.

    `state` is at rest but for the species that are 1 in `moving`, or else it is the mean of a cycle.
    """
    pace, size = integration.pace, len(state)
    footprints, moves, removed = _footprints(state, jacobian, pace, is_cycling), np.zeros(size), 0
    for species in range(len(integration.thresholds)):
        if not (moving[species] or 0 < footprints[species] < FAINT):
            continue
        held, twin = moving.copy(), -1
        held[species] = 1.0
        if is_cycling:
            held[:] = 1.0
            if (twin := _twin(integration, state, held, species, footprints)) < 0:
                continue
        if not abs(_excess(integration, state, held, species, twin, SUNK)) <= ROUNDING:
            continue
        factor, excess = max(0.1, 1e-10 / abs(footprints[species])), 0.0
        while abs(excess) < MEASURABLE and factor * abs(footprints[species]) < 3 * FAINT:
            factor *= 10.0
            excess = _excess(integration, state, held, species, twin, factor)
        if excess > 10 * ROUNDING:
            return -1
        if not excess < -10 * ROUNDING:
            continue
        power = math.log2(
            _excess(integration, state, held, species, twin, 1.25 * factor) / excess
        ) / math.log2(1.25)
        if not power > 0:
            continue
        # B^−p grows in proportion to time.
        fall = math.log(factor * state[species] / integration.thresholds[species])
        lifetime = (math.exp(min(power * fall, 600.0)) - factor**power) / (power * -excess * pace[species])
        integration.extinction_times[species] = integration.time + max(lifetime, 0.0)
        moves[species], removed = -math.inf, removed + 1
    if removed:
        integration.leap(0.0, moves)
    return removed


@also_in_kernels
def _excess(
    integration: Integration, state: Floats, held: Floats, species: int, twin: int, factor: float
) -> float:
    """A species' rate at another biomass, in its own time scale and less its twin's; NaN if unknown."""
    probe = state.copy()
    probe[species] *= factor
    rates, pace = integration.held_rates(probe, held), integration.pace
    if not len(rates):
        return math.nan
    return float(rates[species] / pace[species] - (rates[twin] / pace[twin] if twin >= 0 else 0.0))


@also_in_kernels
def _twin(integration: Integration, state: Floats, held: Floats, species: int, footprints: Floats) -> int:
    """A commoner species whose rate is that of this one when it is sunk, at any state; or −1.

    The twin's rate averages 0 over a cycle, so the difference between the two is this one's drift.
    """
    probe, pace = state.copy(), integration.pace
    for entry in range(len(state)):
        probe[entry] *= SUNK if entry == species else math.exp(0.3 * math.sin(1.0 + entry))  # off the cycle
    rates, twin, least = integration.held_rates(probe, held), -1, max(0.1 * FAINT, footprints[species])
    for other in range(min(len(rates), len(integration.thresholds))):
        if (
            footprints[other] > least
            and abs(rates[other] / pace[other] - rates[species] / pace[species]) <= ROUNDING
        ):
            twin, least = other, footprints[other]
    return twin


@kernel()
def _footprints(state: Floats, jacobian: Floats, pace: Floats, is_cycling: bool) -> Floats:
    """0 for the extinct, and negated for a species at rest that plainly regulates itself."""
    footprints, column = np.zeros(len(state)), 0
    for species in range(len(state)):
        if state[species]:
            row, largest = 0, 1e-300
            for other in range(len(state)):
                if state[other]:
                    effect = jacobian[row, column] * state[species] / state[other]
                    row, largest = row + 1, max(largest, abs(effect) / pace[other])
            is_regulated = not is_cycling and abs(jacobian[column, column]) > 1e-7 * pace[species]
            footprints[species], column = -largest if is_regulated else largest, column + 1
    return footprints


@kernel()
def note_creeping(window: Window, pace: Floats, moving: Floats) -> bool:
    """Whether all rates were too slow to tell from rest, and yet some species moved. Those get a 1."""
    has_moved = False
    for entry in range(len(pace)):
        span = window.high[entry] - window.low[entry]
        if span > CREEPING * window.length * pace[entry]:
            return False
        moving[entry] = span > 0.02
        has_moved |= span > 0.02
    return has_moved
