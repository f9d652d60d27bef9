"""The service's settings. Each is read from the environment variable `TENSORFILL_<NAME>`."""

import base64
import binascii
import os
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import quote

from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    TypeAdapter,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.formats import Limits
from app.redis_address import RedisAddress

PREFIX = "TENSORFILL_"


def _host_list(hosts: object) -> object:
    if isinstance(hosts, str):
        return tuple(host.strip().lower() for host in hosts.split(",") if host.strip())
    return hosts


Hosts = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_host_list)]


def signing_key(secret: str) -> bytes:
    """The key within a Standard Webhooks secret."""
    try:
        key = base64.b64decode(secret.removeprefix("whsec_"), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if not 24 <= len(key) <= 64:
        raise ValueError(
            "a webhook secret is 'whsec_' and 24 to 64 random bytes in base64, "
            "as made by: echo whsec_$(openssl rand -base64 32)"
        )
    return key


class Config(BaseSettings, Limits):
    """Also the `Limits` that files are read under. Sizes may be written like `2GiB` or `500MB`."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_ignore_empty=True,
        frozen=True,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
    )

    database_url: SecretStr | None = None
    """PostgreSQL or SQLite. Unset: SQLite in the data folder."""
    broker_url: SecretStr | None = None
    """Redis or Valkey. Unset: `serve` starts its own."""
    data_dir: Path = Path("tensorfill-data")
    """Where the embedded database lives."""
    dask_scheduler: str | None = None
    """A Dask cluster for sparse jobs that are too large for one worker."""

    allow_anonymous: bool = False
    """Listen beyond loopback although no API key has been made."""
    allowed_hosts: Hosts = ()
    """Names that the `Host` header may have besides loopback's, while there are no keys."""

    max_request_bytes: PositiveInt = 32 << 20
    """A JSON request that the API process parses: a job with an inline tensor, or entries."""
    max_queued_jobs: PositiveInt = 10_000
    """For each owner."""
    max_running_jobs: PositiveInt | None = None
    """For each owner, on all the workers together."""
    max_job_seconds: PositiveFloat | None = None
    """A job then stops with its best answer so far, and fails if it does not."""
    max_refit_seconds: PositiveFloat = 600
    """How long a PARAFAC refit may wait and run."""
    max_download_bytes: PositiveInt = 512 << 20
    """Memory and temporary files of an API process's open downloads. An owner gets a quarter."""
    download_stall_seconds: PositiveFloat = 60
    """A download that is not read for so long is cut off."""
    max_stored_bytes: PositiveInt | None = None
    """For each owner: tensors and results together."""
    requests_per_minute: PositiveInt | None = None
    """For each owner, at each API process."""
    max_job_memory_bytes: PositiveInt | None = None
    """What one job may need. Unset: what the smallest live worker has free for one."""

    lease_seconds: float = Field(default=30, ge=1)
    """How long a silent worker keeps its job."""
    max_attempts: PositiveInt = 3
    large_job_cells: PositiveInt = 1_000_000
    """A job of this many cells is large, and one of under a tenth of it is small."""
    large_job_slots: PositiveInt = 1
    """How many large jobs a worker runs at once. Its other slots stay free for smaller ones."""
    worker_threads: PositiveInt | None = None
    """The cores that a worker shares among its jobs. Unset: all that it is allowed."""

    job_retention_days: PositiveFloat | None = None
    """Delete a job this long after it ended. Unset: never."""
    tensor_retention_days: PositiveFloat | None = None
    """Delete a tensor that no job refers to, this long after its last use. Unset: never."""

    webhook_hosts: Hosts = ()
    """Where webhooks may go: `host`, `host:port` or `*.domain`. Unset: webhooks are off."""
    webhook_secret: SecretStr | None = None
    """Signs the webhooks of jobs that bring no secret of their own."""
    webhook_attempts: PositiveInt = 10
    webhook_backoff_seconds: PositiveFloat = 2
    """The wait before the first retry. Each wait is three times the last."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] | None = None
    """Unset: text on a terminal, otherwise JSON."""

    @field_validator("*", mode="before")
    @classmethod
    def _size_with_unit(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, str) and str(info.field_name).endswith("_bytes"):
            return int(TypeAdapter(ByteSize).validate_python(value))
        return value

    @field_validator("webhook_secret")
    @classmethod
    def _usable_secret(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret:
            signing_key(secret.get_secret_value())
        return secret

    @field_validator("broker_url")
    @classmethod
    def _redis_only(cls, url: SecretStr | None) -> SecretStr | None:
        if url:
            RedisAddress.parse(url.get_secret_value())
        return url

    @property
    def database(self) -> str:
        """The database's URL, which may hold a password."""
        if self.database_url:
            return self.database_url.get_secret_value()
        return "sqlite:///" + quote(str(self.data_dir.absolute() / "tensorfill.db"))

    def environment(self) -> dict[str, str]:
        """An environment in which another process reads these same settings."""
        variables = dict(os.environ)
        for name in self.model_fields_set:
            value = getattr(self, name)
            if isinstance(value, SecretStr):
                value = value.get_secret_value()
            elif isinstance(value, tuple):
                value = ",".join(value)
            variables[PREFIX + name.upper()] = "" if value is None else str(value)
        return variables
