"""The local actor: one program that every station runs, here for all of them at once."""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from pydantic import model_validator
from torch import Tensor, nn

from dtmarl.env.actions import to_deployment
from dtmarl.env.neighbourhood import LARGEST_BID, Neighbourhood, Reach, no_bids
from dtmarl.models.placement.actors.local.bids import LocalBids
from dtmarl.models.placement.actors.local.hosts import LocalHosts
from dtmarl.models.placement.actors.local.messages import Exchange, Program
from dtmarl.models.placement.actors.local.view import LocalView, Stations, with_dummy
from dtmarl.models.placement.actors.network import Actor, ActorSettings
from dtmarl.models.placement.features import GeneralFeatures, distances_km, tensors_of
from dtmarl.models.placement.layers import one_of
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import LocalDeployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot

_CLOSED = 1e5
_BYTES = 4  # of one number in a message


class LocalLayout(ActorSettings, Reach):
    """The `algo.actor` keys of `model=local`."""

    @model_validator(mode="after")
    def _check_general(self) -> Self:
        if self.auction_steps or (self.candidates or 1) > 1:
            raise ValueError("auction_steps and candidates read the whole state: use model=shared")
        return self


class LocalActorSettings(LocalLayout):
    labelled: tuple[int, int] | None = None  # as for the general actor


@dataclass(frozen=True, eq=False)
class LocalFeatures(GeneralFeatures):
    """For training: the whole state, which only the critic reads, and the actor's own view."""

    local: LocalView
    unheard: Tensor  # (N, B, K), 1 where the device does not report to the station

    def select(self, rows: Tensor) -> Self:
        return replace(super().select(rows), local=self.local.select(rows))


class LocalActor(Actor):
    """No weight or input depends on K or B, and time and memory follow the number of links."""

    features = LocalFeatures
    settings: LocalActorSettings

    def _hosts_and_bids(self) -> tuple[Any, Any]:
        settings = self.settings
        hosts = LocalHosts(settings.host_width, settings.host_rounds, settings.labelled)
        return hosts, LocalBids(settings.bid_width, settings.general, settings.labelled)

    def program(self, own: Stations) -> Program[tuple[Tensor, Tensor]]:
        """All that a station does: its host score (S,), and its bids on its links (L, 2)."""
        settings = self.settings
        _, scores = yield from self.hosts(own)
        rounds = settings.bid_rounds + settings.extra_rounds
        bids = yield from self.bids(own, (scores[-1] > 0).float(), rounds)
        return scores[-1], bids

    def deploy(self, scenario: Scenario, snapshot: Snapshot) -> LocalDeployment:
        around = Neighbourhood.of(snapshot, self.settings, scenario.actions_carry_over)
        score, bids, sent_bytes = self.decide(scenario, snapshot, around)
        action = around.joint_action(snapshot, score, bids)
        found, is_willing = to_deployment(action, snapshot.capacity), action.host_score > 0
        is_offered = is_willing[:, None] & (action.twin_bid >= -LARGEST_BID)
        wanted = np.where(is_offered, action.twin_bid, -np.inf).argmax(2)
        return LocalDeployment(
            **vars(found),
            sent_bytes=sent_bytes,
            forced_hosts=(found.hosts & ~is_willing).sum(1, dtype=float),
            forced_twins=((found.twin != wanted) | ~is_offered.any(2)).sum(1, dtype=float),
        )

    def decide(
        self, scenario: Scenario, snapshot: Snapshot, around: Neighbourhood
    ) -> tuple[Floats, Floats, Floats]:
        """Scores (N, B), bids (N, K, R, 2), and the bytes that a station sends on average (N,)."""
        exchange = Exchange(self._view(scenario, snapshot, around))
        score, bids = exchange.run(self.program(exchange.view.stations()))
        links, hops = ((each >= 0).sum((1, 2)) for each in (around.reports, around.neighbours))
        numbers = links * (exchange.on_link + bids.shape[1]) + hops * exchange.on_hop
        return (
            score[:-1].view(len(snapshot), -1).cpu().numpy().astype(float),
            bids.view(*around.reports.shape, 2).cpu().numpy().astype(float),
            _BYTES * numbers / snapshot.stations,
        )

    def observe(self, scenario: Scenario, snapshot: Snapshot) -> LocalFeatures:
        around = Neighbourhood.of(snapshot, self.settings, scenario.actions_carry_over)
        x = GeneralFeatures.of(scenario, snapshot, self.bids.memory.device)
        view = self._view(scenario, snapshot, around)
        station = torch.arange(snapshot.stations, device=x.unit.device)[:, None, None]
        unheard = (view.reports[:, None] != station).all(3).float()
        return LocalFeatures(**vars(x), local=view, unheard=unheard)

    def rank(self, x: Any) -> tuple[Tensor, Tensor]:
        found = Exchange(x.local).run(self.hosts(x.local.stations()))
        priorities, scores = (each[:, :-1].unflatten(1, x.speed.shape) for each in found)
        return priorities, scores

    def bid(self, x: Any, hosts: Tensor) -> Tensor:
        view = x.local
        program = self.bids(view.stations(), with_dummy(hosts), self.settings.bid_rounds)
        full = _on_all_stations(Exchange(view).run(program), view.reports, x.distance_km)
        closed = torch.stack([torch.zeros_like(hosts), _CLOSED * (1 - hosts)], 1)
        return (full - closed[..., None]).log_softmax(2)

    def choose(self, scenario: Scenario, snapshot: Any) -> tuple[Tensor, Tensor]:
        """`decide` for export, with `Neighbourhood` in torch."""
        settings, site_m = self.settings, snapshot.station_xy_m
        distance_km, range_km = distances_km(site_m, snapshot.device_xy_m), settings.range_m / 1e3
        beyond_km = (distance_km - distance_km.amin(1, keepdim=True)).transpose(1, 2)
        reports = _nearest(beyond_km, settings.reports, range_km)
        if scenario.actions_carry_over and settings.reports > 1:
            host = snapshot.twin_at[..., None]
            is_lost = ((reports == host).sum(2, keepdim=True) == 0) & (host >= 0)
            reports = torch.cat(
                [reports[..., :-1], torch.where(is_lost, host, reports[..., -1:])], 2
            )
        itself = one_of(torch.arange(site_m.shape[1]), site_m.shape[1])
        hop_km = distances_km(site_m, site_m) + 2 * range_km * itself
        # ONNX cannot reshape an empty array, so no neighbours become one empty place.
        hop_km = hop_km + 2 * range_km * (not settings.neighbours)
        neighbours = _nearest(hop_km, max(1, settings.neighbours), range_km)
        heard = copy.copy(snapshot)
        heard.rate_bps = snapshot.rate_bps.gather(2, reports.clamp(min=0))
        view = LocalView.of(scenario, heard, reports, neighbours)
        score, bids = Exchange(view).run(self.program(view.stations()))
        return score[None, :-1], _on_all_stations(bids, reports, distance_km.float())

    def _view(self, scenario: Scenario, snapshot: Snapshot, around: Neighbourhood) -> LocalView:
        device = self.bids.memory.device
        places = (torch.from_numpy(each).to(device) for each in (around.reports, around.neighbours))
        rate_bps = np.take_along_axis(snapshot.rate_bps, around.reports.clip(0), axis=2)
        heard = tensors_of(Snapshot.unchecked(**vars(snapshot) | {"rate_bps": rate_bps}), device)
        return LocalView.of(scenario, heard, *places)


def _on_all_stations(bids: Tensor, reports: Tensor, distance_km: Tensor) -> Tensor:
    """From the links' bids (L, 2) to (N, 2, B, K)."""
    bids = bids.view(*reports.shape, 2).permute(0, 3, 2, 1)
    spare_row = distance_km.shape[1]  # for the empty places
    station = torch.where(reports < 0, spare_row, reports).transpose(1, 2)[:, None].expand_as(bids)
    missing = no_bids(nn.functional.pad(distance_km, (0, 0, 0, 1)))
    return torch.stack([missing, missing], 1).scatter(2, station, bids)[:, :, :-1]


def _nearest(distance_km: Tensor, count: int, range_km: float) -> Tensor:
    padded = nn.functional.pad(distance_km, (0, count), value=2 * range_km)
    found_km, station = padded.topk(count, largest=False)
    return torch.where(found_km <= range_km, station, -1)
