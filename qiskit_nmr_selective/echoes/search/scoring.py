"""Finds the best delays for given flips, and the cost of the train that results.

Let A_iw be the signed rate of window w in delay i, and b_w the angle that the pulses leave for the
delays to supply. The part of the cost that depends on the delays t is

    |t A - b|^2 + p.t,    t >= 0,

where p is the weight of time. A move changes few delays, so the solver starts from the old ones.
"""

from typing import NamedTuple

import numpy as np

from ... import kernel
from ...basics.arrays import Reals
from .problem import Problem
from .trains import Train


class Scored(NamedTuple):
    train: Train
    residuals: Reals  # (window,): the angle reached, less the angle wanted
    cost: float


def score(problem: Problem, start: Train, branches: Reals | None = None) -> Scored:
    """Each window aims at its equivalent angle that is nearest in `start`, plus `branches`."""
    stages, idles = start.stages, problem.idles
    events = problem.events(start.flips, start.is_boundary, stages)
    places = problem.allowed_modes.take(stages, 0).nonzero()
    found_s, weights = start.delays_s[places], problem.weights.per_s[stages[places[0]]]
    count, windows = len(found_s), len(problem.wanted)

    rates, needed = np.zeros((count + len(idles) + 1, windows)), np.empty(windows)
    turning = problem.signed_rates(start), events.times_s, np.array(places), found_s, problem.mode_signs
    kernel.echo_trains.pose_delays(*turning, problem.wanted, problem.periods, rates, needed)
    if branches is not None:
        needed += branches
    if len(idles):  # each has one more unknown: by how much it overruns
        rates[count + np.arange(len(idles)), idles] = -1
        found_s = np.concatenate([found_s, np.maximum(0, rates[-1, idles] - needed[idles])])
        weights = np.concatenate([weights, problem.overrun_weights])

    residuals = problem.nearest(_least_cost_delays(rates[:-1], needed, weights, found_s))
    cost = events.costs.sum() + weights[:count].dot(found_s[:count])
    if len(idles):
        beyond = residuals[idles] + found_s[count:]
        cost += problem.overrun_weights.dot(np.maximum(beyond, 0))
        residuals[idles] = np.minimum(beyond, 0)
    delays_s = np.zeros(start.delays_s.shape)
    delays_s[places] = found_s[:count]
    cost += residuals.dot(residuals)
    return Scored(Train(start.flips, start.is_boundary, delays_s), residuals, float(cost))


def _least_cost_delays(rates: Reals, needed: Reals, weights: Reals, delays_s: Reals) -> Reals:
    """Changes `delays_s` in place, and returns the residuals."""
    residuals, count = np.empty(len(needed)), len(delays_s)
    work = np.empty(count, np.intp), np.empty((count + 2, count))
    kernel.nonnegative.minimise(rates, needed, weights, delays_s, residuals, *work)
    return residuals
