import contextlib

import pytest

from irspnc.control.lockstep import serve_links
from irspnc.control.transport import ServerThread


@pytest.fixture
def address():
    """Of a link's controller on a thread, which is quicker to start than a process."""
    with contextlib.closing(ServerThread(serve_links)) as controller:
        yield controller.address
