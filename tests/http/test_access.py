"""Keys, origins, host names and TLS."""

import contextlib
import http.client
import ssl
import subprocess

import pytest
from harness import ASYNC, kermack
from samples import QUICK, decay

FIRST, ROTATED, SECOND = (
    "first-0123456789abcdef",
    "rotated-0123456789abcdef",
    "second-0123456789abcdef",
)


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def test_a_key_is_needed_for_all_but_pages_and_probes(start):
    server = start(env={"KERMACK_API_KEYS": f"{FIRST},{SECOND}"})
    for path in ("/healthz", "/readyz", "/", "/docs", "/openapi.yaml"):
        assert server.get(path).status == 200
    for headers in (
        {},
        bearer(""),
        bearer(FIRST[:-1]),
        bearer(FIRST + "0"),
        {"Authorization": FIRST},
    ):
        for response in (
            server.get("/metrics", headers),
            server.get("/v1/jobs", headers),
            server.post("/v1/simulate", QUICK, headers),
        ):
            assert (response.problem, response.headers["WWW-Authenticate"]) == (
                (401, "unauthorized"),
                "Bearer",
            )
    for headers in (
        bearer(FIRST),
        {"X-API-Key": SECOND},
        bearer(FIRST) | {"Host": "kermack.example"},
    ):
        assert server.post("/v1/simulate", QUICK, headers).status == 200
    server.stop()
    assert server.log("request")
    assert "0123456789" not in server.log_path.read_text()


def test_each_owner_sees_only_its_own(start, store, tmp_path):
    keys = tmp_path / "keys"
    keys.write_text(f"# A comment, with a comma\r\nlab {FIRST}\r\n\r\nlab {ROTATED}\r\n{SECOND}")
    server = start(*store, "--api-keys-file", keys, "--job-workers", 0, "--job-queue-limit", 1)
    mine, theirs, once = bearer(FIRST), bearer(SECOND), {"Idempotency-Key": "1"}
    server.put("/v1/models/m", decay(1), mine)
    server.put("/v1/datasets/d", b"t,y\n1,2\n", mine)
    job = server.submit(QUICK, headers=mine | once)
    for path in ("/v1/models/m", "/v1/datasets/d", job):
        assert server.get(path, theirs).status == server.delete(path, theirs).status == 404
        assert server.get(path, bearer(ROTATED)).status == 200
    assert (
        server.get(f"{job}/result", theirs).status
        == server.get(f"{job}/events", theirs).status
        == 404
    )
    assert server.post(f"{job}/cancel", None, theirs).status == 404
    assert server.post("/v1/simulate", QUICK | {"model": "m"}, theirs).status == 404
    assert server.post("/v1/observations", {"data": {"dataset": "d"}}, theirs | ASYNC).status == 404
    assert server.get("/v1/jobs", theirs).json["jobs"] == []
    assert all(entry["builtin"] for entry in server.get("/v1/datasets", theirs).json["datasets"])
    assert server.submit(QUICK, headers=theirs | once) != job
    assert server.put("/v1/models/m", decay(2), theirs).status == 201
    assert server.get("/v1/models/m", mine).json == decay(1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [("hunter2", "at least 16"), (" , ", "no key"), (f"a {FIRST},b {FIRST}", "repeats")],
)
def test_wrong_keys_stop_the_start_and_are_not_shown(tmp_path, keys, words):
    done = kermack("serve", "--port", 0, env={"KERMACK_API_KEYS": keys}, cwd=tmp_path)
    assert (done.returncode, words in done.stderr) == (2, True)
    assert "hunter2" not in done.stderr and FIRST not in done.stderr


def test_it_listens_beyond_loopback_only_when_told_who_may_come(server, tmp_path):
    assert server.url.startswith("http://127.0.0.1:")
    # The port is taken, so a server that passes the check stops at its next step.
    flags = ("serve", "--host", "0.0.0.0", "--port", server.port)
    assert "--allow-anonymous" in kermack(*flags, cwd=tmp_path).stderr
    assert "already in use" in kermack(*flags, "--allow-anonymous", cwd=tmp_path).stderr
    assert "already in use" in kermack(*flags, env={"KERMACK_API_KEYS": FIRST}, cwd=tmp_path).stderr


@pytest.mark.parametrize("origin", ["https://other.example", "null", "http://localhost:1"])
def test_a_foreign_page_cannot_drive_a_keyless_server(server, origin):
    for method in ("POST", "OPTIONS"):
        response = server.request(method, "/v1/simulate", QUICK, {"Origin": origin})
        assert response.problem == (403, "forbidden_origin")
        assert "Access-Control-Allow-Origin" not in response.headers
    assert server.post("/v1/simulate", QUICK, {"Origin": server.url}).status == 200


def test_a_keyless_server_answers_only_to_its_own_names(start):
    server = start("--allowed-hosts", "lab.example")
    for host in (
        "other.example",
        "localhost.other.example:80",
        "127.0.0.1.other.example",
        "notlocalhost",
    ):
        assert server.get("/v1/models", {"Host": host, "Origin": f"http://{host}"}).problem == (
            403,
            "forbidden_host",
        )
    for host in ("localhost:9000", "[::1]:8080", "app.localhost", "LAB.example:443"):
        assert server.get("/v1/models", {"Host": host}).status == 200


def test_listed_origins_get_cors(start):
    server = start(
        "--cors-origins", "https://a.example,https://b.example", env={"KERMACK_API_KEYS": FIRST}
    )
    listed = {"Origin": "https://b.example"}
    preflight = server.request(
        "OPTIONS", "/v1/models/m", None, listed | {"Access-Control-Request-Method": "PUT"}
    )
    assert preflight.status == 204
    assert "PUT" in preflight.headers["Access-Control-Allow-Methods"]
    assert "Authorization" in preflight.headers["Access-Control-Allow-Headers"]
    for response in (
        preflight,
        server.get("/v1/jobs", listed),
        server.post("/v1/simulate", QUICK, listed | bearer(FIRST) | ASYNC),
    ):
        assert response.headers["Access-Control-Allow-Origin"] == "https://b.example"
        assert "Location" in response.headers["Access-Control-Expose-Headers"]
    assert (
        "Access-Control-Allow-Origin"
        not in server.get("/v1/jobs", {"Origin": "https://c.example"} | bearer(FIRST)).headers
    )


def test_tls(start, tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    making = "openssl req -x509 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*making.split(), "-keyout", key, "-out", certificate], capture_output=True, check=True
    )
    server = start("--tls-cert", certificate, "--tls-key", key)
    context = ssl.create_default_context(cafile=certificate)
    with contextlib.closing(
        http.client.HTTPSConnection("127.0.0.1", server.port, context=context, timeout=60)
    ) as connection:
        connection.request(
            "POST", "/v1/simulate?format=csv", '{"model": "sir", "time": {"end": 5}}'
        )
        assert connection.getresponse().read().startswith(b"time,S,I,R")
    assert server.url.startswith("https://")
    swapped = kermack(
        "serve", "--port", 0, "--tls-cert", key, "--tls-key", certificate, cwd=tmp_path
    )
    assert (swapped.returncode, "matching pair" in swapped.stderr) == (1, True)


def test_a_database_password_is_never_shown(postgres):
    for url in (postgres.url("absent"), postgres.url() + "?nonsense"):
        done = kermack("worker", "--database", url.replace("kermack@", "kermack:hunter2@"))
        assert (done.returncode, "Cannot use the database" in done.stderr) == (1, True)
        assert "hunter2" not in done.stderr
