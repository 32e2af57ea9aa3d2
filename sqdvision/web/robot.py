"""An example robot that patrols the demo site. A real one would drive where this one sleeps.

SQDVISION_TOKEN=... python -m sqdvision.web.robot http://127.0.0.1:8000
"""

import os
import sys
import time
from itertools import count

from sqdvision.demo.sites import DEMO_REGIONS, DemoPlace
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.web.client import Client

_CYCLE, _FIRES = 180, {"ridge": range(12, 70), "depot": range(80, 140)}  # In looks.


def patrol(address: str, token: str, *, looks: int | None = None, pace: float = 0.4) -> None:
    places = {name: DemoPlace(number, seed=int(time.time())) for number, name in enumerate(DEMO_REGIONS)}
    here = None
    with Client(address, token) as centre:
        for look in count() if looks is None else range(looks):
            goal = centre.next("1", at=here)
            time.sleep(pace if goal == here else 2 * pace)
            here = goal
            fire = _FIRES.get(goal, range(0))
            smoke_age = look % _CYCLE - fire.start if look % _CYCLE in fire else None
            centre.observe(here, to_jpeg(places[here].picture(smoke_age), 92))


if __name__ == "__main__":
    if len(sys.argv) != 2 or "SQDVISION_TOKEN" not in os.environ:
        sys.exit(__doc__)
    try:
        patrol(sys.argv[1], os.environ["SQDVISION_TOKEN"])
    except (SqdvisionError, KeyboardInterrupt) as error:
        sys.exit(str(error))
