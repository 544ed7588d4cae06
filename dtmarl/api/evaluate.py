"""`dtmarl evaluate`: the same episodes under several placement policies."""

from typing import Any

from dtmarl.api.call import Result, library_call
from dtmarl.api.settings import checked_for_policies, compose_job
from dtmarl.experiments.evaluation.policies import evaluate_policies
from dtmarl.experiments.evaluation.settings import EvaluateSettings
from dtmarl.policies.registry import is_sweep, policy_location
from dtmarl.runtime.progress import note


def evaluate(*overrides: str, **keys: Any) -> Result:
    """Play the same episodes under several policies, and compare their costs.

    Args:
        *overrides: Settings as on the command line, such as "episodes=20".
        **keys: Settings as values: `policies=[run.folder, "greedy"]`.
            `config=` names a YAML file of settings. `dtmarl evaluate --help` lists all keys.

    Returns:
        The output folder, with summary.csv as its summary.

    Raises:
        UserError: A setting, a file or the cluster will not do. The message says why.
    """
    with library_call():
        composed = compose_job("evaluate", overrides, keys)
        names = [str(name) for name in composed.values["policies"] or []]
        if sweeps := [name for name in names if (at := policy_location(name)) and is_sweep(at)]:
            from dtmarl.experiments.evaluation.sweeps import evaluate_sweeps  # it imports torch

            folder, text = evaluate_sweeps(
                names, sweeps, lambda run: checked_for_policies(EvaluateSettings, composed, [run])
            )
        else:
            folder, text = evaluate_policies(
                checked_for_policies(EvaluateSettings, composed, names)
            )
        note(f"results are in {folder}")
        return Result.of(folder, "summary.csv", text)
