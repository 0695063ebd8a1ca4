import pytest

from tests.integration.client.support import Desk, Proxy


@pytest.fixture
async def desk(sayso, monkeypatch):
    """Sayso, with the environment pointing at it."""
    monkeypatch.setenv("SAYSO_URL", sayso.url)
    monkeypatch.setenv("SAYSO_API_KEY", sayso.asker)
    desk = Desk(sayso)
    yield desk
    await desk.clear()


@pytest.fixture
async def proxy(desk, monkeypatch):
    """Stands between the client and Sayso."""
    async with Proxy(desk.stage) as proxy:
        monkeypatch.setenv("SAYSO_URL", proxy.url)
        yield proxy


@pytest.fixture
def own_temporary_folder(tmp_path, monkeypatch):
    """Keeps the bookmarks of the gates that a test starts out of the machine's temporary folder."""
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder
