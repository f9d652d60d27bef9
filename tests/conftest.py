"""Fixtures for all the tests. Every server is real, and is started and stopped here."""

import os
import shutil
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from app.cli.common import importing

CHECKOUT = Path(__file__).resolve().parent.parent


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with importing():
        return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give one process all the tests of a shared service or browser, and the others by file."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            shared = {"service", "window"} & set(item.fixturenames)
            item.add_marker(pytest.mark.xdist_group("service" if shared else item.path.stem))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets, which is no part of the repository."""
    folder = Path(os.environ.get("TENSORFILL_TEST_DATA") or CHECKOUT.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("the public data sets are absent: set TENSORFILL_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def cases():
    """Generated inputs with known answers: `tables` for the solvers, `files` for the readers."""
    return CHECKOUT / "tests" / "cases"


@pytest.fixture(scope="session", autouse=True)
def _no_outside_settings():
    """Keep a developer's own settings, such as a real database, away from the tests."""
    for name in list(os.environ):
        if name.startswith("TENSORFILL_") and not name.startswith("TENSORFILL_TEST_"):
            del os.environ[name]


@pytest.fixture(scope="session")
def postgres():
    from tests.support.servers import Postgres

    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(folder))
        server.start()
        yield server
        server.stop()


@contextmanager
def _site(request):
    # Imported here, so that the solvers' tests do not load the service.
    from tests.support.service import Site

    folder = request.getfixturevalue("tmp_path_factory").mktemp("site")
    with Site(folder, lambda: request.getfixturevalue("postgres")) as site:
        yield site


@pytest.fixture
def site(request):
    """Starts services and workers that last for one test."""
    with _site(request) as site:
        yield site


@pytest.fixture(scope="module")
def module_site(request):
    with _site(request) as site:
        yield site


@pytest.fixture
def start_service(site):
    """start_service(database="sqlite" or "postgres", workers=1, **fields of Config)"""
    return site.service


@pytest.fixture(scope="module")
def module_service(module_site):
    return module_site.service


@pytest.fixture(scope="session")
def service(request):
    """Shared by all the tests, so leave no job running, and make keys only under `keyed`."""
    with _site(request) as site:
        yield site.service("sqlite", workers=2, webhook_hosts="localhost")


@pytest.fixture(scope="session")
def postgres_service(request, postgres):
    with _site(request) as site:
        yield site.service("postgres", workers=2, webhook_hosts="localhost")


@pytest.fixture(
    params=[
        pytest.param(name, marks=pytest.mark.xdist_group(name))
        for name in ("service", "postgres_service")
    ],
    ids=["sqlite", "postgres"],
)
def any_service(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def keyed(any_service):
    """A shared service that asks for keys during one test."""
    from app.store.models import api_keys

    any_service.backend.keys.create("operator")
    yield any_service
    any_service.backend.database.rows(api_keys.delete())


def _migrated(url):
    from app.store import Database, schema

    with closing(Database(url)) as database:
        schema.migrate(database)
    return url


@pytest.fixture(scope="session")
def _sqlite_template(tmp_path_factory):
    path = tmp_path_factory.mktemp("template") / "test.db"
    _migrated(f"sqlite:///{path}")
    return path


@pytest.fixture(scope="session")
def _postgres_template(postgres):
    return _migrated(postgres.new_database()).rpartition("/")[2]


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    """A database of each kind with empty tables: a copy, since migrating takes longer."""
    template = request.getfixturevalue(f"_{request.param}_template")
    if request.param == "sqlite":
        return f"sqlite:///{shutil.copy(template, tmp_path)}"
    return request.getfixturevalue("postgres").new_database(template)


@pytest.fixture
def open_backend(database_url):
    """open_backend(**fields of Config): the store and the jobs in this process, with no worker."""
    from app.config import Config
    from app.jobs import Backend

    opened = []

    def open_backend(**settings):
        opened.append(Backend(Config(database_url=database_url, **settings)))
        return opened[-1]

    yield open_backend
    for backend in opened:
        backend.close()


@pytest.fixture
def backend(open_backend):
    return open_backend()
