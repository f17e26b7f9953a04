"""Runs the examples of the README and the manual, a page at a time in an empty folder."""

import os
import re
import subprocess

import pytest
from contract import ROOT
from harness import BINARY, PATIENCE, clean_environment, wait_until

ADDRESS = "localhost:8080"


def examples(page):
    blocks = re.findall(r"^ *```sh\n(.*?)^ *```$", page.read_text(), re.MULTILINE | re.DOTALL)
    return "".join(block for block in blocks if ADDRESS in block or page.name == "command-line.md")


PAGES = [
    page for page in sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")]) if examples(page)
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_work(start, tmp_path, page):
    server = start()
    script = examples(page).replace(ADDRESS, f"localhost:{server.port}")
    done = subprocess.run(
        ["bash", "-e", "-c", script],
        cwd=tmp_path,
        env=clean_environment(PATH=f"{BINARY.parent}:{os.environ['PATH']}", no_proxy="*"),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=5 * PATIENCE,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    server.get("/healthz", {"X-Request-Id": "last"})
    wait_until(lambda: any(line["request_id"] == "last" for line in server.log("request")))
    assert len(server.log("request")) > 1 or ADDRESS not in examples(page)
    assert [line for line in server.log("request") if line["status"] >= 400] == [], done.stdout[
        -2000:
    ]
