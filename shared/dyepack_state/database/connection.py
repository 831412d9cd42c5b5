"""From DYEPACK_REDIS_URL to a connection.

redis://[[USER]:PASSWORD@]HOST[:PORT][/DB]
rediss://…[?ssl_ca_certs=FILE&ssl_certfile=FILE&ssl_keyfile=FILE]
unix://[[USER]:PASSWORD@]/PATH[?db=DB]
sentinel://[[USER]:PASSWORD@]HOST[:PORT][,HOST[:PORT]…]/MASTER[/DB][?sentinel_password=…]
"""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import redis
from redis.backoff import ConstantBackoff
from redis.retry import Retry

from dyepack_state.errors import StoreError

# Without these, a connection that died in silence is waited on for ever (celery#8091).
TIMEOUTS: dict[str, Any] = {
    "socket_timeout": 15.0,
    "socket_connect_timeout": 3.0,
    "health_check_interval": 10,
}
# A long poll holds a connection, so the pool must outnumber the gateway's threads.
_MOST_CONNECTIONS = 10_000
_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile", "ssl_cert_reqs")
_OPTIONS = {
    "redis": {"db"},
    "rediss": {"db", *_TLS_OPTIONS},
    "unix": {"db"},
    "sentinel": {"db", "sentinel_password"},
}


@dataclass(frozen=True)
class RedisAddress:
    scheme: str
    hosts: tuple[tuple[str, int], ...]
    path: str  # a socket's path, or the name that the sentinels know the primary by
    db: int
    username: str | None
    password: str | None = field(repr=False)
    options: dict[str, str] = field(repr=False)

    @classmethod
    def parse(cls, url: str) -> RedisAddress:
        try:
            return cls._parse(url)
        except ValueError:
            # The URL holds a password, so neither it nor the parser's complaint is quoted.
            raise StoreError(
                "The Redis URL must look like redis://:PASSWORD@HOST:6379/0, rediss://…, "
                "unix://:PASSWORD@/PATH or sentinel://:PASSWORD@HOST:26379,HOST:26379/MASTER/0, "
                "with the password percent-encoded."
            ) from None

    @classmethod
    def _parse(cls, url: str) -> RedisAddress:
        parts = urlsplit(url)
        if parts.scheme not in _OPTIONS:
            raise ValueError
        options = dict(parse_qsl(parts.query))
        if unknown := options.keys() - _OPTIONS[parts.scheme]:
            raise StoreError(
                f"The Redis URL has the option {min(unknown)}, but {parts.scheme}:// takes only "
                f"{', '.join(sorted(_OPTIONS[parts.scheme]))}."
            )
        if options.get("ssl_cert_reqs", "required") not in ("required", "optional", "none"):
            raise StoreError("In the Redis URL, ssl_cert_reqs must be required, optional or none.")
        hosts: list[tuple[str, int]] = []
        path, db = unquote(parts.path), ""
        if parts.scheme != "unix":
            watched = parts.scheme == "sentinel"
            for text in parts.netloc.rpartition("@")[2].split(","):
                host = urlsplit(f"//{text}")
                if not host.hostname or (hosts and not watched):
                    raise ValueError
                hosts.append((host.hostname, host.port or (26379 if watched else 6379)))
            path, _, db = path.strip("/").partition("/") if watched else ("", "", path.strip("/"))
        if parts.scheme in ("unix", "sentinel") and not path:
            raise ValueError
        number = int(options.pop("db", db or 0))
        username, password = (unquote(x) if x else None for x in (parts.username, parts.password))
        return cls(parts.scheme, tuple(hosts), path, number, username, password, options)

    def __str__(self) -> str:
        return ", ".join(f"{host}:{port}" for host, port in self.hosts) or self.path

    @property
    def tls(self) -> dict[str, Any]:
        return {"ssl_cert_reqs": "required", **self.options} if self.scheme == "rediss" else {}

    @property
    def sentinel_options(self) -> dict[str, Any]:
        return {**TIMEOUTS, "socket_timeout": 2, "password": self.options.get("sentinel_password")}

    def connect(self) -> redis.Redis:
        """A client that connects on first use, and anew after a fork."""
        shared: dict[str, Any] = {
            "db": self.db,
            "username": self.username,
            "password": self.password,
            "protocol": 2,
            "max_connections": _MOST_CONNECTIONS,
            "retry": Retry(ConstantBackoff(0.05), 1, (redis.ConnectionError,)),
            **TIMEOUTS,
        }
        if self.scheme == "unix":
            return redis.Redis(unix_socket_path=self.path, **shared)
        if self.scheme == "sentinel":
            options = {**self.sentinel_options, "retry": Retry(ConstantBackoff(0), 0)}
            sentinel = redis.Sentinel(self.hosts, sentinel_kwargs=options)
            return sentinel.master_for(self.path, socket_keepalive=True, **shared)
        host, port = self.hosts[0]
        return redis.Redis(
            host, port, socket_keepalive=True, ssl=bool(self.tls), **self.tls, **shared
        )
