import io
import sys
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from stratalens.core import running
from stratalens.core.running import one_thread, reporting, run_all, silent, spare_cores


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(running, "spare_cores", lambda: 2)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_threads_keep_the_order_and_report_from_the_caller(two_cores):
    both, reporters = threading.Barrier(2, timeout=30), set()

    def job(number):
        both.wait()
        return number, spare_cores()

    def report(task, share):
        reporters.add(threading.current_thread())

    found = run_all(job, [(k,) for k in range(6)], None, report, "Working", threads=True)
    assert found == [(k, 1) for k in range(6)]
    assert reporters == {threading.current_thread()}


def test_an_interruption_cancels_the_jobs_not_begun(two_cores):
    begun, before = [], set(threading.enumerate())

    def job(number):
        begun.append(number)
        threading.Event().wait(0.05)

    def interrupt(task, share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_all(job, [(k,) for k in range(500)], None, interrupt, "Working", threads=True)
    assert len(begun) < 500
    assert set(threading.enumerate()) <= before


def test_blas_is_held_until_the_last_holder_leaves():
    with one_thread():
        pass
    with threadpool_limits(2, user_api="blas"):
        before, first, second = blas_threads(), one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in blas_threads()
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_a_stderr_that_is_closed_or_cannot_tell_gets_no_bar(monkeypatch):
    (closed := io.StringIO()).close()
    for name in ("rich.console", "IPython"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    for stream in (closed, object(), None):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            with reporting(True) as report:
                assert report is silent
