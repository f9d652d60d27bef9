import pytest


@pytest.fixture
def client(service):
    """For what does not depend on the database."""
    return service.client


@pytest.fixture
def any_client(any_service):
    """On SQLite, then on PostgreSQL."""
    return any_service.client
