"""Processes that die, freeze or drain; databases that restart or fill up."""

import contextlib
import json
import resource
import signal
import sqlite3

from harness import ASYNC, Worker, kermack, read_response, wait_until
from samples import ENDLESS, QUICK, SLOW, SLOW_END, assert_oscillated, wide

SHORT_LEASE = ("--job-lease", "1s")


def await_attempts(server, jobs, attempts):
    wait_until(lambda: [server.get(job).json["attempts"] for job in jobs] == attempts)


def test_results_and_unfinished_jobs_survive_a_kill(start, store):
    server = start(*store, *SHORT_LEASE, "--job-workers", 1)
    done, running, queued = map(server.submit, [QUICK, SLOW, QUICK])
    server.await_job(running, "running")
    result = server.get(f"{done}/result").body
    server.restart()
    assert server.get(f"{done}/result").body == result
    assert server.await_job(running, "succeeded")["attempts"] == 2
    assert_oscillated(server.get(f"{running}/result").json, SLOW_END)
    server.await_job(queued, "succeeded")


def test_a_lone_server_does_not_wait_for_its_old_leases(start):
    server = start("--job-lease", "1h")
    job = server.submit(ENDLESS)
    server.await_job(job, "running")
    server.restart()
    await_attempts(server, [job], [2])


def test_a_job_that_keeps_dying_is_failed(start, store):
    server = start(*store, *SHORT_LEASE, "--job-attempts", 2)
    job = server.submit(ENDLESS)
    for attempt in (1, 2):
        await_attempts(server, [job], [attempt])
        server.restart()
    assert server.await_job(job, "failed")["error"]["code"] == "job_abandoned"
    assert server.get(f"{job}/result").problem == (500, "job_abandoned")


def test_a_deadly_job_does_not_take_its_neighbour_with_it(start):
    server = start("--job-workers", 2, "--job-attempts", 3)
    deadly, neighbour = server.submit(ENDLESS), server.submit(ENDLESS)
    for attempts in ([1, 1], [2, 2], [3, 2]):
        await_attempts(server, [deadly, neighbour], attempts)
        server.restart()
    server.await_job(deadly, "failed")
    server.await_job(neighbour, "running")


def test_a_second_process_leaves_a_running_job_alone(start, store):
    server = start(*store, "--job-lease", "1h")
    job = server.submit(SLOW)
    server.await_job(job, "running")
    start(*store, kind=Worker)
    assert server.await_job(job, "succeeded")["attempts"] == 1


def test_a_frozen_worker_loses_its_job(start, postgres):
    store = ("--database", postgres.new_store(), *SHORT_LEASE)
    server, late = start(*store, "--job-workers", 0), start(*store, kind=Worker)
    path = server.submit(SLOW)
    server.await_job(path, "running")
    late.process.send_signal(signal.SIGSTOP)
    start(*store, kind=Worker)
    job = server.await_job(path, "succeeded")
    late.process.send_signal(signal.SIGCONT)
    assert wait_until(lambda: late.log("job"))[0]["outcome"] == "stopped"
    assert server.get(path).json == job
    assert_oscillated(server.get(f"{path}/result").json, SLOW_END)


def test_a_drain_finishes_what_it_can_and_refuses_more(start, store):
    server = start(*store, "--job-workers", 2, "--drain-time", "10m")
    slow, endless, queued = map(server.submit, [SLOW, ENDLESS, QUICK])
    server.await_job(endless, "running")
    with contextlib.closing(server.connect()) as connection:
        connection.request("POST", "/v1/simulate", json.dumps(SLOW))
        wait_until(lambda: server.metric("kermack_requests_running") == 1)
        server.process.terminate()
        wait_until(lambda: server.get("/readyz").status == 503)
        assert server.post("/v1/simulate", QUICK).problem == (503, "shutting_down")
        assert_oscillated(read_response(connection.getresponse()).json, SLOW_END)
    server.await_job(slow, "succeeded")
    server.post(f"{endless}/cancel")
    assert server.process.wait(60) == 0
    assert start(*store, "--job-workers", 0).get(queued).json["status"] in ("queued", "succeeded")


def test_work_that_outlasts_a_drain_is_handed_back(start, store):
    server = start(*store, "--drain-time", "0.1s")
    job = server.submit(ENDLESS)
    server.await_job(job, "running")
    with contextlib.closing(server.connect()) as connection:
        connection.request("POST", "/v1/simulate", json.dumps(ENDLESS))
        wait_until(lambda: server.metric("kermack_requests_running") == 1)
        server.process.terminate()
        assert read_response(connection.getresponse()).problem == (503, "shutting_down")
    assert server.process.wait(60) == 0
    after = start(*store, "--job-workers", 0).get(job).json
    assert (after["status"], after["attempts"]) == ("queued", 0)


def test_everyone_reconnects_after_the_database_crashes(start, postgres):
    store = ("--database", postgres.new_store())
    server = start(*store, "--job-workers", 0)
    start(*store, kind=Worker)
    job = server.submit(SLOW)
    server.await_job(job, "running")
    postgres.stop("immediate")
    try:
        for response in (
            server.get("/readyz"),
            server.get(job),
            server.post("/v1/simulate", QUICK, ASYNC),
        ):
            assert response.problem == (503, "unavailable")
        assert server.get("/healthz").status == server.post("/v1/simulate", QUICK).status == 200
    finally:
        postgres.start()
    server.await_job(server.submit(QUICK), "succeeded")
    server.await_job(job, "succeeded")
    assert_oscillated(server.get(f"{job}/result").json, SLOW_END)


def test_a_full_disk_is_an_error_and_corrupts_nothing(start, tmp_path):
    server = start("--data-dir", tmp_path, limits={resource.RLIMIT_FSIZE: 2 << 20})
    small, large = b"t,y\n1,2\n", b"t,y\n" + b"1,2\n" * 1_000_000
    server.put("/v1/datasets/kept", small)
    assert server.put("/v1/datasets/kept", large).problem == (507, "storage_full")
    assert server.post("/v1/simulate", json.dumps(QUICK) + " " * len(large), ASYNC).problem == (
        507,
        "storage_full",
    )
    assert (
        server.await_job(server.submit(wide(100_000)), "failed")["error"]["code"] == "storage_full"
    )
    server.await_job(server.submit(QUICK), "succeeded")
    server.restart()
    assert server.get("/v1/datasets/kept").body == small
    assert len(server.get("/v1/jobs").json["jobs"]) == 2
    with contextlib.closing(sqlite3.connect(tmp_path / "kermack.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_newer_schema_is_left_alone(start, tmp_path):
    start("--data-dir", tmp_path).stop()
    with contextlib.closing(sqlite3.connect(tmp_path / "kermack.db")) as database, database:
        database.execute("INSERT INTO kermack_schema VALUES (999)")
    done = kermack("worker", "--data-dir", tmp_path)
    assert (done.returncode, "schema version 999" in done.stderr) == (1, True)
