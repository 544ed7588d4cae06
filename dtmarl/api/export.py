"""`dtmarl export`: a learned policy as one ONNX file."""

from typing import Any

from dtmarl.api.agents import spaces_for
from dtmarl.api.call import library_call
from dtmarl.api.settings import checked_for_policies, compose_job
from dtmarl.config.plugins import PluginNames
from dtmarl.config.settings import Settings
from dtmarl.errors import UserError
from dtmarl.network.scenario import Scenario
from dtmarl.policies.learned.exported import onnx_package
from dtmarl.policies.registry import ONNX_SUFFIX, POLISH_SUFFIX, check_networks_used, make_policy
from dtmarl.runtime.progress import note
from dtmarl.storage.location import Location


class ExportSettings(Settings):
    scenario: Scenario
    policy: str
    out: str
    network: PluginNames = ()


def export(*overrides: str, **keys: Any) -> str:
    """Write a learned policy for ONNX Runtime.

    A placement policy gets the scenario's constants, and fits any K and B.

    Args:
        *overrides: Settings as on the command line, such as "policy=pretrained".
        **keys: Settings as values: `policy=run.folder, out="a.onnx"`.
            `config=` names a YAML file of settings. `dtmarl export --help` lists all keys.

    Returns:
        The file's path or URI, which is a policy for `evaluate` and `decide` too.

    Raises:
        UserError: The policy cannot be exported, or the extra `onnx` is missing.
    """
    with library_call():
        composed = compose_job("export", overrides, keys)
        settings = checked_for_policies(ExportSettings, composed, [composed.values["policy"]])
        out, name = Location.of(settings.out), settings.policy
        if not out.name.lower().endswith(ONNX_SUFFIX) or out.kind() == "folder":
            raise UserError(f"out={settings.out} must name a file that ends in {ONNX_SUFFIX}")
        onnx_package("onnx")
        onnx_package("onnxruntime")
        policy = make_policy(name, settings.scenario, network=settings.network)
        check_networks_used(settings.network, [policy])
        if (saved := getattr(policy, "saved", None)) is None:
            hint = f"leave out {POLISH_SUFFIX}" if name.endswith(POLISH_SUFFIX) else "name a run"
            raise UserError(f"policy={name} is no learned network; {hint}, or pretrained")
        from dtmarl.models.mlp import MlpActor  # torch is slow to import
        from dtmarl.policies.learned.export import exported, exported_agents

        note(f"exporting {name}")
        actor, tried = saved.network, "networks of three sizes"
        is_plain = isinstance(actor, MlpActor)
        if is_plain and (actor.settings.actions == "bids" or not actor.settings.sees_snapshots):
            content, agreement = exported_agents(actor, spaces_for(actor, name), name)
            tried = "random observations"
        else:
            content, agreement = exported(saved, settings.scenario, name)
        if not out.is_uri:
            out.path.parent.mkdir(parents=True, exist_ok=True)
        out.parent.write(out.name, content)
        note(f"on {tried} it makes {agreement:.1%} of the policy's choices")
        return str(out)
