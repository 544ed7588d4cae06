import dtmarl

TINY = (
    *("algo=mappo", "scenario.devices=5", "scenario.stations=3", "iterations=40", "runners=0"),
    *("evaluation.every=20", "evaluation.episodes=8", "algo.states_per_round=16"),
    *("algo.actor.host_rounds=1", "algo.actor.bid_rounds=1", "algo.updates_per_round=5"),
)


def test_a_search_behind_a_uri_prunes_outlasts_a_divergence_and_names_its_best(tmp_path):
    out = tmp_path / "search"
    result = dtmarl.train(
        *TINY,
        "algo.learning_rate=choice(1e30,1e-2,1e-9)",  # the first is drawn last
        "algo.matrix_learning_rate=${algo.learning_rate}",
        multirun=True,
        search={"name": "optuna", "trials": 3, "early_stopping": True, "parallel": 1},
        ray={"cpus": 1},
        out=out.as_uri(),
    )

    table = result.summary
    assert list(table["algo.learning_rate"]) == [1e-2, 1e-9, 1e30]
    assert list(table.status) == ["finished", "pruned", "failed"]
    assert list(table.best) == [True, False, False] and list(table.iteration[:2]) == [40, 20]
    assert str(result).splitlines()[-1].startswith(f"best: {out.as_uri()}/000_mappo_seed0 ")
    assert f"{table.cost[0]:.4f}" in str(result).splitlines()[-1]
    assert (out / "001_mappo_seed0/checkpoints/00000020.safetensors").exists()
    files = [file for file in out.rglob("*") if file.is_file()]
    kinds = {file.suffix for file in files if not file.name.startswith((".", "events."))}
    assert kinds == {".yaml", ".csv", ".safetensors", ".png"}

    saved = {file: file.stat().st_mtime_ns for file in files if file.parent != out}
    assert str(dtmarl.resume(run=out.as_uri())) == str(result)
    assert {file: file.stat().st_mtime_ns for file in saved} == saved
