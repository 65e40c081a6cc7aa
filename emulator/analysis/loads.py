"""The largest load of one flow program: exactly if there is time, and between proven bounds if not."""

import math
from typing import NamedTuple

import numpy as np

from emulator.analysis.matrices import Floats, sparse
from emulator.analysis.prices import Market
from emulator.analysis.program import FlowProgram
from emulator.analysis.routing import TOLERANCE, Routing, headroom
from emulator.analysis.solver import Clock, minimise

CLOSE_ENOUGH = 1e-3  # the gap at which the search by prices stops


class Solution(NamedTuple):
    """`load` fits with these `rates` by way, and no load above `upper` does."""

    load: float
    upper: float
    tight: list[int]  # the resources that set it
    rates: Floats | None


def worth_solving(program: FlowProgram, clock: Clock) -> bool:
    """Whether HiGHS may finish in time, judging by what it took on backbones of 20 to 150 nodes."""
    return (program.ways / 12_000) ** 2 < clock.left


def solve(program: FlowProgram, scaled: Floats, fixed: Floats, clock: Clock) -> Solution:
    """The demands are by state. The load is 0 if even the `fixed` one does not fit."""
    if program.ways == program.states:
        routing = Routing(program)
        loads = headroom(routing.use(scaled), routing.use(fixed))
        load = float(loads.min())
        return Solution(load, load, np.flatnonzero(loads <= load * (1 + TOLERANCE)).tolist(), None)
    attempt = clock.part(0.75)
    if worth_solving(program, attempt) and (solution := solve_exactly(program, scaled, fixed, attempt)):
        return solution
    return solve_by_prices(program, scaled, fixed, clock)


def solve_exactly(program: FlowProgram, scaled: Floats, fixed: Floats, clock: Clock) -> Solution | None:
    """None if time runs out."""
    from scipy.sparse import hstack

    if fixed.any():
        alone = solve_exactly(program, fixed, np.zeros_like(fixed), clock)
        if alone is None or alone.load < 1 - TOLERANCE:
            return alone and Solution(0.0, 0.0, alone.tight, alone.rates)
        fixed = fixed * min(1.0, alone.load)
    scale, resources = scaled.max(), len(program.resources)
    sources = np.flatnonzero(scaled)
    column = sparse(-scaled[sources] / scale, sources, np.zeros_like(sources), (program.states, 1))
    objective = np.append(np.zeros(program.ways), -1.0)
    limits = hstack([program.uses.T, sparse([], [], [], (resources, 1))])
    found = minimise(objective, limits, np.ones(resources), hstack([program.balance(), column]), fixed, clock)
    if found is None:
        return None
    load = max(0.0, float(found.x[-1] / scale))
    return Solution(load, load, np.flatnonzero(found.ineqlin.marginals < -1e-9).tolist(), found.x[:-1])


def solve_by_prices(program: FlowProgram, scaled: Floats, fixed: Floats, clock: Clock) -> Solution:
    market, steepness = Market(program, clock), 8.0
    best = Solution(0.0, math.inf, [], None)
    while True:
        load = rescale(market, scaled, fixed)
        if load >= best.load:
            best = best._replace(load=load, rates=market.rates.copy())
        if best.upper <= best.load * (1 + CLOSE_ENOUGH) or (best.upper < math.inf and not clock.left):
            return best._replace(upper=max(best.upper, best.load))
        market.improve(steepness, 5, clock)
        worth, prices = market.appraise(), market.prices
        if (cost := float(scaled @ market.values)) > 0:
            upper = max(0.0, (worth - float(fixed @ market.values)) / cost)
            if upper < best.upper:
                best = best._replace(upper=upper, tight=np.flatnonzero(prices > 0.1 * prices.max()).tolist())
        steepness = next_steepness(market, load * scaled + fixed, steepness)


def rescale(market: Market, scaled: Floats, fixed: Floats) -> float:
    """Give the market the largest load that its splits carry, and return that load."""
    routing = Routing(market.program, market.rates)
    load = float(headroom(routing.use(scaled), routing.use(fixed)).min())
    demand = load * scaled + fixed
    market.carry(demand, routing.rates(demand))
    return load


def next_steepness(market: Market, demand: Floats, steepness: float) -> float:
    """Steeper prices pay once more of the gap comes from prices on slack resources than from dear routes."""
    paid = float(market.prices @ market.use)
    slack, detours = market.use.max() * market.prices.sum() - paid, paid - float(demand @ market.values)
    return min(steepness * 1.5, 1e4) if detours < slack else steepness
