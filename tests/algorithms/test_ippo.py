import dtmarl


def test_the_critic_learns_from_returns_of_any_size(local_ray, tmp_path):
    small = ["scenario=mobile", "scenario.devices=8", "scenario.stations=3", "runners=0"]
    algo = {"name": "ippo", "hidden": [8], "states_per_round": 32, "epochs": 1}
    brief = {"episodes": 1, "slots": 1}
    run = dtmarl.train(
        *small, "env.actions=bids", algo=algo, iterations=1, evaluation=brief, out=tmp_path
    )
    assert run.summary["critic_loss"].iloc[-1] > 10  # where RLlib would cap it
