"""A bounded mixed load: no 5xx, and flat memory. KERMACK_LOAD_SECONDS sets its length."""

import collections
import contextlib
import itertools
import json
import os
import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import contract
import psutil
import pytest
from harness import ASYNC, is_sanitized, wait_until
from samples import BLOW_UP, ENDLESS, QUICK, decay, wide

SECONDS = float(os.environ.get("KERMACK_LOAD_SECONDS", "10"))
CLIENTS, PAUSE = 4, 0.05
MEGABYTE = 1 << 20
EXAMPLES = [
    (path, operation["requestBody"]["content"]["application/json"]["example"])
    for (_, path), operation in contract.OPERATIONS.items()
    if "202" in operation["responses"]
]


class Client:
    def __init__(self, server, number):
        self.server, self.name = server, f"client-{number}"
        self.chance = random.Random(number)
        self.statuses = collections.Counter()

    def send(self, *request):
        response = self.server.request(*request, check=False)
        self.statuses[response.status] += 1
        return response

    def example(self):
        self.send("POST", *self.chance.choice(EXAMPLES))

    def new_model(self):
        form = self.chance.choice(["json", "csv", "svg"])
        body = {"model": decay(self.chance.random()), "time": {"end": 365}}
        self.send("POST", f"/v1/simulate?format={form}", body, {"Accept-Encoding": "gzip"})

    def large_result(self):
        self.send("POST", "/v1/simulate", wide(self.chance.randrange(1000, 20_000)))

    def mistake(self):
        self.send(
            "POST",
            "/v1/simulate",
            self.chance.choice([b"{", BLOW_UP, wide(10**12), QUICK | {"model": "absent"}]),
        )

    def job(self):
        job = self.send("POST", *self.chance.choice(EXAMPLES), ASYNC).headers["Location"]
        self.send("GET", f"{job}/events")
        self.send("GET", f"{job}/result")

    def cancelled_job(self):
        job = self.send("POST", "/v1/simulate", ENDLESS, ASYNC).headers["Location"]
        self.send("POST", f"{job}/cancel")
        self.send("DELETE", job)

    def hang_up(self):
        with contextlib.closing(self.server.connect()) as connection:
            connection.request("POST", "/v1/simulate", json.dumps(ENDLESS))

    def upload(self):
        rows = "".join(f"{day},{day % 7}\n" for day in range(self.chance.randrange(10, 20_000)))
        self.send("PUT", f"/v1/datasets/{self.name}", f"t,y\n{rows}")
        self.send("POST", "/v1/observations", {"data": {"dataset": self.name}})

    def browse(self):
        self.send("GET", self.chance.choice(["/", "/metrics", "/readyz", "/v1/jobs", "/v1/models"]))

    def run(self, deadline):
        common = [self.new_model, self.mistake, self.browse]
        rare = [
            self.example,
            self.large_result,
            self.job,
            self.cancelled_job,
            self.hang_up,
            self.upload,
        ]
        actions = 10 * common + rare
        self.chance.shuffle(actions)
        for action in itertools.cycle(actions):
            if time.monotonic() > deadline:
                break
            action()
            time.sleep(PAUSE)
        return self.statuses


@pytest.mark.slow
def test_a_mixed_load_gives_no_5xx_and_flat_memory(start):
    server = start("--workers", 2, "--retention", "1m")
    deadline, memory = time.monotonic() + SECONDS, []
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(Client(server, number).run, deadline) for number in range(CLIENTS)]
        for _ in range(200):
            time.sleep(SECONDS / 200)
            memory.append(server.resident_memory() / MEGABYTE)
        statuses = sum((client.result() for client in clients), collections.Counter())
    fifths = [round(statistics.median(memory[i : i + 40]), 1) for i in range(0, 200, 40)]
    print(f"\n{statuses.total()} requests in {SECONDS:g} s: {dict(statuses)}; MB: {fifths}")
    assert statuses[200] > 0
    assert max(statuses) < 500
    assert [line for line in server.log("request") if line["status"] >= 500] == []
    gauges = ("kermack_requests_running", "kermack_jobs_running", "kermack_buffered_bytes")
    wait_until(
        lambda: not any(map(server.metric, gauges)) and server.metric("kermack_connections") == 1
    )
    assert psutil.Process(server.process.pid).num_fds() < 40
    # Caches take a minute or two to fill, and a sanitizer holds on to what is freed.
    if SECONDS >= 300 and not is_sanitized():
        assert fifths[-1] < 1.15 * fifths[2]
