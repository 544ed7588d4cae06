from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest

import dtmarl


def solve_own_model():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 2)
    highs.minimize(highs.addVariable(1, 2))
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


@pytest.mark.parametrize("is_user_first", [True, False])
def test_exact_and_a_users_own_solves_leave_each_other_alone(tmp_path, is_user_first):
    def work():
        assert not is_user_first or solve_own_model()
        small = {"devices": 6, "stations": 3}
        dtmarl.evaluate(policies="exact", scenario=small, episodes=1, slots=1, out=tmp_path)
        return solve_own_model()

    with ThreadPoolExecutor() as fresh:  # HiGHS remembers a thread's first solve
        assert fresh.submit(work).result()
