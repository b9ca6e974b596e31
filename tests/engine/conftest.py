import pytest

from mcsabc._engine.runner import Runner


@pytest.fixture
def chunks(monkeypatch):
    """Lists the size of each chunk that a fit keeps, and calls `hook` with their number."""

    class Chunks(list):
        def hook(self, count):
            pass

    seen, original = Chunks(), Runner._chunks

    def watched(self, *arguments):
        for part in original(self, *arguments):
            if self._parent:
                yield part
                continue
            seen.append(len(part))
            yield part
            seen.hook(len(seen))

    monkeypatch.setattr(Runner, "_chunks", watched)
    return seen
