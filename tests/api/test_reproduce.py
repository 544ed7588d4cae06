import base64
import csv
import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest

from dtmarl.api.reproduce import ReproduceSettings, plan_stages
from dtmarl.api.settings import load_settings
from dtmarl.cli.main import main
from dtmarl.experiments.paper.plan import TRADEOFFS
from dtmarl.storage.lock import sole_writer

FIGURES = (
    "convergence",
    "prices",
    "baselines",
    "total_cost",
    "cost_parts",
    "gap",
    "joint",
    "energy",
    "freshness",
)
OUT = "<script>a&amp;{{ 7 }}"
STATIONS = '"><iframe src=x>.csv'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """The table fixes B, so only two networks are trained."""
    table = tmp_path_factory.mktemp("inputs") / STATIONS
    table.write_text("x_m,y_m\n100,100\n700,600\n")
    return [
        f"scenario.stations_file={table}",
        "scenario.devices=4",
        "size={iterations:2,episodes:3,slots:2,gap_episodes:11,runs:3,run_slots:20}",
        "algo={critic_warmup:1,states_per_round:12,updates_per_round:2}",
    ]


@pytest.fixture(scope="module")
def finished(local_ray, tiny, tmp_path_factory):
    """With one weight for each trade-off, since every trial costs a process."""
    out = tmp_path_factory.mktemp("runs") / OUT
    with pytest.MonkeyPatch.context() as patch:
        for term, weights in TRADEOFFS.items():
            patch.setitem(TRADEOFFS, term, weights[-1:])
        main(["reproduce", *tiny, f"out={out}"])
        yield out


def test_every_figure_has_its_files_and_lies_in_the_report(finished):
    links = Page(finished / "report.html").links
    assert all(link.startswith(("#", "data:")) for link in links)
    embedded = [base64.b64decode(link.partition(",")[2]) for link in links]
    for name in FIGURES:
        assert (finished / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (finished / f"{name}.png").read_bytes() in embedded
        assert (finished / f"{name}.csv").read_bytes() in embedded


def test_the_numbers_are_those_of_the_other_commands_for_the_policy_it_trained(
    finished, cli, tmp_path
):
    run = sorted((finished / "training").glob("000_*"))[0]
    for table, column, arguments in (
        ("baselines", "cost_high", [f"policies=[{run},random]", "episodes=3", "slots=2"]),
        ("gap", "gap", [f"policies=[{run},exact]", "episodes=11", "slots=1"]),
    ):
        assert cli("evaluate", *arguments, f"out={table}").returncode == 0
        ours, theirs = rows(finished / f"{table}.csv")[0], rows(tmp_path / table / "summary.csv")[0]
        assert (ours["policy"], ours["devices"]) == ("trained", "4")
        assert float(ours[column]) == pytest.approx(float(theirs[column]))
    (on_prices,) = (finished / "prices").glob("000_*")
    assert (
        cli("evaluate", f"policies=[{on_prices}]", "episodes=3", "slots=2", "out=p").returncode == 0
    )
    shown = {row["policy"]: row["cost"] for row in rows(finished / "baselines.csv")[:5]}
    expected = [row["cost"] for row in rows(tmp_path / "p/summary.csv")]
    assert [shown["maddpg_prices"], shown["neutral_prices"]] == expected
    costs = {
        row["policy"]: float(row["total_cost"])
        for row in rows(finished / "total_cost.csv")
        if (row["change"], row["p_s"]) == ("0.2", "0.8")
    }
    assert costs["optimal"] == pytest.approx(10.57, abs=0.005)
    assert costs["sample_at_change"] == pytest.approx(8.09, abs=0.005)


def test_the_trade_offs_are_those_of_policies_trained_with_each_weight(finished, cli, tmp_path):
    run = sorted((finished / "tradeoffs").glob("001_*"))[0]
    joint = ("runs=2", "slots=20", f"policy={run}", "out=joint")
    assert "freshness_weight: 0.5" in (run / "config.yaml").read_text()
    assert cli("simulate", *joint).returncode == 0

    points = {
        (row["policy"], row["freshness_weight"]): row for row in rows(finished / "freshness.csv")
    }
    index = rows(tmp_path / "joint/summary.csv")[0]
    assert len(points) == 5
    ours = points["trained", "0.5"]
    assert float(ours["scheduling_cost"]) == pytest.approx(float(index["total_cost"]))
    assert float(ours["latency_ms"]) == pytest.approx(float(index["latency_ms"]))


def test_names_from_users_are_text(finished):
    page = Page(finished / "report.html")
    assert OUT in page.text and STATIONS in page.text
    assert not page.tags & {"script", "iframe"}


def test_what_was_not_varied_or_run_long_enough_is_undecided(finished):
    verdicts = {row["claim"]: row["verdict"] for row in rows(finished / "claims.csv")}
    assert verdicts["more_stations"] == verdicts["convergence"] == "undecided"
    assert verdicts["theorem_is_optimal"] == "does not hold"


def test_resume_computes_only_what_is_missing_in_a_moved_folder(finished, cli, tmp_path):
    moved = shutil.copytree(finished, tmp_path / "moved")
    (moved / "report.html").unlink()
    (moved / "chunks" / "gap_4x2_000010.npz").unlink()
    (moved / "chunks" / "baselines_2x2_000000.npz").write_bytes(b"PK")
    kept = [moved / "chunks" / "gap_4x2_000000.npz", *moved.glob("training/*/policy.safetensors")]
    stamps = [each.stat().st_mtime_ns for each in kept]
    result = cli("resume", f"run={moved}")
    assert result.returncode == 0 and "is damaged" in result.stderr
    assert "does not hold" in result.stdout and (moved / "report.html").exists()
    assert [each.stat().st_mtime_ns for each in kept] == stamps
    for name in FIGURES:
        assert rows(moved / f"{name}.csv") == rows(finished / f"{name}.csv")


def test_an_unconverged_update_policy_gives_no_report(finished, cli, tmp_path):
    copy = shutil.copytree(finished, tmp_path / "copy")
    (copy / "report.html").unlink()
    batch = copy / "updates" / "change_0.2" / "batches" / "000000.npz"
    with np.load(batch) as saved:
        arrays = dict(saved)
    np.savez(batch, **arrays | {"residual": arrays["residual"] + 1})
    result = cli("resume", f"run={copy}")
    assert result.returncode == 1 and "did not converge" in result.stderr
    assert not (copy / "report.html").exists()


def test_other_settings_and_a_second_writer_are_refused(finished, tiny, cli):
    assert (
        "size.slots was 2, now 3"
        in cli("reproduce", *tiny, "size.slots=3", f"out={finished}").stderr
    )
    assert "other settings" in cli("reproduce", *tiny[:3], "algo=mappo", f"out={finished}").stderr
    assert "only its ray keys" in cli("resume", f"run={finished}", "iterations=9").stderr
    with sole_writer(finished):
        assert "another process" in cli("reproduce", *tiny, f"out={finished}").stderr


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("reproduce.json", json.dumps({"format_version": 2}), "has format 2"),
        ("reproduce.json", "{", "is damaged"),
        ("total_cost.png", "", "no reproduction"),
    ],
)
def test_a_folder_that_it_cannot_continue_is_left_alone(cli, tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    result = cli("reproduce", "out=.")
    assert result.returncode == 1 and message in result.stderr
    assert (tmp_path / name).read_text() == content


@pytest.mark.parametrize(
    "mistake",
    [
        "size=huge",
        "size.episodes=1",
        "size.run_slots=10000000",
        "scenario.stations=100",
        "scenario.freshness_weight=1",
    ],
)
def test_a_mistake_is_named_before_any_work(cli, tmp_path, mistake):
    result = cli("reproduce", mistake)
    assert result.returncode == 1 and mistake.partition("=")[0] in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_full_size_reaches_every_stage():
    stages = plan_stages(load_settings("reproduce", ReproduceSettings, ["size=full"]))
    assert [run.iterations for run in stages.training.values()] == [5000] * 4
    for simulation in (stages.joint, *(sweep.monte_carlo for sweep in stages.updates.values())):
        assert (simulation.runs, simulation.slots) == (1000, 1000)
