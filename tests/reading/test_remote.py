"""Files on a server that fails at times. The server is the test's own, on the loopback address."""

import collections
import http.server
import itertools
import pickle
import queue
import re
import socket
import sys
import threading
import time

import fsspec
import pytest
from support import assert_same

import lyzflow
from lyzflow._common.errors import UnreadableFileError
from lyzflow._common.paths import public
from lyzflow._reading import remote, servers

STALL = 0.3  # seconds


@pytest.fixture
def server(files, monkeypatch):
    """Its `fail` takes a request, and returns a status, the name of a fault, or None."""
    monkeypatch.setattr(remote, "_WAITS", (0, 0, 0))
    data, over = files[0].read_bytes(), threading.Event()

    class Ranges(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            request = self.command, self.headers.get("Range")
            fault = self.server.fail(request) if "/a.root" in self.path else 404
            if fault == "silence":
                over.wait()
            if fault in ("drop", "silence"):
                return
            if fault == "loop":
                self.send_response(302)
                self.send_header("Location", self.path)
                self.end_headers()
                return
            wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            wanted = None if fault in ("whole", "empty") else wanted
            start, stop = (int(wanted[1]), int(wanted[2]) + 1) if wanted else (0, len(data))
            start, stop = (0, stop - start) if fault == "elsewhere" else (start, stop)
            body = b"" if fault == "empty" else data[start:stop]
            self.send_response(fault if isinstance(fault, int) else 206 if wanted else 200)
            self.send_header("Content-Length", len(body))
            if wanted:
                last = start + len(body) - 1
                self.send_header("Content-Range", f"bytes {start}-{last}/{len(data)}")
            self.end_headers()
            if self.command == "GET":
                self.send_body(body, fault)

        def send_body(self, body, fault):
            if fault == "trickle":
                for byte in body:
                    time.sleep(STALL / 10)
                    self.wfile.write(bytes([byte]))
                return
            self.wfile.write(body[: len(body) // 2] if fault in ("cut", "halt") else body)
            if fault == "halt":
                over.wait()

        def do_HEAD(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    class Server(http.server.ThreadingHTTPServer):
        request_queue_size = 256

    with Server(("127.0.0.1", 0), Ranges) as made:
        made.requests, made.fail, made.handle_error = 0, lambda _: None, lambda *_: None
        made.address = f"127.0.0.1:{made.server_port}"
        threading.Thread(target=made.serve_forever, args=[0.01], daemon=True).start()
        yield made
        over.set()
        made.shutdown()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(servers, "_STALL", STALL)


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


@pytest.mark.parametrize("fault", ["whole", 200, "elsewhere"])
def test_a_server_without_ranges_is_blamed_and_its_file_is_not_skipped(cli, server, files, fault):
    server.fail = lambda _: fault
    outcome = cli("run", files[1], f"http://{server.address}/a.root", "--skip-bad-files")
    assert outcome.refused("does not support range requests", "download")
    assert "Copy the file again" not in outcome.err


@pytest.mark.parametrize("fault", ["whole", 200, "elsewhere"])
def test_other_bytes_are_never_taken_for_one_range_of_many(server, fault):
    """uproot joins the last two ranges, and would cut them out of whatever came."""
    server.fail = lambda request: None if request[1] == "bytes=0-9" else fault
    source = remote.RemoteFile(f"http://{server.address}/a.root")
    with pytest.raises(lyzflow.InputError, match="range requests"):
        source.chunks([(0, 10), (70_000, 70_010), (70_020, 70_030)], queue.Queue())


def test_a_range_may_end_with_the_file(server, files):
    data = files[0].read_bytes()
    chunk = remote.RemoteFile(f"http://{server.address}/a.root").chunk(len(data) - 5, len(data) + 5)
    assert chunk.future.result() == data[-5:]


def test_an_empty_file_is_no_fault_of_the_server(server, files):
    server.fail = lambda _: "empty"
    state = lyzflow.analyze([files[1], f"http://{server.address}/a.root"], skip_bad_files=True)
    assert len(state.result().to_dict()["skipped_files"]) == 1


def test_a_redirect_loop_is_named(cli, server):
    server.fail = lambda _: "loop"
    assert cli("run", f"http://{server.address}/a.root").refused("redirects in a loop")


@pytest.mark.parametrize("fault", ["silence", "halt"])
def test_a_stalled_server_is_named_after_two_tries(cli, server, impatient, caplog, fault):
    server.fail = lambda _: fault
    outcome = cli("run", f"http://me:SECRET@{server.address}/a.root")
    assert outcome.refused("in 2 tries (the server stalled)", "LYZFLOW_STALL_SECONDS")
    assert "the server stalled. Trying again." in caplog.text
    assert "SECRET" not in caplog.text


def test_a_stall_at_connecting_is_named(cli, impatient, monkeypatch):
    """The listener never takes up the handshake of TLS."""
    monkeypatch.setattr(remote, "_WAITS", (0, 0, 0))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"https://127.0.0.1:{listener.getsockname()[1]}/a.root"
        assert cli("run", url).refused("the server stalled")


def test_many_ranges_do_not_stall_one_after_another(server, impatient, monkeypatch):
    monkeypatch.setattr(remote, "_AT_ONCE", 2)
    server.fail = lambda _: "silence"
    spans = [(start, start + 10) for start in range(0, 8 * 70_000, 70_000)]
    with pytest.raises(UnreadableFileError, match="stalled"):
        remote.RemoteFile(f"http://{server.address}/a.root").chunks(spans, queue.Queue())
    assert server.requests <= 4


def test_a_stall_that_passes_loses_nothing(server, files, impatient, caplog):
    tries = collections.defaultdict(itertools.count)
    server.fail = lambda request: None if "=0-" in request[1] or next(tries[request]) else "halt"
    spans, data = [(70_000, 70_010), (0, 10)], files[0].read_bytes()
    chunks = remote.RemoteFile(f"http://{server.address}/a.root").chunks(spans, queue.Queue())
    assert [bytes(chunk.raw_data) for chunk in chunks] == [data[a:b] for a, b in spans]
    assert "stalled" in caplog.text


def test_a_slow_but_steady_transfer_is_not_cut_off(server, files, monkeypatch):
    monkeypatch.setenv("LYZFLOW_STALL_SECONDS", "1")
    server.fail = lambda _: "trickle"
    chunk = remote.RemoteFile(f"http://{server.address}/a.root").chunk(0, 50)
    assert bytes(chunk.raw_data) == files[0].read_bytes()[:50]


@pytest.mark.parametrize("text", ["soon", "0", "nan"])
def test_the_patience_must_be_a_number_of_seconds(cli, server, monkeypatch, text):
    monkeypatch.setenv("LYZFLOW_STALL_SECONDS", text)
    outcome = cli("run", f"http://{server.address}/a.root", "--skip-bad-files")
    assert outcome.refused("positive number of seconds")


def test_xrootd_is_read_until_it_stalls(cli, server, files, monkeypatch):
    answering = threading.Event()

    class Xrootd(fsspec.AbstractFileSystem):
        def cat_file(self, path, start, end):
            answering.wait()
            return files[0].read_bytes()[start:end]

        def size(self, path):
            return files[0].stat().st_size

    monkeypatch.setitem(sys.modules["fsspec.registry"]._registry, "root", Xrootd)
    url = f"root://{server.address}//a.root"
    with monkeypatch.context() as patch:
        patch.setattr(servers, "_STALL", 0.01)
        outcome = cli("run", url)
    answering.set()
    assert outcome.refused("the server stalled")
    assert_same(lyzflow.analyze(url), lyzflow.analyze(files[0]))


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
