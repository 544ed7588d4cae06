import time
from contextlib import suppress

from dtmarl.aoci.sweep.grid import solve_grid
from dtmarl.aoci.sweep.run import SweepFolder
from dtmarl.runtime.session import local_cluster

# The simulation makes each of the six batches last long enough to be interrupted.
SWEEP = (
    *("p_s=range(0.4,1,0.1)", "omega=[1,2,3,4]", "max_aoci=20", "max_aoi=20"),
    *("monte_carlo.enabled=true", "monte_carlo.runs=10", "monte_carlo.slots=1000"),
)


def wait_for(condition, driver):
    deadline = time.monotonic() + 180
    while not condition():
        assert driver.poll() is None, driver.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_solving(node):
    import psutil  # comes with Ray, once that is imported

    raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
    with suppress(psutil.Error):
        return any("solve_batch" in " ".join(each.cmdline()) for each in raylet.children(True))
    return False


def test_a_sweep_survives_a_killed_driver_and_then_a_lost_node(spawn, tmp_path):
    out = tmp_path / "sweep"
    with local_cluster(nodes=2, cpus_per_node=1) as cluster:
        (second,) = cluster.worker_nodes
        command = ("aoci", *SWEEP, f"out={out}", f"ray.address={cluster.address}")
        driver = spawn(*command)
        try:
            wait_for(lambda: any(out.glob("batches/*.npz")), driver)
            driver.kill()
            driver.communicate()
            kept = {file: file.stat().st_mtime_ns for file in out.glob("batches/*.npz")}

            driver = spawn(*command)
            wait_for(lambda: not is_solving(second), driver)
            wait_for(lambda: is_solving(second), driver)
            cluster.remove_node(second, allow_graceful=False)
            assert not (out / "results.csv").exists()
            _, errors = driver.communicate(timeout=180)
        finally:
            driver.kill()

    assert driver.returncode == 0, errors
    assert {file: file.stat().st_mtime_ns for file in kept} == kept
    folder = SweepFolder.open(out)
    batches, undisturbed = folder.batches, solve_grid(folder.sweep)
    assert len(batches.inputs) == 6
    for name in batches.inputs:
        assert (batches.load(name)["simulated"] == undisturbed.simulated[int(name) :][:4]).all()
    assert len((out / "results.csv").read_text().splitlines()) == 1 + 24 * 4
