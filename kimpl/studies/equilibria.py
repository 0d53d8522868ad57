"""Where the operators end up with no payment, beside the target and the payment that would hold it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance, InstanceLike
from kimpl.city.market import Market
from kimpl.errors import InputError, suggest
from kimpl.oracles.amod import amod_response
from kimpl.oracles.transit import TRANSIT_SHARE, TransitProblem
from kimpl.results import Result
from kimpl.results.assembly import read_frequencies, read_solutions
from kimpl.runtime.control import Control
from kimpl.studies.baselines import scheduled_frequencies
from kimpl.studies.equilibrium import MOST_ROUNDS, Game, State, settle, transit_reply
from kimpl.sweeps import study_points
from kimpl.sweeps.cluster import Scheduler

STARTS = ("target", "transit first", "schedule", "fewest", "most")


class Equilibria(NamedTuple):
    """Tables keyed by `background_level` and `start`. Excesses are shares of the target's social cost."""

    outcomes: pd.DataFrame  # a row for each play
    moves: pd.DataFrame  # a row for each state of each play
    lines: pd.DataFrame  # each line's frequency at the target, and its range over the final states


def equilibria(
    instance: InstanceLike,
    results: Sequence[Result],
    starts: Sequence[Sequence[str]] | None = None,
    *,
    most_rounds: int = MOST_ROUNDS,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Equilibria:
    """Play from each result's target. `starts` has a list of names from `STARTS` for each result."""
    named = [["target"]] * len(results) if starts is None else [list(names) for names in starts]
    for name in {name for names in named for name in names} - set(STARTS):
        raise InputError(f"Unknown start {name!r}. {suggest(name, STARTS)}")
    if any(result.payment is None for result in results):
        raise InputError("With theta = inf the target has no prices, so play cannot start from it.")
    options = [{"starts": names, "most_rounds": most_rounds} for names in named]
    values = study_points(play_from, instance, results, options, scheduler=scheduler, progress=progress)
    return Equilibria(*(pd.concat(frames, ignore_index=True) for frames in zip(*values, strict=True)))


def play_from(
    instance: Instance, result: Result, starts: Sequence[str], most_rounds: int
) -> list[pd.DataFrame]:
    """The three tables of `Equilibria` for one result."""
    target, amod = read_solutions(instance, result)
    assert amod and result.transit and result.payment
    market, cost = Market(instance, result.parameters), result.target.social_cost
    game = Game(market, target.plan, target.frequencies, Control(result.tolerance), answer=amod)
    openings = {
        "target": target.frequencies,
        "transit first": read_frequencies(market, result.transit.frequencies),
        "schedule": scheduled_frequencies(market),
        "fewest": np.full_like(target.frequencies, market.levels[0]),
        "most": np.full_like(target.frequencies, market.levels[-1]),
    }
    beside = {
        "target_cost": cost,
        "target_amod_share": result.target.amod_share,
        "payment_lower": result.payment.lower,
        "payment_upper": result.payment.upper,
        "joint_excess": market.social_cost(amod.plan, openings["transit first"]) / cost - 1,
    }
    outcomes, moves, lines = [], [], []
    for start in starts:
        play = game.play(openings[start], most_rounds)
        key = {"background_level": result.parameters.background_level, "start": start}
        moves += [
            key | {"move": move, "final": state in play.final} | _row(market, state, cost)
            for move, state in enumerate(play.states)
        ]
        costs = [state.social_cost for state in play.final]
        ending = {
            "ending": play.ending,
            "rounds": sum(state.mover == "amod" for state in play.states),
            "period": len(play.final) // 2,
            "move": play.states.index(play.outcome),
            "excess_least": min(costs) / cost - 1,
            "excess_mean": float(np.mean(costs)) / cost - 1,
            "excess_most": max(costs) / cost - 1,
            "converged": result.converged and play.ending in ("standstill", "cycle"),
            "overloaded_states": sum(state.overloaded_links > 0 for state in play.final),
        }
        outcomes.append(key | ending | _row(market, play.outcome, cost) | beside)
        final = np.array([state.frequencies for state in play.final])
        by_line = {"line": market.network.line_ids, "target": target.frequencies}
        by_line |= {"outcome": play.outcome.frequencies, "least": final.min(0), "most": final.max(0)}
        lines.append(pd.DataFrame(key | by_line))
    return [pd.DataFrame(outcomes), pd.DataFrame(moves), pd.concat(lines, ignore_index=True)]


def damped_play(instance: Instance, result: Result, share: float, most_rounds: int) -> dict[str, Any]:
    """Play from the target, with transit taking only a small step towards each best response.

    Of the lines that it would change, the `share` whose step earns most move by one level. Play ends at a
    standstill, at a timetable seen before, or after `most_rounds`. The row is of the state in which transit
    had least to gain, with proven bounds on both gains.
    """
    market, (target, amod) = Market(instance, result.parameters), read_solutions(instance, result)
    assert amod
    control, cost = Control(result.tolerance), result.target.social_cost
    choice, seen, ending = np.searchsorted(market.levels, target.frequencies), {}, "limit"
    while True:
        frequencies = market.levels[choice]
        problem = TransitProblem(market, market.amod_utility(amod.plan, frequencies))
        reply = transit_reply(
            market, problem.amod_utility, frequencies, TRANSIT_SHARE * control.tolerance * cost
        )
        gain = reply.profit.upper - problem.denied_profit(frequencies)
        seen[tuple(choice)] = ((not problem.fits(frequencies), gain), amod.plan, frequencies)
        moves = np.diag(np.sign(reply.frequencies - frequencies).astype(int))
        steps = sorted(
            moves[moves.any(axis=1)], key=lambda step: -problem.profit(market.levels[choice + step])
        )
        choice = choice + sum(steps[: math.ceil(share * len(steps))])
        if tuple(choice) in seen:
            ending = "cycle" if steps else "standstill" if reply.finished else "effort"
        if tuple(choice) in seen or len(seen) >= most_rounds:
            break
        known = settle(market, amod.plan, frequencies, market.levels[choice])
        amod = amod_response(market, market.levels[choice], known, control, amod, tighten=False)
    states = list(seen.values())
    _, plan, frequencies = states[-1] if ending == "standstill" else min(states, key=lambda state: state[0])
    state = Game(market, plan, frequencies, control).play(most_rounds=1).states[1]
    key = {"background_level": result.parameters.background_level, "ending": ending, "rounds": len(seen)}
    return key | _row(market, state, cost) | {"converged": ending in ("standstill", "cycle")}


def _row(market: Market, state: State, target_cost: float) -> dict[str, Any]:
    riders = market.amod_trips(state.plan)
    takings = market.prices(state.plan, state.frequencies) @ riders
    return {
        "mover": state.mover,
        "social_cost": state.social_cost,
        "excess_cost": state.social_cost - target_cost,
        "excess": state.social_cost / target_cost - 1,
        "amod_profit": state.amod_profit,
        "transit_profit": state.transit_profit,
        "amod_gain_lower": state.amod_gain.lower,
        "amod_gain_upper": state.amod_gain.upper,
        "transit_gain_lower": state.transit_gain.lower,
        "transit_gain_upper": state.transit_gain.upper,
        "epsilon": state.epsilon,
        "amod_share": float(riders.sum() / market.trips.sum()),
        "mean_price": float(takings / riders.sum()) if riders.any() else np.nan,
        "departures": float(state.frequencies.sum()),
        "overloaded_links": state.overloaded_links,
    }
