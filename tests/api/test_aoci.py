import csv
import json

import numpy as np
import pytest

from dtmarl.aoci.mdp import make_model
from dtmarl.aoci.solvers.solve import solve
from dtmarl.aoci.sweep.run import SweepFolder
from dtmarl.api import aoci
from dtmarl.config.ray_settings import RaySettings
from dtmarl.errors import UserError
from dtmarl.storage.folders import AOCI
from dtmarl.storage.lock import sole_writer

SMALL = ("max_aoci=30", "max_aoi=20", "p_s=range(0.5,1,0.1)", "solver=policy_iteration", "out=a")
LOCAL = RaySettings(address=None, cpus=1)


@pytest.fixture(scope="module", autouse=True)
def one_worker():
    with LOCAL.session():
        yield


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_sweep_writes_every_policy_at_every_point(cli, tmp_path, data_dir):
    done = cli("aoci", "p_s=[0.2,0.8]", "omega=[0,1,20]", "C=12", "source.change=0.2", "out=a")

    assert done.returncode == 0, done.stderr
    assert "10.5711" in done.stdout
    assert "sample_at_change is cheaper at " in done.stdout
    reference = {
        (float(row["p_s"]), float(row["omega"])): {**row, "theorem": 100}
        for row in read(data_dir / "aoci.csv")
        if row["change"] == "0.2"
    }
    rows = read(tmp_path / "a/results.csv")
    assert len(rows) == 6 * 4
    for row in rows:
        omega, cost = float(row["omega"]), float(row["total_cost"])
        expected = reference[float(row["p_s"]), omega][row["policy"]]
        assert cost == pytest.approx(float(expected), abs=1e-6)
        assert cost == pytest.approx(float(row["aoci"]) + 12 * omega * float(row["update_rate"]))
    assert len(read(tmp_path / "a/thresholds.csv")) == 6 * 100
    assert len(list(tmp_path.glob("a/*.png"))) == 4


def test_thresholds_are_listed_for_each_last_value_of_an_uneven_source(cli, tmp_path):
    matrix = [[0.8, 0, 0.2], [0, 1, 0], [0.6, 0, 0.4]]  # state 1 cannot be reached
    assert cli("aoci", f"source.matrix={matrix}", "p_s=0.8", "out=a").returncode == 0

    rows = read(tmp_path / "a/thresholds.csv")
    send = solve(make_model(np.array(matrix), 100, 100), 0.8, 12).send[..., 0]
    assert len(rows) == 200
    assert not np.array_equal(send[..., 0], send[..., 1])
    for row in rows:
        sends_at = np.flatnonzero(send[:, int(row["aoi"]) - 1, ["0", "2"].index(row["last_value"])])
        assert row["threshold"] == (str(sends_at[0] + 1) if sends_at.size else "")


def test_the_simulation_agrees_with_the_exact_costs(cli, tmp_path):
    cli("aoci", "p_s=0.8", "source.change=0.2", "monte_carlo.enabled=true", "out=a")

    pairs = zip(read(tmp_path / "a/results.csv"), read(tmp_path / "a/monte_carlo.csv"), strict=True)
    for exact, simulated in pairs:
        low, high = float(simulated["total_cost_low"]), float(simulated["total_cost_high"])
        assert low <= float(exact["total_cost"]) <= high < low + 0.1


def test_a_cap_that_matters_is_warned_of(cli):
    assert "warning: optimal is at a cap" in cli("aoci", "p_s=0.8", "max_aoci=12").stderr
    assert "warning" not in cli("aoci", "p_s=0.8").stderr


def test_extreme_points_give_finite_results_and_figures(cli, tmp_path):
    done = cli("aoci", "p_s=[0,1]", "omega=[0,1e9]", "source.change=1", "max_aoi=1", "out=a")

    assert done.returncode == 0, done.stderr
    rows = [row for row in read(tmp_path / "a/results.csv") if row["policy"] == "optimal"]
    assert [float(row["total_cost"]) for row in rows] == [100, 100, 1, 100]


def test_the_same_command_computes_only_missing_and_damaged_batches(cli, tmp_path):
    cli("aoci", *SMALL, "omega=[1,2]")
    results = (tmp_path / "a/results.csv").read_text()
    kept, lost, cut = sorted(tmp_path.glob("a/batches/*.npz"))
    written = kept.stat().st_mtime_ns
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:200])

    again = cli("aoci", *SMALL, "omega=[1,2]")

    assert "4 of 10 points are already" in again.stderr
    assert f"{cut.name} is damaged" in again.stderr
    assert kept.stat().st_mtime_ns == written
    assert (tmp_path / "a/results.csv").read_text() == results


def test_a_moved_sweep_resumes_without_its_matrix_file(cli, tmp_path):
    (tmp_path / "m.csv").write_text("0,9;0,1\n0,4;0,6\n", encoding="utf-16")
    cli("aoci", *SMALL, "source.matrix_file=m.csv")
    (tmp_path / "m.csv").unlink()
    moved = (tmp_path / "a").rename(tmp_path / "b")
    results = (moved / "results.csv").read_text()
    for file in [moved / "results.csv", *moved.glob("batches/*")]:
        file.unlink()

    assert AOCI.marks(moved)
    assert not AOCI.marks(tmp_path)
    aoci.resume_aoci(moved, LOCAL)

    assert (moved / "results.csv").read_text() == results
    assert not (tmp_path / "a").exists()


def test_a_folder_refuses_other_settings_a_second_writer_and_a_newer_format(cli, tmp_path):
    cli("aoci", *SMALL)
    assert "source.change was 0.5, now 0.2" in cli("aoci", *SMALL, "source.change=0.2").stderr
    with sole_writer(tmp_path / "a"):
        assert "another process is writing" in cli("aoci", *SMALL).stderr
        with pytest.raises(UserError, match="another process is writing"):
            aoci.resume_aoci(tmp_path / "a", LOCAL)

    file = tmp_path / "a/aoci.json"
    file.write_text(json.dumps({**json.loads(file.read_text()), "format_version": 2}))
    assert "has format 2" in cli("aoci", *SMALL).stderr
    file.write_text("{")
    assert "aoci.json is damaged" in cli("aoci", *SMALL).stderr
    file.unlink()
    assert "but no sweep" in cli("aoci", *SMALL).stderr


def test_no_results_are_written_for_a_sweep_that_did_not_converge(cli, tmp_path):
    cli("aoci", *SMALL)
    batches = SweepFolder.open(tmp_path / "a").batches
    batches.save("000000", batches.load("000000") | {"residual": np.array([0, 0.5, 0, 0])})
    (tmp_path / "a/results.csv").unlink()

    done = cli("aoci", *SMALL)

    assert done.returncode == 1
    assert "did not converge at 1 of 5 points, first at p_s=0.6" in done.stderr
    assert not (tmp_path / "a/results.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("p_s=[0.5,1.2]", "p_s.1=1.2"),
        ("p_s=[]", "p_s needs at least one value"),
        ("p_s=range(1,0,0.1)", "p_s: 'range(1,0,0.1)' is not"),
        ("p_s=range(0,1,0)", "p_s: 'range(0,1,0)' is not"),
        ("omega=-1", "omega=-1"),
        ("C=nan", "C=nan"),
        ("source.change=1.5", "source.change=1.5"),
        ("source.matrix=[[0.5,0.4],[0,1]]", "source.matrix, row 1 of the matrix: sums to 0.9"),
        ("source.matrix=[[1,0],[1]]", "source.matrix, row 2"),
        ("source.matrix_file=none.csv", "none.csv"),
        ("source.matrix_file=m.csv source.matrix=[[1,0],[0,1]]", "not both"),
        ("max_aoci=5001", "max_aoci=5001"),
        ("max_aoi=0", "max_aoi=0"),
        ("max_aoci=3000 max_aoi=3000", "max_aoci x max_aoi = 9,000,000"),
        ("max_aoci=2000 max_aoi=2000 solver=policy_iteration", "limited to 1,000,000"),
        ("C=range(1000000000000)", "limit of 100,000"),
        ("C=range(1000) omega=range(1000)", "9,000,000 points"),
        ("C=range(10000) max_aoi=1000", "90,000,000 thresholds"),
    ],
)
def test_bad_input_is_refused_by_name_before_anything_is_made(cli, tmp_path, arguments, message):
    done = cli("aoci", *arguments.split())

    assert done.returncode == 1
    assert message in done.stderr
    assert not list(tmp_path.iterdir())
