"""The one place where a webhook's socket is opened, and where private targets are refused.

A name is resolved once. Every address in the answer is checked, and the socket goes to one of
those very addresses, so a name cannot pass the check and then point somewhere else.
"""

import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

Address = IPv4Address | IPv6Address
Resolver = Callable[[str], Sequence[str]]

_IPV6_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
# Not on the Internet, although `is_global` says so in some or all releases of Python.
_NOT_PUBLIC = tuple(
    ip_network(network)
    for network in ("192.0.0.0/24", "192.88.99.0/24", "168.63.129.16/32", "3fff::/20")
)


class PrivateTarget(OSError):
    def __init__(self, host: str) -> None:
        # The address stays out of the message: a tenant could map the operator's network with it.
        super().__init__(
            f"{host} is a private, loopback or link-local target. Give a public address, or ask "
            "the operator to set DYEPACK_ALLOW_PRIVATE_WEBHOOKS."
        )


def is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address):
        if address in _NAT64:
            return is_public(IPv4Address(address.packed[-4:]))
        if carried := address.ipv4_mapped or address.sixtofour:
            return is_public(carried)
        if address not in _IPV6_UNICAST:
            return False
    special = any(address in network for network in _NOT_PUBLIC)
    return address.is_global and not address.is_multicast and not special


def system_resolver(host: str) -> list[str]:
    return [str(found[4][0]) for found in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)]


@dataclass(frozen=True)
class Guard:
    allow_private: bool = False
    resolve: Resolver = system_resolver

    def refuse_if_plainly_private(self, host: str) -> None:
        """An early word for whoever registers an endpoint. It resolves nothing."""
        try:
            private = not is_public(ip_address(host))
        except ValueError:
            private = host.rstrip(".").rpartition(".")[2] == "localhost"
        if private and not self.allow_private:
            raise PrivateTarget(host)

    def addresses(self, host: str) -> list[Address]:
        """Where `host` may be reached. One private address among public ones refuses them all."""
        addresses = [ip_address(found) for found in self.resolve(host)]
        if not self.allow_private and not all(map(is_public, addresses)):
            raise PrivateTarget(host)
        return addresses

    def connect(self, host: str, port: int, deadline: float) -> socket.socket:
        """Connect before `deadline`, a time of `time.monotonic`."""
        failure: OSError = socket.gaierror(f"{host} has no address")
        addresses = self.addresses(host)
        for tried, address in enumerate(addresses):
            # Each address gets a share of the time, so a dead one does not hide the next.
            share = (deadline - time.monotonic()) / (len(addresses) - tried)
            if share <= 0:
                raise TimeoutError
            try:
                return _dial(address, port, share)
            except OSError as error:
                failure = error
        raise failure


def _dial(address: Address, port: int, seconds: float) -> socket.socket:
    connection = socket.socket(socket.AF_INET6 if address.version == 6 else socket.AF_INET)
    try:
        connection.settimeout(seconds)
        connection.connect((str(address), port))
    except OSError:
        connection.close()
        raise
    return connection
