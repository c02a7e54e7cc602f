"""Who may reach the gateway: its address, its token and its certificates."""

import os
import secrets
import socket
import ssl
from pathlib import Path
from typing import Any

from cab_shared.durable import explained, read_file, write_file
from cab_shared.errors import InputError
from cab_shared.protocol import Address, read_token


class Tls:
    """The gateway's TLS files. With `client_ca`, a client also needs a certificate from that authority."""

    def __init__(self, certificate: Path | None, key: Path | None, client_ca: Path | None) -> None:
        if not (certificate and key):
            raise InputError("TLS needs both --tls-cert and --tls-key")
        self.options: dict[str, Any] = {"tls_certificates": [(read_file(certificate), read_file(key))]}
        if client_ca:
            self.options |= {"verify_client": True, "root_certificates": read_file(client_ca)}
        try:  # gRPC would only say that it did not start
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, key, password="")
            if client_ca:
                context.load_verify_locations(client_ca)
        except ssl.SSLError as error:
            files = ", ".join(str(path) for path in (certificate, key, client_ca) if path)
            raise InputError(
                f"cannot use {files} ({error.reason or 'not PEM'}); give PEM certificates, "
                "and the server's own key with no password"
            ) from None


def require_safe(address: Address, insecure: bool) -> None:
    if not (address.is_loopback or address.tls or insecure):
        raise InputError(
            f"--host {address.host} would send the token and the tests over the network in clear; "
            "give --tls-cert and --tls-key, or --insecure on a network that you trust"
        )


def require_free(address: Address) -> None:
    """Say so now, and not after Ray has started."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        socket.create_server((address.host, address.port), family=family).close()
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise InputError(
            f"cannot listen on {address.endpoint}: {reason.lower()}; give another --host or --port"
        ) from None


def stored_token(path: Path) -> str:
    """The token in a file that only its owner reads, made at the first start."""
    with explained("write", path):
        path.touch(mode=0o600)
    if not read_file(path):
        write_file(path, f"{secrets.token_hex(32)}\n".encode())
    return read_token(str(path))
