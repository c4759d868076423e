"""Opens a session with an OPC UA server. No message of a failure holds a password."""

import logging
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from gaugeplan_core.errors import InvalidInputError

_PORT, _TIMEOUT_S = 4840, 30
_SECURITY = "GAUGEPLAN_OPCUA_SECURITY"
_POLICIES = (
    "Basic256Sha256",
    "Aes128Sha256RsaOaep",
    "Aes256Sha256RsaPss",
    "Basic256",
    "Basic128Rsa15",
)
_MODES = ("SignAndEncrypt", "Sign")


@dataclass(frozen=True, slots=True)
class Address:
    name: str  # for messages and results
    url: str = field(repr=False)

    @classmethod
    def of(cls, url: str) -> Self:
        try:
            parts = urlsplit(url)
            # A password with a bare / ? or # ends the host early, and would be shown as the host.
            is_sound = parts.hostname and "@" not in parts.path + parts.query + parts.fragment
            has_port = parts.port is not None
        except ValueError:
            is_sound = False
        if not is_sound:
            raise InvalidInputError(
                "A historian's address is opc.tcp://[USER:PASSWORD@]HOST[:PORT][/PATH]. In a "
                "password, write / ? # [ ] as %2F %3F %23 %5B %5D."
            )
        if not has_port:
            parts = parts._replace(netloc=f"{parts.netloc.removesuffix(':')}:{_PORT}")
        return cls(f"opc.tcp://{parts.netloc.rpartition('@')[2]}", parts.geturl())


@asynccontextmanager
async def session(address: Address) -> AsyncIterator[Any]:
    # The watchdog's interval is also its time-out: at 1 s it would hang up on a busy historian.
    client = Client(address.url, timeout=_TIMEOUT_S, watchdog_intervall=_TIMEOUT_S)
    security = os.environ.get("GAUGEPLAN_OPCUA_SECURITY", "")
    # asyncua logs warnings and tracebacks, which Python prints if nothing else handles them.
    logging.getLogger("asyncua").addHandler(quiet := logging.NullHandler())
    try:
        if security:
            await _secure(client, security)
        async with client:
            yield client
    except (OSError, ua.UaError, InvalidSignature) as error:
        cause = str(error) or "it does not answer"
        if isinstance(error, InvalidSignature):
            cause = "its signature does not fit its certificate"
        elif any(word in cause for word in ("endpoints", "Security", "Certificate")):
            cause += f". Check {_SECURITY}, and that the server trusts the certificate."
        raise ConnectionError(f"Cannot read {address.name}: {cause}") from None
    finally:
        logging.getLogger("asyncua").removeHandler(quiet)


async def _secure(client: Any, security: str) -> None:
    """No part of the string is ever quoted: with a comma astray, any may be the key's password."""
    parts = security.split(",")
    if parts[0] == "None":
        return
    if not 4 <= len(parts) <= 5:
        raise InvalidInputError(
            f"{_SECURITY} must be POLICY,MODE,CERTIFICATE,KEY[::PASSWORD][,SERVER_CERTIFICATE]."
        )
    policy, mode, own = (part.strip() for part in parts[:3])
    for what, given, known in (("policy", policy, _POLICIES), ("mode", mode, _MODES)):
        if given not in known:
            raise InvalidInputError(f"The {what} in {_SECURITY} must be one of {', '.join(known)}.")
    key_path, _, password = parts[3].partition("::")
    with _reading("certificate"):
        certificate = _file(own)
        loaded = await uacrypto.load_certificate(certificate.path_or_content, certificate.extension)
    with _reading("private key", ", or its password is wrong"):
        key = _file(key_path.strip(), password or None)
        private = await uacrypto.load_private_key(key.path_or_content, key.password, key.extension)
    if private.public_key() != loaded.public_key():
        raise InvalidInputError(f"The private key in {_SECURITY} is not that of the certificate.")
    server = None
    if parts[4:]:
        with _reading("server's certificate"):
            server = _file(parts[4].strip())
            await uacrypto.load_certificate(server.path_or_content, server.extension)
    # A server refuses a client whose application URI is not the one in its certificate.
    for extension in loaded.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            uris = extension.value.get_values_for_type(x509.UniformResourceIdentifier)
            client.application_uri = next(iter(uris), client.application_uri)
    await client.set_security(
        getattr(security_policies, f"SecurityPolicy{policy}"),
        certificate,
        key,
        server_certificate=server,
        mode=ua.MessageSecurityMode[mode],
    )


def _file(path: str, password: str | None = None) -> Any:
    """The content tells PEM from DER, since names such as .crt and .key do not."""
    content = Path(path).read_bytes()
    return uacrypto.CertProperties(content, "pem" if b"-----BEGIN" in content else "der", password)


@contextmanager
def _reading(what: str, other_cause: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InvalidInputError(
            f"Cannot read the {what} in {_SECURITY}: {error.strerror}."
        ) from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InvalidInputError(
            f"The {what} in {_SECURITY} is not one in PEM or DER format{other_cause}."
        ) from None
