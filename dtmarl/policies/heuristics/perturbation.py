"""Iterated local search: escape a local optimum by searching on a randomly perturbed network.

Single moves and pairs mostly miss cases where a whole group of devices should move together.
Scaling each station's radio and compute demands by random factors makes such groups move. The
search then continues on the true network, and the result is kept only if it is cheaper.
"""

from dataclasses import replace

import numpy as np

from dtmarl.network.seeding import Stream, generator
from dtmarl.policies.heuristics.device_moves import apply_ejection_chains, move_devices
from dtmarl.policies.heuristics.problem import Plans, Problem

_PERTURBATIONS = 2
_MOST_TRIALS = 6
_TRIAL_LINKS = 12_000  # limits trials x K x B; in a large network, gains and losses cancel out
_NOISE_SIGMA = 0.3  # of the log-normal factors


def perturb(problem: Problem, plans: Plans, *, keep_twins: bool = False) -> None:
    """Improve `plans` in place. Plan n must belong to episode n."""
    episodes, devices, stations = problem.link.shape
    count = min(_MOST_TRIALS, _TRIAL_LINKS // (devices * stations))
    if not count:
        return
    copies = problem.repeat(count)
    rng = generator(0, Stream.POLICY)  # the same for every episode, so batching changes nothing
    for _ in range(_PERTURBATIONS):
        factors = rng.lognormal(0, _NOISE_SIGMA, (2, count, stations))
        radio, compute = np.tile(factors, (1, episodes, 1))
        perturbed = replace(
            copies, link=copies.link * radio[:, None], server=copies.server * compute
        )
        trials = replace(plans.repeat(count), episode=np.arange(len(copies)))
        move_devices(perturbed, trials, keep_twins=keep_twins)
        if not keep_twins:  # when hosts are nearly full, twins can move only in ejection chains
            apply_ejection_chains(perturbed, trials, only_nearly_full=True)
        trials = replace(trials, episode=trials.episode // count)
        move_devices(problem, trials, keep_twins=keep_twins)
        if not keep_twins:
            apply_ejection_chains(problem, trials)
        move_devices(problem, trials, pairs=True, keep_twins=keep_twins)
        trials.close_empty_hosts()
        plans.put(plans.episode, problem.cheapest(Plans.concatenate([plans, trials])))
