import os
from pathlib import Path

import grpc._server
import pytest

# Compiled loops check their indexes in the tests. numba's cache does not record that setting, so
# this code gets a cache of its own.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "numba")


@pytest.fixture(autouse=True, scope="session")
def _servers_on_loopback():
    """Beam's engine with worker processes would listen on every address."""
    server = grpc._server._Server
    listen = server.add_insecure_port
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            server,
            "add_insecure_port",
            lambda self, address: listen(self, address.replace("[::]", "localhost")),
        )
        yield
