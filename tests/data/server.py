"""A stand-in for SPARC's sites on the loopback address, and an empty cache."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import astropy.config
import pytest

from phantom_astro.data._curves import download

from ..support import data_path

NAMES = ("Rotmod_LTG.zip", "SPARC_Lelli2016c.mrt")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.agents.add(self.headers["User-Agent"])
        if refusals := self.server.refusals.get(self.path):
            status, headers = refusals.pop(0)
            self.send_response(status)
            for key, value in headers.items():
                self.send_header(key, value)
            self.end_headers()
            return
        content = self.server.files.get(self.path)
        if content is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: self.server.cut_after])

    def log_message(self, *_):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    """It serves the files under /second/, and is the only address that the package knows."""
    files = {f"/second/{name}": data_path(f"sparc/{name}").read_bytes() for name in NAMES}
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.cut_after = files, [], None
        server.agents, server.refusals = set(), {}
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.cache = tmp_path / "cache"
        server.cache.mkdir()
        monkeypatch.setattr(download, "MIRRORS", (f"{server.url}/first", f"{server.url}/second"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with astropy.config.set_temp_cache(server.cache):
            yield server
        server.shutdown()
