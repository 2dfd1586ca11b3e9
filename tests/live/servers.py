"""Real servers and a receiver of our own, on loopback."""

import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import pandas as pd
import pytest


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(find, seconds=60):
    """What `find` returns, once that is true."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(httpx.TransportError):
            if found := find():
                return found
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or pytest.skip(f"needs {names[0]}, which `make test-live` installs")


class Server:
    def __init__(self, folder, command, ready="/-/ready"):
        """`command` makes the words from the address."""
        self.address = f"127.0.0.1:{free_port()}"
        self.url, self.folder, self.ready = f"http://{self.address}", folder, ready
        self.command = command(self.address)

    def __enter__(self):
        with (self.folder / "server.log").open("a") as log:
            self.process = subprocess.Popen(self.command, cwd=self.folder, stdout=log, stderr=log)
        eventually(lambda: self.process.poll() or httpx.get(self.url + self.ready).is_success)
        assert self.process.poll() is None, (self.folder / "server.log").read_text()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def get(self, path, **parameters):
        return httpx.get(self.url + path, params=parameters).raise_for_status().json()


def samples(loads, metric="link_bps", seconds=1):
    """Exposition lines for columns "A->B", with times in units of `seconds`."""
    times = (loads.index.as_unit("s").asi8 / seconds).astype(np.int64).tolist()
    for name, column in loads.items():
        labels = ",".join(
            f"{k}={json.dumps(v)}"
            for k, v in zip(("router", "peer"), name.split("->"), strict=True)
        )
        pairs = zip(column.tolist(), times, strict=True)
        yield from (
            f"{metric}{{{labels}}} {value} {at}\n" for value, at in pairs if pd.notna(value)
        )


def prometheus(folder, lines, scrape=None, *flags):
    """With these samples as its history, and scraping the address `scrape`."""
    (folder / "samples").write_text("".join(lines) + "# EOF\n")
    backfill = [program("promtool"), "tsdb", "create-blocks-from", "openmetrics"]
    subprocess.run(
        [*backfill, "--max-block-duration=999h", "samples", "data"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    jobs = [
        {"job_name": "gpuad", "scrape_interval": "500ms", "static_configs": [{"targets": [scrape]}]}
    ]
    (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": jobs if scrape else []}))
    own = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        "--storage.tsdb.retention.time=1y",
        *flags,
    ]
    return Server(
        folder, lambda address: [program("prometheus"), *own, f"--web.listen-address={address}"]
    )


def alertmanager(folder, receiver):
    route = {"receiver": "hook", "group_by": ["id"], "group_wait": "0s", "group_interval": "1s"}
    receivers = [{"name": "hook", "webhook_configs": [{"url": receiver}]}]
    (folder / "alertmanager.yml").write_text(json.dumps({"route": route, "receivers": receivers}))
    own = ["--config.file=alertmanager.yml", "--storage.path=alerts", "--cluster.listen-address="]
    name = program("prometheus-alertmanager", "alertmanager")
    return Server(folder, lambda address: [name, *own, f"--web.listen-address={address}"])


@contextmanager
def receiver(answer=lambda request: (200, ""), port=0, context=None):
    """Yields a server with `url`, and the `bodies` that it took."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.body = self.rfile.read(length := int(self.headers["Content-Length"]))
            if len(self.body) < length:  # The sender was killed halfway, and got no answer.
                return
            status, text = answer(self)
            if status == 200:
                server.bodies.append(self.body)
            with suppress(OSError):
                self.send_response(status)
                self.end_headers()
                self.wfile.write(text.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.bodies, server.url = (
            [],
            f"http{'s' * bool(context)}://127.0.0.1:{server.server_port}",
        )
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
