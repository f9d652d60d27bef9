"""Checks a webhook's address and secret, when its job is submitted and again when it is sent."""

from typing import TYPE_CHECKING, Any

from app.config import Config, signing_key
from app.jobs.records import Webhook
from app.store.errors import InvalidError

if TYPE_CHECKING:
    import httpx

_LONGEST_URL = 2000


def columns(webhook: Webhook | None, config: Config) -> dict[str, Any]:
    """Check a job's webhook, and return what its row keeps of it."""
    if webhook is None:
        return {}
    secret = webhook.secret.get_secret_value() if webhook.secret else None
    url = allowed_url(webhook.url, config)
    key_for(secret, config)
    return {
        "webhook_url": str(url),
        "webhook_secret": secret,
        "webhook_status": "pending",
        "webhook_attempts": 0,
    }


def allowed_url(text: str, config: Config) -> "httpx.URL":
    import httpx  # Slow to import, and most services have webhooks off.

    if not config.webhook_hosts:
        raise InvalidError(
            "webhooks_off",
            "Webhooks are off. The operator can list hosts in TENSORFILL_WEBHOOK_HOSTS.",
        )
    try:
        url = httpx.URL(text)
        host = url.raw_host.decode()
    except (httpx.InvalidURL, ValueError):
        url, host = httpx.URL(), ""
    port = url.port if url.port is not None else {"http": 80, "https": 443}.get(url.scheme, 0)
    usable = url.scheme in ("http", "https") and host and 0 < port < 1 << 16
    if not usable or url.userinfo or len(text) > _LONGEST_URL:
        raise InvalidError(
            "invalid_webhook",
            f"A webhook is an http or https URL of at most {_LONGEST_URL} characters, "
            "without a user name or password.",
        )
    host = f"[{host}]" if ":" in host else host
    if not any(
        name == allowed or (allowed.startswith("*.") and name.endswith(allowed[1:]))
        for allowed in config.webhook_hosts
        for name in (host, f"{host}:{port}")
    ):
        raise InvalidError(
            "webhook_host_refused",
            f"Webhooks may not go to {host}:{port}. "
            "The operator can add it to TENSORFILL_WEBHOOK_HOSTS.",
        )
    return url


def key_for(secret: str | None, config: Config) -> bytes:
    if secret is None and config.webhook_secret:
        secret = config.webhook_secret.get_secret_value()
    try:
        return signing_key(secret or "")
    except ValueError as error:
        raise InvalidError(
            "invalid_webhook_secret",
            "Give the webhook as {'url', 'secret'}, unless the operator has set "
            f"TENSORFILL_WEBHOOK_SECRET; {error}",
        ) from None
