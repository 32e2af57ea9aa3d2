"""The `ca_file` and `verify` options, which every feed, mover and output takes alike."""

import os
import ssl
from functools import cache
from pathlib import Path

import certifi

from sqdvision.errors import SqdvisionError

REMEDY = "Name the certificate of its authority with ca_file, or skip the check with verify = false."


def check_options(ca_file: object, verify: object) -> None:
    """Refuse at the start what could only fail at each connection."""
    if not isinstance(verify, bool):
        raise SqdvisionError(f"verify is {verify!r}. Give true or false, without quotes.")
    if ca_file is None:
        return
    if not isinstance(ca_file, str):
        raise SqdvisionError(f"ca_file is {ca_file!r}. Give the path of a PEM file.")
    context(ca_file, True)


def trusted_roots(ca_file: str | None) -> str:
    """The PEM file of the authorities to trust: the user's, the machine's, or else Mozilla's list."""
    candidates = (os.environ.get("SSL_CERT_FILE"), ssl.get_default_verify_paths().cafile)
    return ca_file or next((each for each in candidates if each and Path(each).is_file()), certifi.where())


def context(ca_file: str | None = None, verify: bool = True) -> ssl.SSLContext:
    """Contexts are shared, since loading the authorities takes a while. Do not change one."""
    if not verify:
        return _unchecked()
    roots = trusted_roots(ca_file)
    try:
        return _checked(roots, Path(roots).stat().st_mtime_ns)
    except ssl.SSLError as error:
        raise SqdvisionError(f"ca_file {roots} holds no certificate. Give a PEM file.") from error
    except OSError as error:
        raise SqdvisionError(f"Cannot read ca_file {roots}: {error.strerror}. Check the path.") from error


def certificate_problem(error: BaseException | None) -> str | None:
    """The cause and the remedy, if a refused certificate lies behind the error."""
    while error is not None:
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"Its certificate is not trusted ({error.verify_message.rstrip('.')}). {REMEDY}"
        error = error.__cause__ or error.__context__
    return None


@cache
def _checked(roots: str, modified: int) -> ssl.SSLContext:
    made = ssl.create_default_context(cafile=roots)
    made.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Python 3.13 would refuse most cameras' own certificates.
    _allow_rsa_key_exchange(made)
    return made


@cache
def _unchecked() -> ssl.SSLContext:
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    made.check_hostname = False
    made.verify_mode = ssl.CERT_NONE
    _allow_rsa_key_exchange(made)
    return made


def _allow_rsa_key_exchange(made: ssl.SSLContext) -> None:
    """Python leaves it out, and many cameras know no other. It is offered last, after those with forward secrecy."""
    usual = [cipher["name"] for cipher in made.get_ciphers()]
    made.set_ciphers(":".join([*usual, "kRSA+AESGCM", "kRSA+AES", "!AESCCM"]))
