"""A hook of MkDocs that fills in the page on the HTTP API from the server's own description."""

import threading

from sqdvision.site.pipeline.implied_site import site_of
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store
from sqdvision.web.access import Tokens
from sqdvision.web.server import make_app
from sqdvision.web.service import Service
from sqdvision.web.sessions import Sessions

MARK = "<!-- routes -->"


def on_page_markdown(markdown, **_):
    if MARK not in markdown:
        return markdown
    with Store(None) as store:
        tokens = Tokens("", None, "", "", Sessions(store.folder / "sessions.json", ""))
        service = Service(RunningSite(site_of(None), store), tokens, threading.Event())
        described = make_app(service).openapi()
    return markdown.replace(MARK, "\n".join([*routes(described["paths"]), *bodies(described["components"]["schemas"])]))


def routes(paths):
    yield "## Routes\n"
    for path, methods in paths.items():
        for method, route in methods.items():
            yield f"**`{method.upper()} {path}`**\n\n{route.get('description', '')}\n"
            replies = [each for status, each in route["responses"].items() if status.startswith("2")]
            query = [f"`{each['name']}`" for each in route.get("parameters", []) if each["in"] == "query"]
            for title, parts in (
                ("Query", query),
                ("Body", links(route.get("requestBody"))),
                ("Reply", links(replies)),
            ):
                if parts:
                    yield f"- {title}: {', '.join(parts)}"
            yield ""


def bodies(schemas):
    yield "## Bodies\n"
    for name, schema in schemas.items():
        yield f"### {name}\n\n{schema.get('description', '')}\n"
        for key, field in schema.get("properties", {}).items():
            yield f"- `{key}` {' '.join(links(field))} {field.get('description', '')}"
        yield ""


def links(part):
    """To each body that is named within a part of the description."""
    if isinstance(part, dict) and "$ref" in part:
        name = part["$ref"].rpartition("/")[2]
        return [f"[{name}](#{name.lower()})"]
    inner = part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    return [link for each in inner for link in links(each)]
