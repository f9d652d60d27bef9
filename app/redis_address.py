"""The broker's URL, parsed once: kombu and redis-py each read the same URL in a way of their own.

For `rediss://`, kombu checks no certificate unless told to, and redis-py does not know kombu's
`CERT_REQUIRED`. On a socket, they name the database differently.
"""

import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import parse_qsl, quote, unquote, urlsplit

_FORM = (
    "the broker's URL must look like redis://:PASSWORD@HOST:6379/0, with special "
    "characters percent-encoded, or start with rediss:// or redis+socket://"
)
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TLS_OPTIONS: dict[str, Callable[[str], object]] = {
    "ssl_cert_reqs": lambda word: ssl.VerifyMode["CERT_" + word.upper().removeprefix("CERT_")],
    "ssl_check_hostname": lambda word: _FLAGS[word.lower()],
    "ssl_min_version": lambda number: ssl.TLSVersion(int(number)),
    **dict.fromkeys(["ssl_ca_certs", "ssl_ca_path", "ssl_ca_data", "ssl_ciphers"], str),
    **dict.fromkeys(["ssl_certfile", "ssl_keyfile", "ssl_password"], str),
}


@dataclass(frozen=True)
class RedisAddress:
    host: str
    port: int
    socket: str | None
    database: int
    username: str
    password: str = field(repr=False)
    tls: dict[str, Any] = field(repr=False)
    """redis-py's `ssl_` arguments. Empty without TLS."""

    @classmethod
    def parse(cls, url: str) -> Self:
        """An error shows nothing of the URL, since any part may be of an unescaped password."""
        try:
            parts = urlsplit(url)
            on_socket, options = parts.scheme == "redis+socket", dict(parse_qsl(parts.query))
            in_path = "" if on_socket else parts.path.strip("/")
            database = int(options.pop("virtual_host", options.pop("db", in_path)) or 0)
            port = 6379 if parts.port is None else parts.port
            over_tcp = port and "@" not in parts.path + parts.query + parts.fragment
        except ValueError:
            raise ValueError(_FORM) from None
        if not (on_socket or (parts.scheme in ("redis", "rediss") and over_tcp)):
            raise ValueError(_FORM)
        if options and parts.scheme != "rediss":
            raise ValueError(
                "the broker's URL takes the option db, and with rediss:// those of TLS"
            )
        return cls(
            host=unquote(parts.hostname or "localhost"),
            port=port,
            socket=unquote(parts.path) if on_socket else None,
            database=database,
            username=unquote(parts.username or ""),
            password=unquote(parts.password or ""),
            tls=_tls(options) if parts.scheme == "rediss" else {},
        )

    def for_redis(self) -> dict[str, Any]:
        """Arguments of `redis.Redis`."""
        return {
            "host": self.host,
            "port": self.port,
            "unix_socket_path": self.socket,
            "db": self.database,
            "username": self.username or None,
            "password": self.password or None,
            "ssl": bool(self.tls),
            **self.tls,
        }

    def for_kombu(self) -> str:
        """A URL that kombu can read in one way only. `tls` goes beside it."""
        login = f"{quote(self.username, safe='')}:{quote(self.password, safe='')}@"
        if self.socket:
            return f"redis+socket://{login}{quote(self.socket)}?virtual_host={self.database}"
        host = f"[{self.host}]" if ":" in self.host else quote(self.host, safe="")
        return f"redis://{login}{host}:{self.port}/{self.database}"


def _tls(options: dict[str, str]) -> dict[str, Any]:
    try:
        given = {name: _TLS_OPTIONS[name](value) for name, value in options.items()}
    except (KeyError, ValueError):
        raise ValueError(
            f"the broker's URL has an option that cannot be read: it takes db, "
            f"{', '.join(_TLS_OPTIONS)}; ssl_cert_reqs is required, optional or none"
        ) from None
    return {"ssl_cert_reqs": ssl.CERT_REQUIRED, **given}
