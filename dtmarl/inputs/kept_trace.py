"""A folder's own copy of its scenario's trace. The saved settings hold only a digest of it."""

from pathlib import Path

from dtmarl.errors import UserError
from dtmarl.network.layout import Layout
from dtmarl.network.scenario import Scenario
from dtmarl.network.trace import Trace
from dtmarl.storage.tensor_file import Arrays, read_tensors, write_tensors

TRACE_FILE = "trace.safetensors"

_KIND, _VERSION = "trace", 1


def keep_trace(scenario: Scenario, folder: Path) -> None:
    """Save the part of the trace that lies in the area, if the scenario has one."""
    if isinstance(trace := scenario.layout.trace, Trace):
        arrays: Arrays = {"time_s": trace.time_s, "xy_m": trace.xy_m, "first": trace.first}
        write_tensors(
            folder / TRACE_FILE, _KIND, _VERSION, {"duration_s": trace.duration_s}, arrays
        )


def with_kept_trace(layout: Layout, folder: str | Path) -> Layout:
    """The layout with the trace in place of its digest, if `folder` has a copy."""
    path = Path(folder, TRACE_FILE)
    if not isinstance(layout.trace, str) or not path.is_file():
        return layout
    header, arrays = read_tensors(path, _KIND, _VERSION)
    trace = Trace(**arrays, duration_s=header["duration_s"])
    if trace.digest != layout.trace:
        raise UserError(f"{path} is not the trace that the settings beside it were saved with")
    return layout.replace(trace=trace)


def restored(scenario: Scenario, folder: Path) -> Scenario:
    """A scenario that was saved in `folder`, whole again."""
    if not isinstance(scenario.layout.trace, str):
        return scenario
    layout = with_kept_trace(scenario.layout, folder)
    if isinstance(layout.trace, str):
        raise UserError(
            f"{folder} lacks {TRACE_FILE}, its copy of {scenario.trace_file}; put it back"
        )
    return scenario.replace(layout=layout)
