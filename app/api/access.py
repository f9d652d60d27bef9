"""Who may call, and how often."""

import math
import time
from ipaddress import IPv4Address, IPv6Address, ip_address
from urllib.parse import urlsplit

from starlette.requests import Request

from app.api.problems import Problem
from app.config import Config

_MINUTE = 60 * 10**9  # In whole nanoseconds: summed floats could refuse the last request.
_MAKE_A_KEY = "make an API key with `tensorfill keys create`"


def require_local(request: Request, config: Config) -> None:
    """Without keys, nothing else stops a web page in the user's browser from using the service."""
    peer = _address(request.client.host) if request.client else None
    if peer and not peer.is_loopback and not config.allow_anonymous:
        raise Problem(
            403,
            "remote_client",
            f"Without keys the service answers on loopback only: {_MAKE_A_KEY}, "
            "or set TENSORFILL_ALLOW_ANONYMOUS=true.",
        )
    host = request.headers.get("host", "").lower()
    if not _is_own_host(host, config):
        raise Problem(
            403,
            "foreign_host",
            f"Without keys the service does not answer to this Host: use localhost, {_MAKE_A_KEY}, "
            "or list the name in TENSORFILL_ALLOWED_HOSTS.",
        )
    origin = request.headers.get("origin")
    foreign_origin = origin is not None and origin.lower().partition("://")[2] != host
    if foreign_origin or request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
        raise Problem(
            403,
            "cross_site",
            "Without keys the service refuses requests made by another site's page: "
            f"use its own page, or {_MAKE_A_KEY}.",
        )


def _is_own_host(host: str, config: Config) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    if name == "localhost" or name in config.allowed_hosts or host in config.allowed_hosts:
        return True
    # DNS rebinding needs a name, so any bare address will do once the operator has opened up.
    address = _address(name)
    return address is not None and (address.is_loopback or config.allow_anonymous)


def _address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


class RateLimiter:
    """A token bucket for each owner, holding one minute's requests."""

    def __init__(self, per_minute: int | None) -> None:
        self._per_minute = per_minute
        self._full_at: dict[str, int] = {}

    def admit(self, owner: str) -> None:
        if self._per_minute is None:
            return
        now = time.monotonic_ns()
        refill = max(self._full_at.get(owner, now) - now, 0) + _MINUTE // self._per_minute
        if refill > _MINUTE:
            wait = math.ceil((refill - _MINUTE) / 1e9)
            raise Problem(
                429,
                "rate_limited",
                f"The limit is {self._per_minute:,} requests a minute "
                f"(TENSORFILL_REQUESTS_PER_MINUTE): try again in {wait} s.",
                {"Retry-After": str(wait)},
            )
        self._full_at[owner] = now + refill
