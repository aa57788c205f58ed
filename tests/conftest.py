import grpc._server
import pytest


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
