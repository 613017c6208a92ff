"""`gmwmx fetch` against servers that the tests start on 127.0.0.1."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gmwmx_jax.cli import main

SERIES = "/gps_timeseries/IGS20/tenv3/IGS20/{}.tenv3"
TOKEN = "made-up-token"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append((self.path, self.headers.get("Authorization")))
        replies = self.server.replies.get(self.path, [(404, {}, "")])
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        if reply is None:
            self.server.finished.wait(10)
            return
        status, headers, body = reply
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def start_server():
    servers = []

    def start():
        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.seen, server.replies, server.finished = [], {}, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.finished.set()
        server.shutdown()
        server.server_close()


@pytest.fixture
def series(simulated):
    return simulated("tenv3")[0]


@pytest.fixture
def server(start_server, series):
    server = start_server()
    holdings = (
        "Sta Lat(deg) Long(deg)\nGOOD 10.0 179.0 1.0\nOVER 10.0 181.0 1.0\nAWAY 10.0 5.0 1.0\n"
    )
    server.replies = {
        SERIES.format("GOOD"): [(200, {}, series)],
        "/NGLStationPages/steps.txt": [(200, {}, "GOOD  17MAY04  1  Antenna\n")],
        "/NGLStationPages/DataHoldings.txt": [(200, {}, holdings)],
    }
    return server


@pytest.fixture
def fetch(server, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("NETRC", str(tmp_path / "absent"))
    monkeypatch.setenv("EARTHSCOPE_TOKEN", TOKEN)
    places = ["--cache", str(tmp_path / "cache"), "-o", str(tmp_path / "out")]
    return lambda *args: main(["fetch", "--base-url", server.url, "--retries", "1", *places, *args])


def test_stations_come_with_their_catalog_and_are_cached(fetch, server, series, tmp_path):
    assert fetch("good") == fetch("GOOD") == 0
    assert (tmp_path / "out/GOOD.tenv3").read_text() == series
    assert (tmp_path / "out/steps.txt").exists()
    assert [token for _, token in server.seen] == [None, None]
    assert fetch("GOOD", "--refresh") == 0 and len(server.seen) == 4


def test_a_region_may_cross_the_date_line(fetch, capsys):
    assert fetch("--region", "170", "-170", "0", "20", "--list") == 0
    assert capsys.readouterr().out.split() == ["GOOD", "OVER"]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (lambda text: (404, {}, ""), "not found"),
        (lambda text: (401, {}, ""), "refused"),
        (lambda text: (503, {}, ""), "503"),
        (lambda text: (200, {}, "<!DOCTYPE html><title>Log in</title>"), "login page"),
        (lambda text: (200, {}, "Down for maintenance\n"), "did not send the file"),
        (lambda text: (200, {"Content-Length": len(text)}, text[:900]), "cut off"),
        (lambda text: (200, {"Content-Length": None}, text[:900]), "cut off"),
        (lambda text: (200, {}, text[:900]), "cut off"),
        (lambda text: None, "no answer"),
    ],
)
def test_a_failure_is_one_stations_and_leaves_no_file(
    fetch, server, series, tmp_path, capsys, reply, cause
):
    server.replies[SERIES.format("FAIL")] = [reply(series)]
    timeout = "0.5" if cause == "no answer" else "30"
    assert fetch("FAIL", "GOOD", "--timeout", timeout) == 1
    assert cause in capsys.readouterr().err
    assert (tmp_path / "out/GOOD.tenv3").exists() and not list(tmp_path.rglob("*FAIL*"))


@pytest.mark.parametrize("first", [(503, {}, ""), (200, {"Content-Length": 99}, "TEST")])
def test_a_passing_fault_is_retried(fetch, server, series, tmp_path, first):
    server.replies[SERIES.format("GOOD")].insert(0, first)
    assert fetch("GOOD") == 0 and (tmp_path / "out/GOOD.tenv3").read_text() == series


def test_the_token_goes_to_the_archive_alone(fetch, server, start_server, series, tmp_path, capsys):
    other = start_server()
    other.replies["/file"] = [(200, {}, series)]
    server.replies["/P1.csv"] = [(302, {"Location": f"{other.url}/file"}, "")]
    assert fetch("P1", "--source", "earthscope", "--path-pattern", "{station}.csv") == 1
    assert (tmp_path / "out/P1.csv").exists()
    catalog = "/archive/gnss/products/offset/cwu.kalts_nam14.off"
    assert server.seen == [("/P1.csv", f"Bearer {TOKEN}"), (catalog, f"Bearer {TOKEN}")]
    assert other.seen == [("/file", None)]
    stored = [path.read_text() for path in tmp_path.rglob("*") if path.is_file()]
    assert TOKEN not in "".join([*capsys.readouterr(), *stored])


@pytest.mark.parametrize("token", ["", "two\nlines"])
def test_a_missing_or_broken_token_is_wrong_usage(fetch, server, monkeypatch, capsys, token):
    monkeypatch.setenv("EARTHSCOPE_TOKEN", token)
    assert fetch("P1", "--source", "earthscope") == 2
    assert "lines" not in capsys.readouterr().err and not server.seen


def test_a_name_cannot_be_a_path(fetch, server, capsys):
    assert fetch("../GOOD") == 1
    assert "not a station name" in capsys.readouterr().err and not server.seen


def test_netrc_does_not_replace_the_token_after_a_redirect(fetch, server, series, tmp_path):
    (tmp_path / "absent").write_text("default login someone password other\n")
    server.replies |= {
        "/P1.csv": [(302, {"Location": "/moved"}, "")],
        "/moved": [(200, {}, series)],
    }
    assert (
        fetch("P1", "--source", "earthscope", "--path-pattern", "{station}.csv", "--no-steps") == 0
    )
    assert server.seen[-1] == ("/moved", f"Bearer {TOKEN}")


def test_retry_after_is_obeyed_within_reason(fetch, server, monkeypatch, capsys):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    server.replies[SERIES.format("GOOD")].insert(0, (429, {"Retry-After": 7}, ""))
    assert fetch("GOOD") == 0 and waits == [7]
    server.replies[SERIES.format("BUSY")] = [(503, {"Retry-After": 3600}, "")]
    assert fetch("BUSY") == 1 and waits == [7] and "wait 3,600 s" in capsys.readouterr().err
