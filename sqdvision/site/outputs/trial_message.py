"""The test message, and its picture."""

import io
import secrets
from datetime import datetime

from sqdvision.site.storage.database import Record


def trial_message(site: str, link: str | None) -> Record:
    now = datetime.now().astimezone().isoformat()
    message = {"type": "test", "id": f"{site}-{secrets.token_hex(8)}", "region": None, "time": now}
    return message | ({"link": link} if link else {})


def trial_picture() -> bytes:
    from PIL import Image, ImageDraw

    picture = Image.new("RGB", (640, 360), (44, 52, 64))
    file = io.BytesIO()
    draw = ImageDraw.Draw(picture)
    draw.rectangle((140, 110, 500, 250), outline=(255, 70, 60), width=5)
    draw.text((320, 180), "sqdvision test", fill="white", anchor="mm", font_size=40)
    picture.save(file, "JPEG")
    return file.getvalue()
