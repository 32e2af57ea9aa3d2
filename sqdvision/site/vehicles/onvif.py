"""The mover of a pan-tilt head that speaks ONVIF."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.http_client import TIMEOUT
from sqdvision.imaging.feeds.live.onvif_client import Camera, OnvifSettings, cannot_turn, named, text
from sqdvision.imaging.feeds.live.onvif_profiles import chosen, profiles_of

# Hikvision's heads list commands among their presets. A patrol of these would, for one, reboot the camera.
_COMMAND = re.compile(
    r"auto[- ]?flip|back to (origin|initial position)|call (patrol|pattern) ?\d+|(day|night|day/night auto) mode"
    r"|one-touch \w+|(set|save) manual limits|remote reboot|call osd menu|stop a scan|start \w+ scan",
    re.IGNORECASE,
)


class OnvifMover:
    """`move` takes a preset's token or its name."""

    timeout = TIMEOUT

    def __init__(
        self,
        url: str | None = None,
        profile: str | int | None = None,
        https: bool | None = None,
        ca_file: str | None = None,
        verify: bool = True,
    ) -> None:
        if url is None:
            raise SqdvisionError(
                "The camera's source is not onvif://, so its mover needs an address. Write "
                'mover = { name = "onvif", url = "onvif://user:password@host" }.'
            )
        self.settings = OnvifSettings(url, profile, https, ca_file, verify)
        self._camera: Camera | None = None
        self._profile = ""
        self._names: dict[str, str] = {}
        self._saved: list[str] = []

    def presets(self) -> dict[str, str]:
        with self._connected() as camera:
            self._list(camera)
        saved = {token: name for token, name in self._names.items() if token in self._saved}
        return {token: name for token, name in saved.items() if not _COMMAND.fullmatch(name)}

    def move(self, preset: str) -> None:
        with self._connected() as camera:
            if not self._token(preset):
                self._list(camera)
            if token := self._token(preset):
                camera.call("PTZ", "GotoPreset", ProfileToken=self._profile, PresetToken=token)
                return
        raise SqdvisionError(f"It has no preset {preset!r}. Give the name or the token of one that is saved on it.")

    def _token(self, preset: str) -> str | None:
        if preset in self._names:
            return preset
        return next((token for token, name in self._names.items() if name == preset), None)

    def _list(self, camera: Camera) -> None:
        answer = camera.call("PTZ", "GetPresets", ProfileToken=self._profile)
        # A slot that was never saved may be listed with neither a name nor a position.
        self._saved = [each.get("token") for each in named(answer, "Preset") if len(each)]
        self._names = {each.get("token"): text(each, "Name") for each in named(answer, "Preset") if each.get("token")}

    @contextmanager
    def _connected(self) -> Iterator[Camera]:
        """After a failure all is asked anew, since the camera may have been reset."""
        camera = self._camera or Camera(self.settings, self.timeout)
        try:
            if not self._camera:
                self._profile = self._turning_profile(camera)
                self._camera = camera
            yield camera
        except BaseException:
            camera.close()
            self._camera = None
            self._names = {}
            raise

    def _turning_profile(self, camera: Camera) -> str:
        """Often only one of a lens's profiles can turn it."""
        profiles = profiles_of(camera)
        watched = chosen(profiles, self.settings.profile)
        for each in (watched, *profiles):
            if each.turns and each.source == watched.source:
                return each.token
        raise cannot_turn()
