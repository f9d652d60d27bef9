"""Alembic's entry point. `app.store.schema.migrate` supplies the connection and the transaction."""

from alembic import context

from app.store.models import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
context.run_migrations()
