import pytest
from browsing import Served


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """One for all files, since each of its workers takes seconds to import the libraries."""
    server = Served(tmp_path_factory.mktemp("models"))
    yield server
    server.stop()
