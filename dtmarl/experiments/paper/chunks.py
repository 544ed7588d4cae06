"""Evaluating the trained policies in chunks, each a Ray task whose result is saved."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import TypeVar

import numpy as np
from pydantic_core import to_json

from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.settings import Settings
from dtmarl.experiments.evaluation.playing import play
from dtmarl.experiments.joint.simulation import Joint, JointResult, simulate_joint
from dtmarl.experiments.paper.folder import Arrays, PaperFolder
from dtmarl.experiments.paper.plan import PRICES, TRAINED
from dtmarl.network.scenario import Scenario
from dtmarl.policies.base import Policy
from dtmarl.policies.registry import make_policy
from dtmarl.runtime.tasks import Job, map_jobs
from dtmarl.storage.chunks import Chunks

Key = TypeVar("Key")

_FINGERPRINT = "fingerprint"
_LAYOUT_KEYS = (
    "station_xy_m", "cpu_hz", "capacity", "device_xy_m", "history_bits", "update_bits",
    "stations_file", "devices_file",
)  # fmt: skip


class Episodes(Settings):
    """The same episodes under several placement policies."""

    scenario: Scenario
    policies: tuple[str, ...]
    slots: int
    seed: int


@dataclass(frozen=True)
class Work:
    """`samples` episodes or runs. Their results do not depend on how they are chunked."""

    name: str
    settings: Episodes | Joint
    policy_file: Path
    samples: int
    per_chunk: int
    placement: str = TRAINED  # of a joint simulation

    def chunks(self) -> dict[str, range]:
        return {
            f"{self.name}_{start:06d}": range(start, min(start + self.per_chunk, self.samples))
            for start in range(0, self.samples, self.per_chunk)
        }

    def digest(self) -> str:
        """A hash of the inputs, so that saved chunks are not reused for a retrained policy."""
        values, scenario = self.settings.model_dump(mode="json"), self.settings.scenario
        # A later key that has its default changes no result, so it must not change the hash.
        layout = values["scenario"]["layout"]
        for section, dumped in ((self.settings, values), (scenario, values["scenario"])):
            for name, field in type(section).model_fields.items():
                if getattr(section, name) == field.default:
                    del dumped[name]
        values["scenario"]["layout"] = {name: layout[name] for name in _LAYOUT_KEYS}
        if layout["trace"]:
            values["trace"] = layout["trace"]
        settings = to_json(values)
        return hashlib.sha256(settings + self.policy_file.read_bytes()).hexdigest()


def compute_chunk(work: Work, numbers: range) -> Arrays:
    """Arrays whose first axis runs over `numbers`. A policy's are called `policy.measure`."""
    settings, scenario = work.settings, work.settings.scenario

    def build(name: str) -> Policy:
        is_trained = name in (TRAINED, PRICES)
        return make_policy(str(work.policy_file) if is_trained else name, scenario, settings.seed)

    if isinstance(settings, Joint):
        joint = settings.replace(runs=len(numbers))
        found = vars(simulate_joint(joint, build(work.placement), numbers.start))
        return {
            each.name: found[each.name] for each in fields(JointResult) if each.default is MISSING
        }
    arrays: Arrays = {}
    for name in settings.policies:
        policy = build(name)
        outcome = play(
            scenario, policy, settings.seed, len(numbers), settings.slots, start=numbers.start
        )
        arrays |= {f"{name}.{measure}": values for measure, values in outcome.episodes.items()}
    return arrays


def complete(
    folder: PaperFolder, works: Mapping[Key, Work], ray_settings: RaySettings
) -> dict[Key, Arrays]:
    """Each work's arrays over all its samples. Ray starts only if a chunk is missing."""
    jobs, inputs = {}, {}
    for work in works.values():
        digest = work.digest()
        for name, numbers in work.chunks().items():
            jobs[name] = Job(compute_chunk, (work, numbers))
            inputs[name] = {_FINGERPRINT: f"{digest} {numbers.start} {numbers.stop}"}
    done = map_jobs("chunks", jobs, ray_settings.session(), Chunks(folder.path / "chunks", inputs))
    return {key: _joined([done[name] for name in work.chunks()]) for key, work in works.items()}


def _joined(chunks: Sequence[Arrays]) -> Arrays:
    """A measure that some saved chunk lacks is left out."""
    kept = set(chunks[0]).intersection(*chunks) - {_FINGERPRINT}
    names = (name for name in chunks[0] if name in kept)
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in names}
