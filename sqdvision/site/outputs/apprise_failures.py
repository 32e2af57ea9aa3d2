"""Why Apprise failed. It returns only False, and its log quotes tokens and replies, so that is read and dropped."""

import logging
import re
import smtplib
import socket
import ssl
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import responses

from sqdvision import tls
from sqdvision.site.outputs.failures import Failure, Refused, Unavailable, kind_of_status

MAIL_AUTHORITY = "Name its authority's file in the environment variable SSL_CERT_FILE, or set verify = false."
_STATUS = re.compile(r"error=([3-5]\d\d)(?:\d\d)?\.?\s*$")  # ntfy adds two digits of its own.
_REMEDIES = {
    401: "Check the user and the password, or the token.",
    403: "Check the token, and what it may do.",
    404: "Check the address.",
    413: "Raise its size limit.",
    429: "It takes fewer messages than this. Set per_hour.",
}
_logger = logging.getLogger("apprise")
_local = threading.local()


@dataclass
class LoggedCause:
    error: BaseException | None = None
    status: int | None = None

    def failure(self) -> Failure:
        if self.status:
            reason = f"The service answered {self.status} {responses.get(self.status, '')}".strip()
            other = "Give the address that it redirects to." if self.status < 400 else "Check the address and its log."
            return kind_of_status(self.status)(f"{reason}. {_REMEDIES.get(self.status, other)}")
        if self.error is not None:
            return _explained(self.error)
        return Failure("The service did not take the message. Check the address; `apprise -vv` shows the exchange.")


@contextmanager
def overheard() -> Iterator[LoggedCause]:
    """What Apprise logs on this thread is noted, and goes no further."""
    _logger.addFilter(_hear)
    if _logger.level != logging.DEBUG:  # A mail server's refusal is logged at no higher level.
        _logger.setLevel(logging.DEBUG)
    _local.logged = logged = LoggedCause()
    try:
        yield logged
    finally:
        _local.logged = None


def _hear(record: logging.LogRecord) -> bool:
    logged: LoggedCause | None = getattr(_local, "logged", None)
    if logged is None:  # The program's own use of Apprise.
        return record.levelno >= logging.root.level
    if isinstance(error := sys.exception(), OSError):  # Apprise logs while it handles the error.
        logged.error = logged.error or error
    if record.levelno >= logging.WARNING and (found := _STATUS.search(record.getMessage())):
        logged.status = int(found[1])
    return False


def _explained(error: BaseException) -> Failure:
    import requests
    from urllib3.exceptions import ConnectTimeoutError

    by_http = isinstance(error, requests.RequestException)
    causes = list(_causes(error))
    if problem := tls.certificate_problem(error):
        return Unavailable(
            f"Cannot reach the service. {problem if by_http else problem.replace(tls.REMEDY, MAIL_AUTHORITY)}"
        )
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        code = next(iter(error.recipients.values()))[0]
        return Unavailable(f"The mail server refused the recipient ({code}). Check to= and the login.")
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return Unavailable(f"The mail server refused the login ({error.smtp_code}). Check the user and the password.")
    if isinstance(error, smtplib.SMTPResponseException):
        code = error.smtp_code
        if code == 552 or (code >= 500 and isinstance(error, smtplib.SMTPDataError)):
            return Refused(f"The mail server refused the message ({code}). Check its size limit and its filters.")
        return Unavailable(f"The mail server takes no message now ({code}). Check from=, the login and its log.")
    if isinstance(error, smtplib.SMTPNotSupportedError):
        return Unavailable("The mail server does not offer STARTTLS, or a login. Check its port, and mode=.")
    for cause in causes:
        if isinstance(cause, ssl.SSLError):
            return Unavailable("Cannot agree on TLS with the service. Check its port, and whether it uses TLS.")
        if isinstance(cause, ConnectionRefusedError | socket.gaierror):
            return Unavailable(f"Cannot reach the service. Check its address ({cause.strerror}).")
    if any(isinstance(cause, ConnectTimeoutError) for cause in causes):  # Any failure to connect is one.
        return Unavailable("Cannot reach the service. Check its address, and the network.")
    if any(isinstance(cause, TimeoutError) for cause in causes):
        return Failure("The service did not answer in time. Check it, and the network.")
    return Failure("The exchange with the service broke off. Check its port, and its log.")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
