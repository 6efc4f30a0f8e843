import os
import socket

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# Test workers already fill the cores; threaded linear algebra on top only slows them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def _insist_on_loopback(host):
    if host not in (None, "", "localhost", "127.0.0.1", "::1", socket.gethostname()):
        pytest.fail(f"a test tried to reach {host!r}")


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Fail any test that looks up, or connects to, a host other than this machine."""
    lookup, connect = socket.getaddrinfo, socket.socket.connect

    def guarded_lookup(host, *args, **kwargs):
        _insist_on_loopback(host)
        return lookup(host, *args, **kwargs)

    def guarded_connect(self, address):
        if isinstance(address, tuple):
            _insist_on_loopback(address[0])
        return connect(self, address)

    monkeypatch.setattr(socket, "getaddrinfo", guarded_lookup)
    monkeypatch.setattr(socket.socket, "connect", guarded_connect)
