"""A thousand jobs, submitted while servers, workers and the database are being killed."""

import collections
import http.client
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import ASYNC, ENDED, Worker, wait_until
from samples import assert_oscillated, oscillators

JOBS, END = 1000, 150
JOBS_BETWEEN_KILLS = 20
JOBS_BETWEEN_DATABASE_CRASHES = 300


class Campaign:
    def __init__(self, servers, workers, database):
        self.servers, self.processes, self.database = servers, servers + workers, database
        self.accepted = threading.Semaphore(0)
        self.tally = collections.Counter()

    def submit(self, number):
        """Tries as a careful client would, until some server answers 202."""
        headers = ASYNC | {"Idempotency-Key": f"job-{number}"}
        body = oscillators(END, count=20, amplitude=number)

        def attempt():
            try:
                response = random.choice(self.servers).request(
                    "POST", "/v1/simulate", body, headers, check=False
                )
            except (OSError, http.client.HTTPException):
                return None
            assert response.status in (202, 429, 503), response.body
            return response.headers["Location"]

        try:
            return wait_until(attempt)
        finally:
            self.accepted.release()

    def kill_throughout(self):
        chance = random.Random(1)
        for count in range(1, JOBS + 1):
            self.accepted.acquire()
            if count % JOBS_BETWEEN_KILLS == 0:
                time.sleep(chance.uniform(0, 0.05))
                chance.choice(self.processes).restart()
                self.tally["kills"] += 1
            if self.database and count % JOBS_BETWEEN_DATABASE_CRASHES == 0:
                self.database.stop("immediate")
                self.database.start()
                self.tally["database crashes"] += 1


def all_jobs_if_ended(server):
    page = server.request("GET", "/v1/jobs?limit=1000", check=False).json
    assert page["next"] is None, "a job was made twice"
    if all(job["status"] in ENDED for job in page["jobs"]):
        return page["jobs"]
    time.sleep(0.5)
    return None


@pytest.mark.slow
def test_every_accepted_job_ends_with_one_right_result(start, store, request):
    # A short queue keeps submissions, and so the kills, going for as long as jobs run.
    flags = (*store, "--workers", 1, "--job-lease", "2s", "--job-attempts", 20)
    servers = [start(*flags, "--job-queue-limit", 20) for _ in range(2)]
    workers = [start(*flags, kind=Worker) for _ in range(2)]
    campaign = Campaign(
        servers, workers, request.getfixturevalue("postgres") if "--database" in store else None
    )
    with ThreadPoolExecutor(4) as pool:
        killing = pool.submit(campaign.kill_throughout)
        paths = list(pool.map(campaign.submit, range(1, JOBS + 1)))
        killing.result()

    jobs = wait_until(lambda: all_jobs_if_ended(servers[0]))
    assert sorted(paths) == sorted(f"/v1/jobs/{job['id']}" for job in jobs)
    assert collections.Counter(job["status"] for job in jobs) == {"succeeded": JOBS}
    for number, path in enumerate(paths, 1):
        result = servers[number % 2].request("GET", f"{path}/result", check=False).json
        assert result["series"]["x[c0]"][0] == number
        assert_oscillated(result, END, number)
    stored = [
        line["job"]
        for process in campaign.processes
        for line in process.log("job")
        if line["outcome"] == "succeeded"
    ]
    assert len(stored) == len(set(stored)), "a result was stored twice"
    retried = sum(job["attempts"] > 1 for job in jobs)
    assert retried > 0, "no kill hit a running job"
    print(
        f"\n{store[0]}: {JOBS} right results, {retried} of them run again; {dict(campaign.tally)}"
    )
