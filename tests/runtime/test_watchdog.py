import time

from dtmarl.runtime.watchdog import Watchdog


def test_closing_waits_until_the_thread_has_freed_what_it_held():
    freed = []

    class SlowToFree:
        def __del__(self):
            time.sleep(0.2)
            freed.append(True)

    watchdog = Watchdog(timeout_s=60)
    watchdog.run(SlowToFree)
    watchdog.close()

    assert freed == [True]
