"""A PostgreSQL server of the tests' own, on loopback."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

# PostgreSQL refuses to run as root.
ACCOUNT = {"user": "nobody", "group": "nogroup", "extra_groups": []} if os.geteuid() == 0 else {}


def find_programs():
    on_path = shutil.which("initdb")
    found = (
        [Path(on_path).resolve()]
        if on_path
        else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    )
    assert found, "these tests need PostgreSQL: apt-get install postgresql"
    return found[-1].parent


class Postgres:
    def __init__(self):
        self.programs = find_programs()
        self.folder = Path(tempfile.mkdtemp(prefix="kermack-postgres-"))
        self.numbers = itertools.count()
        if ACCOUNT:
            shutil.chown(self.folder, ACCOUNT["user"])
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.run(
            "initdb",
            "data",
            "--username=kermack",
            "--auth=trust",
            "--encoding=UTF8",
            "--no-locale",
            "--no-sync",
        )
        self.start()

    def run(self, program, *arguments):
        command = [self.programs / program, *arguments]
        done = subprocess.run(
            command,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
            **ACCOUNT,
        )
        assert done.returncode == 0, done.stdout + done.stderr

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k '' -c shared_buffers=16MB"
        self.run(
            "pg_ctl", "start", "--pgdata=data", "--log=log", "--timeout=200", f"--options={options}"
        )

    def stop(self, mode="fast"):
        """The mode "immediate" is a crash."""
        self.run("pg_ctl", "stop", "--pgdata=data", f"--mode={mode}")

    def url(self, database="postgres"):
        return f"postgres://kermack@127.0.0.1:{self.port}/{database}"

    def new_store(self):
        """The URL of an empty schema, which is much quicker to make than a database."""
        name = f"test_{next(self.numbers)}"
        self.run("psql", "--no-psqlrc", f"--command=CREATE SCHEMA {name}", self.url())
        return f"{self.url()}?options=-csearch_path%3D{name}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            self.stop("immediate")
        finally:
            shutil.rmtree(self.folder)
