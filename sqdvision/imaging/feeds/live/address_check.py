"""Which addresses the server will fetch on the word of its page."""

import socket
from collections.abc import Callable, Iterable
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from urllib.parse import unquote, urlsplit

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import Address, holds_variable

CAMERA_SCHEMES = ("rtsp", "rtsps", "http", "https", "onvif")
# Clouds' metadata services that lie outside the link-local ranges.
_METADATA = tuple(map(ip_network, ("fd00:ec2::254", "fd20:ce::254", "100.100.100.200", "168.63.129.16")))
_HOLDING_IPV4 = tuple(map(ip_network, ("64:ff9b::/96", "::/96", "::ffff:0:0:0/96")))  # In their last 32 bits.
_LOCAL_NAT64 = ip_network("64:ff9b:1::/48")  # Where it holds one is each network's own choice.

Resolve = Callable[[str], Iterable[str]]


class UnknownHost(SqdvisionError):
    """A name that does not resolve."""


def resolve(host: str) -> list[str]:
    """Empty if the name is unknown."""
    try:
        return [str(each[4][0]) for each in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)]
    except (OSError, UnicodeError):
        return []


def check_camera_address(text: str, resolver: Resolve = resolve) -> None:
    """For an address as the operator typed it. No connection is made."""
    if holds_variable(text):
        raise SqdvisionError("The page cannot use ${VARIABLES}. Spell the address out, or put it in a pipeline file.")
    if any(letter <= " " or letter == "\x7f" for letter in text):
        raise SqdvisionError("The address holds a space or a control character. Write a space as %20.")
    check_fetched(Address.parse(text).url, resolver)


def check_fetched(url: str, resolver: Resolve = resolve) -> None:
    """For every address that such a camera leads to."""
    if url.partition("://")[0].lower() not in CAMERA_SCHEMES:
        schemes = ", ".join(f"{each}://" for each in CAMERA_SCHEMES)
        raise SqdvisionError(f"The page takes network cameras only: {schemes}. Put other sources in a pipeline file.")
    try:
        parts = urlsplit(url)
        host, _ = parts.hostname, parts.port
    except ValueError:
        host = None
    if not host or "\\" in parts.netloc:
        raise SqdvisionError("The address has no valid host and port. Give one such as rtsp://192.168.1.20/stream.")
    check_host(host, resolver)


def check_host(host: str, resolver: Resolve = resolve) -> None:
    if not (addresses := list(resolver(unquote(host).partition("%")[0]))):  # It could stand for anything later.
        raise UnknownHost("No address is known for that name. Check its spelling, or give the IP address.")
    for found in addresses:
        if _is_forbidden(ip_address(found.partition("%")[0])):
            raise SqdvisionError(
                "That address is link-local, or reserved for other uses than a camera's. Give the camera an ordinary "
                "address, or put it in a pipeline file."
            )


def _is_forbidden(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv6Address):
        holds_one = not address.is_loopback and any(address in each for each in _HOLDING_IPV4)
        translated = IPv4Address(int(address) & 0xFFFFFFFF) if holds_one else None
        client = address.teredo[1] if address.teredo else None
        address = address.ipv4_mapped or address.sixtofour or translated or client or address
    special = address.is_link_local or address.is_multicast or address.is_unspecified
    return special or any(address in network for network in (*_METADATA, _LOCAL_NAT64))
