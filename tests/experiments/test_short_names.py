from dtmarl.experiments.evaluation.summary import short_names


def shown(names, sweeps):
    return list(short_names([{"policy": name} for name in names], sweeps).values())


def test_a_papers_table_leaves_out_the_sweep_and_the_file():
    names = ["runs/a algo=mine.py:Mine", "runs/a algo=mappo scenario.devices=8", "greedy"]

    assert shown(names, ["runs/a"]) == ["Mine", "mappo scenario.devices=8", "greedy"]


def test_names_stay_whole_where_short_ones_would_be_ambiguous():
    same_class = ["runs/a algo=old.py:Mine", "runs/a algo=new.py:Mine"]
    two_sweeps = ["runs/a algo=mappo", "runs/b algo=masac"]

    assert shown(same_class, ["runs/a"]) == same_class
    assert shown(two_sweeps, ["runs/a", "runs/b"]) == two_sweeps
