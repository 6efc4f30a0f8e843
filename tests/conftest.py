import os
import socket

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# Test workers already fill the cores; threaded linear algebra on top only slows them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Fail any test that looks up a host other than this machine."""
    lookup = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host not in (None, "", "localhost", "127.0.0.1", "::1", socket.gethostname()):
            pytest.fail(f"a test tried to reach {host!r}")
        return lookup(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
