import os
import time
from functools import partial

import pytest
from threadpoolctl import threadpool_info

import yourcast as yc
from yourcast import parallel
from yourcast.parallel import progress


def where_it_ran(task):
    return (
        task,
        os.getpid(),
        {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"},
    )


def fail_late_or_early(seconds):
    time.sleep(seconds)
    raise yc.YourcastError(f"after {seconds}")


@pytest.mark.parametrize("jobs", [1, 2])
def test_tasks_keep_their_order_and_have_one_blas_thread(jobs):
    done = parallel.Workers(jobs).run([partial(where_it_ran, task) for task in range(6)], 0)
    assert [task for task, _, _ in done] == list(range(6))
    assert all((pid == os.getpid()) == (jobs == 1) and threads <= {1} for _, pid, threads in done)


def test_the_first_error_in_order_is_raised():
    with pytest.raises(yc.YourcastError, match=r"after 0\.3"):
        parallel.Workers(2).run([partial(fail_late_or_early, wait) for wait in (0.3, 0, 0, 0)], 0)


@pytest.mark.parametrize(("delay", "shown"), [(0, True), (600, False)])
def test_only_long_runs_show_progress(monkeypatch, capsys, delay, shown):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "SECONDS_BEFORE_PROGRESS", delay)
    parallel.Workers(progress=True).run([partial(time.sleep, 0.1)] * 2, 0)
    assert ("Fitting" in capsys.readouterr().err) == shown


def pids_of_tasks(seconds, workers):
    return os.getpid(), *workers.run([os.getpid] * 2, seconds)


@pytest.mark.parametrize(
    ("jobs", "count", "seconds", "job_is_here", "tasks_are_here"),
    [
        (None, 5, 0.1, True, True),
        (None, 5, 1.0, False, False),
        (None, 1, 9.0, True, False),
        (1, 5, 9.0, True, True),
        (2, 2, 0.0, False, False),
        (3, 2, 0.0, True, False),
    ],
)
def test_whole_jobs_go_to_processes_if_they_are_long_and_many(
    monkeypatch, jobs, count, seconds, job_is_here, tasks_are_here
):
    monkeypatch.setattr("yourcast.parallel.workers.cpu_count", lambda: 2)
    found = parallel.Workers(jobs).run_jobs([partial(pids_of_tasks, seconds)] * count)
    here = [[pid == os.getpid() for pid in pids] for pids in found]
    assert here == [[job_is_here, tasks_are_here, tasks_are_here]] * count


def test_a_worker_that_dies_is_explained():
    with pytest.raises(parallel.WorkersLost, match="ended from outside"):
        parallel.Workers(3).run([partial(os._exit, 1)] * 2, 0)
