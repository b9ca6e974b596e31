import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_raises():
    """A shell's background job ignores SIGINT, and the tests of Ctrl-C would fail or hang."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True)
def _patience(monkeypatch):
    """What a spent budget returns must not depend on the machine's speed."""
    monkeypatch.setattr("mcsabc._engine.runner.GRACE", 600)
