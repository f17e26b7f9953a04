"""The HTTP service under wrk, and at rest."""

import json
import re
import subprocess
import urllib.request
from pathlib import Path

from harness import Figure, Ratio, catalog_model

CONNECTIONS, SECONDS, ROUNDS = 32, 3, 3
UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1.0}


def call(method, url, body=None):
    with urllib.request.urlopen(urllib.request.Request(url, body, method=method)) as response:
        return response.read()


def under_wrk(url, script=None):
    """The seconds for each request at full load, and the 99th percentile of latency."""
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{SECONDS}s", "--latency", url]
    report = subprocess.check_output(command + (["-s", script] if script else []), text=True)
    if "Non-2xx" in report or "Socket errors" in report:
        raise AssertionError(f"requests failed:\n{report}")
    rate = float(re.search(r"Requests/sec:\s+([\d.]+)", report)[1])
    latency, unit = re.search(r"99%\s+([\d.]+)(\w+)", report).groups()
    return 1 / rate, float(latency) * UNITS[unit]


def resident_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+) kB", status)[1]) / 1024


def run(bench):
    body = json.dumps({"model": catalog_model("seiqrdp"), "time": {"end": 365}})
    script = bench.scratch / "post.lua"
    script.write_text(f'wrk.method = "POST"\nwrk.body = [==[{body}]==]\n')
    with bench.server() as (port, process):
        yield Figure("The idle server's resident memory", resident_megabytes(process), "MB", 20)
        simulate = f"http://127.0.0.1:{port}/v1/simulate"
        copy = f"http://127.0.0.1:{port}/v1/datasets/copy"
        result = call("POST", simulate, body.encode())
        # The quickest way to serve so many bytes is as a dataset, which must not look like JSON.
        call("PUT", copy, result.replace(b"{", b"x"))
        if len(call("GET", copy)) != len(result):
            raise AssertionError("the stored copy differs from the result in size")
        # Taken in turns, so that both meet the same noise; each gives its median round.
        rounds = [(under_wrk(simulate, script), under_wrk(copy)) for _ in range(ROUNDS)]
    (seconds, p99), (peer_seconds, _) = (
        sorted(side)[ROUNDS // 2] for side in zip(*rounds, strict=True)
    )
    work = f"The `seiqrdp` request under wrk, {CONNECTIONS} connections, all cores"
    peer = "the same server returning as many bytes of a stored dataset, from memory"
    yield Ratio(work, peer, seconds, peer_seconds, 1 / 5)
    yield Figure(f"{work}: 99th percentile", p99, "s", 0.02)
