import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from support.programs import pdal, qgis  # noqa: F401
from support.server import RUNTIME, new_database, private_cluster, silva

ROOT = Path(__file__).resolve().parents[1]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
os.environ.setdefault("SILVA_SERVER_RUNTIME", str(RUNTIME))


def pytest_collection_modifyitems(items):
    """The long files start first, so that the workers end together."""
    long = ("tests/sql/inventory/", "tests/app/", "tests/docs/")
    items.sort(key=lambda item: not item.nodeid.startswith(long))


@pytest.fixture(scope="session")
def shared():
    """The folder that holds data/ and expected/."""
    folder = Path(os.environ.get("SILVA_TEST_DATA", ROOT.parent / "shared")).resolve()
    if not (folder / "data").is_dir():
        reason = f"no real data in {folder}: set SILVA_TEST_DATA"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def cluster():
    from silvadb.server.migrate import migrate

    with private_cluster() as started:
        migrate(started.dsn())
        yield started


@pytest.fixture(scope="module")
def db(cluster):
    """A migrated database, new for each test file."""
    with new_database(cluster) as database:
        yield database


@pytest.fixture
def notes(caplog):
    """What the user was told so far, the server's notices and warnings included: notes.text."""
    caplog.set_level("INFO", "silvadb")
    return caplog


@pytest.fixture(scope="session")
def demo(cluster, tmp_path_factory):
    """One run of `silva demo`: its `stdout`, `stderr`, `out` folder and the name of its `database`."""
    out = tmp_path_factory.mktemp("demo")
    with new_database(cluster) as database:
        done = silva(database, "demo", "--out", out)
        assert done.returncode == 0, done.stderr
        name = database.connection.info.dbname
        database.close()
        yield SimpleNamespace(stdout=done.stdout, stderr=done.stderr, out=out, database=name)


@pytest.fixture(scope="module")
def demo_db(cluster, demo):
    """A copy of the demo's database, new for each test file."""
    with new_database(cluster, demo.database) as database:
        yield database
