"""A vehicle's side of the API."""

import time
import uuid
from typing import Any
from urllib.parse import quote

import httpx

from sqdvision.errors import SqdvisionError
from sqdvision.proxies import client_for


class Client:
    """A vehicle's side of `sqdvision serve`.

    Parameters
    ----------
    address : str
        The server's, such as "http://127.0.0.1:8000".
    token : str
        The operator's or the vehicles' token.
    patience : float
        Seconds for which a lost link or a busy server is tried again.

    Examples
    --------
    >>> import sqdvision
    >>> def patrol(address, token, take_jpeg_at):
    ...     with sqdvision.Client(address, token) as centre:
    ...         while True:
    ...             region = centre.next("1")
    ...             centre.observe(region, take_jpeg_at(region))
    """

    def __init__(self, address: str, token: str, *, patience: float = 30.0) -> None:
        self._patience = patience
        self._http = client_for(
            address, base_url=f"{address.rstrip('/')}/api/v1", headers={"authorization": f"Bearer {token}"}, timeout=30
        )

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def observe(self, region: str, picture: bytes, *, key: str | None = None) -> dict[str, Any]:
        """Post a picture. However often it has to be sent, it counts once.

        Parameters
        ----------
        region : str
            The region's name.
        picture : bytes
            An encoded picture, such as a JPEG.
        key : str, optional
            By which the server knows a repeat. The default is a new one for each call.

        Returns
        -------
        dict
            Its stored `observation` record.
        """
        headers = {"idempotency-key": key or uuid.uuid4().hex}
        return dict(
            self._call("POST", f"/regions/{quote(region, safe='')}/observations", content=picture, headers=headers)
        )

    def next(self, vehicle: str, *, at: str | None = None) -> str:
        """Ask where to go.

        Parameters
        ----------
        vehicle : str
            Its name: "1", "2" and so on.
        at : str, optional
            Where it is. The default is where it was last sent.

        Returns
        -------
        str
            The region to look at next.
        """
        return str(self._call("POST", f"/vehicles/{quote(vehicle, safe='')}/next", json={"at": at})["region"])

    def routing(self) -> dict[str, float]:
        """The probability that each region should be looked at next."""
        return dict(self._call("GET", "/routing")["routing"])

    def _call(self, method: str, path: str, **content: Any) -> Any:
        deadline = time.monotonic() + self._patience
        while True:
            try:
                response = self._http.request(method, path, **content)
            except httpx.TransportError as error:
                problem = f"Cannot reach the control centre ({error}). Check its address, and that it runs."
                pause = 0.5
            else:
                if response.is_success:
                    return response.json()
                explained = "json" in response.headers.get("content-type", "")
                problem = (
                    f"{response.status_code}: {response.json().get('detail') if explained else response.reason_phrase}"
                )
                if response.status_code not in (408, 429, 502, 503, 504):
                    raise SqdvisionError(problem)
                asked = response.headers.get("retry-after", "")
                pause = float(asked) if asked.isdigit() else 1.0
            if time.monotonic() + pause > deadline:
                raise SqdvisionError(problem)
            time.sleep(pause)
