"""`dtmarl aoci`: sweep the update policy over p_s, omega and C."""

from pathlib import Path
from typing import Any

from dtmarl.aoci.settings import Sweep
from dtmarl.aoci.sweep.report import summary_text, write_report
from dtmarl.aoci.sweep.run import SweepFolder
from dtmarl.api.call import Result, library_call
from dtmarl.api.settings import checked, compose_request
from dtmarl.config.given import given_keys
from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.request import read_request
from dtmarl.runtime.progress import note
from dtmarl.storage.lock import sole_writer
from dtmarl.storage.outputs import output_folder


class AociSettings(Sweep):
    out: str | None
    ray: RaySettings


def sweep_aoci(*overrides: str, **keys: Any) -> Result:
    """Find the optimal update policy, and its baselines, over a grid of p_s, omega and C.

    Args:
        *overrides: Settings as on the command line, such as "p_s=range(0.2,1,0.1)".
        **keys: Settings as values, with a dict for a section: `source={"change": 0.2}`.
            `config=` names a YAML file of settings. `dtmarl aoci --help` lists all keys.

    Returns:
        The sweep's folder, with results.csv as its summary.

    Raises:
        UserError: A setting, a file or the cluster will not do. The message says why.
    """
    with library_call():
        (request,) = read_request("aoci", overrides, keys)
        settings = checked(AociSettings, compose_request(request))
        settings.ray.warn_if_unused()
        values = {name: getattr(settings, name) for name in Sweep.model_fields}
        sweep = Sweep.parse({**values, "source": settings.source.resolved()})
        sweep.checked_model()
        path = output_folder(settings.out, "aoci")
        with sole_writer(path):
            folder = SweepFolder.create_or_continue(path, sweep, given_keys(request))
            return _finish(folder, settings.ray)


def resume_aoci(folder: Path, ray_settings: RaySettings) -> Result:
    """Continue the sweep in `folder` under the settings saved there."""
    with sole_writer(folder):
        return _finish(SweepFolder.open(folder), ray_settings)


def _finish(folder: SweepFolder, ray_settings: RaySettings) -> Result:
    grid = folder.complete(ray_settings.session())
    write_report(folder.path, folder.sweep, grid)
    note(f"results are in {folder.path}")
    return Result.of(folder.path, "results.csv", summary_text(grid))
