"""Objectives as users might write them, most of them wrongly."""

import numpy as np

import dtmarl


class _Objective:
    def __init__(self, scenario):
        self.scenario = scenario


class Raises(_Objective):
    def cost(self, snapshot, deployment, outcome):
        return outcome.jitter


class NotANumber(_Objective):
    def cost(self, snapshot, deployment, outcome):
        return outcome.cost * np.nan


class PerDevice(_Objective):
    def cost(self, snapshot, deployment, outcome):
        return outcome.latency_s


class WrongAxis(_Objective):
    def cost(self, snapshot, deployment, outcome):
        return outcome.latency_s.max(axis=0)


class NoAxis(_Objective):
    def cost(self, snapshot, deployment, outcome):
        return outcome.cost + outcome.latency_s.max()


class ReturnsNothing(_Objective):
    def cost(self, snapshot, deployment, outcome):
        pass


class WritesOutcome(_Objective):
    def cost(self, snapshot, deployment, outcome):
        total = outcome.cost
        total += 1
        return total


class WritesDeployment(_Objective):
    def cost(self, snapshot, deployment, outcome):
        deployment.twin.sort(axis=1)
        return outcome.cost


class Counts(_Objective):
    calls = 0

    def cost(self, snapshot, deployment, outcome):
        self.calls += 1
        return outcome.cost + self.calls


class NoScenario:
    def cost(self, snapshot, deployment, outcome):
        return outcome.cost


class Gain(_Objective):
    """Negative, and computed through the public function."""

    def cost(self, snapshot, deployment, outcome):
        print("chatter")
        return dtmarl.deployment_cost(self.scenario, snapshot, deployment).total - 10


class Migrations(_Objective):
    def cost(self, snapshot, deployment, outcome):
        moved = (snapshot.twin_at >= 0) & (snapshot.twin_at != deployment.twin)
        return outcome.cost + moved.mean(axis=1)


class AvoidsFirstStation(_Objective):
    def cost(self, snapshot, deployment, outcome):
        return outcome.cost + 0.5 * deployment.hosts[:, 0]


class West(_Objective):
    def cost(self, snapshot, deployment, outcome):
        return (outcome.latency_s * (snapshot.device_xy_m[..., 0] < 300)).mean(axis=1)


class Hurried(_Objective):
    def cost(self, snapshot, deployment, outcome):
        return (outcome.latency_s * np.linalg.norm(snapshot.device_velocity_mps, axis=2)).mean(1)


class Scrambled(_Objective):
    """No two similar deployments cost alike."""

    def cost(self, snapshot, deployment, outcome):
        return outcome.cost + 3 * np.sin(1e5 * outcome.latency_s.sum(axis=1).round(4))


class BoundsAnotherCost:
    """A policy that passes on the bound of the plain cost."""

    def __init__(self, scenario):
        self.exact = dtmarl.make_policy("exact", dtmarl.load_scenario())

    def decide(self, snapshot):
        return self.exact.decide(snapshot)
