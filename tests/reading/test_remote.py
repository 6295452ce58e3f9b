"""Files on a server that fails at times. The server is the test's own, on the loopback address."""

import collections
import http.server
import itertools
import pickle
import queue
import re
import sys
import threading

import pytest
from support import assert_same

import lyzflow
from lyzflow._common.paths import public
from lyzflow._reading import remote


@pytest.fixture
def server(files, monkeypatch):
    """Its `fail` takes a request, and returns a status, "drop", "cut" or None."""
    monkeypatch.setattr(remote, "_WAITS", (0, 0, 0))
    data = files[0].read_bytes()

    class Ranges(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            request = self.command, self.headers.get("Range")
            fault = self.server.fail(request) if "/a.root" in self.path else 404
            if fault == "drop":
                return
            wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            body = data[int(wanted[1]) : int(wanted[2]) + 1] if wanted else data
            self.send_response(fault if isinstance(fault, int) else 206 if wanted else 200)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

        def do_HEAD(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as made:
        made.requests, made.fail, made.handle_error = 0, lambda _: None, lambda *_: None
        made.address = f"127.0.0.1:{made.server_port}"
        threading.Thread(target=made.serve_forever, args=[0.01], daemon=True).start()
        yield made
        made.shutdown()


@pytest.mark.parametrize("fault", [503, 429, "drop", "cut"])
def test_failures_that_pass_lose_no_file(server, files, fault):
    tries = collections.defaultdict(itertools.count)
    server.fail = lambda request: fault if next(tries[request]) % 3 < 2 else None
    state = lyzflow.analyze(f"http://{server.address}/a.root", skip_bad_files=True)
    assert_same(state, lyzflow.analyze(files[0]))


def test_of_many_ranges_only_those_that_failed_are_asked_for_again(server, files):
    """Each range is served only after the one before it, so no single try gets them all."""
    spans = [(start, start + 10) for start in range(0, 8 * 70_000, 70_000)]
    source = remote.RemoteFile(f"http://{server.address}/a.root")
    tries = collections.defaultdict(itertools.count)
    turn = {f"bytes={start}-{stop - 1}": k for k, (start, stop) in enumerate(spans)}
    server.fail = lambda request: 503 if next(tries[request]) < turn[request[1]] else None
    data = files[0].read_bytes()
    found = source.chunks(spans, queue.Queue())
    assert [bytes(chunk.raw_data) for chunk in found] == [data[a:b] for a, b in spans]


@pytest.mark.parametrize(
    ("status", "words"), [(503, "in 4 tries (HTTP status 503)"), (403, "it (HTTP status 403)")]
)
def test_a_failure_that_lasts_is_named_after_a_few_tries(cli, server, status, words):
    server.fail = lambda _: status
    assert cli("run", f"http://{server.address}/a.root").refused(words)
    assert server.requests <= (8 if status == 503 else 2)


def test_a_missing_package_is_no_bad_file(cli, files, server, monkeypatch):
    monkeypatch.setitem(sys.modules, "fsspec_xrootd", None)
    url = f"root://{server.address}//a.root"
    assert cli("run", files[0], url, "--skip-bad-files").refused("pip install fsspec-xrootd")


def test_passwords_and_tokens_reach_no_output(cli, server, tmp_path):
    good, bad = (f"http://me:SECRET@{server.address}/{name}.root?token=SECRET&x=1" for name in "ab")
    outputs = [f"--{flag}={tmp_path / flag}" for flag in ("output", "html", "csv")]
    outcomes = [
        cli("run", good, bad, "--skip-bad-files", "--methods", "qc2", "--json", *outputs),
        cli("run", bad),
        cli("run", good, "--weight", "nothing"),
        cli("inspect", good),
    ]
    found = outcomes[0].json
    assert found["files"][0]["path"].startswith(f"http://{server.address}/a.root?")
    assert len(found["skipped_files"]) == 1
    assert [outcome.code for outcome in outcomes] == [0, 2, 2, 0]
    assert "SECRET" not in "".join(outcome.out + outcome.err for outcome in outcomes)
    assert b"SECRET" not in (tmp_path / "html").read_bytes()
    for state in (
        lyzflow.load(tmp_path / "output"),
        lyzflow.analyze([good, bad], skip_bad_files=True),
    ):
        assert b"SECRET" not in pickle.dumps(state)


def test_the_address_of_the_weights_is_kept_without_its_secrets():
    config = lyzflow.Config(phi_weights="https://me:SECRET@127.0.0.1/w.root?token=SECRET:w")
    assert config.to_dict()["phi_weights"] == "https://127.0.0.1/w.root:w"
    assert "SECRET" not in repr(config)


def test_addresses_that_differ_only_in_their_query_still_do():
    first, second = (public(f"see https://host/get?id={k}: it failed.") for k in (1, 2))
    assert first != second
    assert public(first) == first
    assert re.fullmatch(r"see https://host/get\?…\w+: it failed\.", first)
    assert public("/data/a@b/run?.root") == "/data/a@b/run?.root"
