"""The Check suite of the store runs on SQLite by itself. Here it runs on PostgreSQL."""

import subprocess

import pytest
from harness import BINARY, PATIENCE, clean_environment

SUITES = BINARY.with_name("test-server")


@pytest.mark.skipif(not SUITES.exists(), reason="built without KERMACK_TESTS")
def test_the_store_suite_passes_on_postgres(postgres):
    done = subprocess.run(
        [SUITES, "store"],
        env=clean_environment(KERMACK_TEST_DATABASE=postgres.new_store()),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
