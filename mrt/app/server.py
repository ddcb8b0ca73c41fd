"""The page's routes, and the guards in front of them all."""

import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, request, send_from_directory

import mrt
from mrt._support import limits
from mrt.app import laws
from mrt.app.arrows import routed
from mrt.app.edits import with_edits
from mrt.app.folder import ChangedOnDisk, Folder
from mrt.app.former import former_value
from mrt.app.forms import forms
from mrt.app.jobs import DOWNLOADS, JOBS
from mrt.app.opening import from_catalog
from mrt.app.outline import outline
from mrt.app.tables import MOST_BYTES
from mrt.app.workers import Workers
from mrt.errors import MrtError

_PAGE = Path(__file__).with_name("page")
# Windows may have other types for these in its registry, and a browser then refuses them.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def make_app(
    folder: Folder, first: dict[str, Any] | None, workers: Workers, port: int, token: str
) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = 2 * limits.FILE_BYTES
    calls = _calls(folder, first)

    @app.before_request
    def guard() -> Response | None:
        """Another site can reach this port through the user's browser, under a name of its own."""
        host = request.headers.get("Host")
        if host not in (f"127.0.0.1:{port}", f"localhost:{port}"):
            return _refusal("This page answers only to 127.0.0.1 and localhost.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return _refusal("This page takes no requests from other sites.")
        given = (request.view_args or {}).get("token") or request.args.get("token", "")
        if not secrets.compare_digest(given.encode("utf-8", "replace"), token.encode()):
            return _refusal(
                "Use the whole address that mrt open printed, with its token. It is new at each "
                "start. Any unsaved work will be offered there."
            )
        return None

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.get("/")
    def page() -> str:
        return (_PAGE / "index.html").read_text(encoding="utf-8").replace("{token}", token)

    @app.get("/<token>/page/<name>")
    def part_of_page(token: str, name: str) -> Response:
        return send_from_directory(_PAGE, name, mimetype=_TYPES.get(Path(name).suffix))

    @app.post("/<token>/call/<name>")
    def call(token: str, name: str) -> tuple[dict[str, Any], int]:
        try:
            return (calls.get(name) or abort(404))(**_arguments()), 200
        except MrtError as error:
            return {"failure": str(error), "changed": isinstance(error, ChangedOnDisk)}, 422
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            return {"failure": f"that does not fit the model ({error!r}); use the Text tab"}, 400

    @app.post("/<token>/job/<name>")
    def job(token: str, name: str) -> Response:
        """A line of JSON for each message. The page cancels it by hanging up."""
        if name not in JOBS:
            abort(404)

        def lines(arguments: dict[str, Any]) -> Iterator[str]:
            with closing(workers.run(name, arguments)) as messages:
                yield from (json.dumps(message) + "\n" for message in messages)

        return Response(lines(_arguments()), mimetype="application/x-ndjson")

    return app


def _refusal(reason: str) -> Response:
    return Response(reason, 403, mimetype="text/plain")


def _arguments() -> dict[str, Any]:
    return given if isinstance(given := request.get_json(), dict) else abort(400)


def _calls(folder: Folder, first: dict[str, Any] | None) -> dict[str, Callable[..., Any]]:
    """The questions that take little time, and so need no worker."""

    def start() -> dict[str, Any]:
        return {
            "folder": str(folder.path),
            "names": sorted(folder.names),
            "first": first,
            "laws": laws.families(),
            "forms": forms(),
            "mostBytes": MOST_BYTES,
            "downloads": {what: kinds.split() for what, kinds in DOWNLOADS.items()},
        }

    def edit(text: str, edits: list[dict[str, Any]]) -> dict[str, Any]:
        text = with_edits(text, edits) if edits else text
        return {"text": text, "outline": outline(text)}

    return {
        "start": start,
        "catalog": lambda: {"entries": mrt.catalog()},
        "entry": from_catalog,
        "edit": edit,
        "arrows": routed,
        "law": laws.described,
        "former": former_value,
        "read": folder.read,
        "stamp": lambda name: {"stamp": name and folder.stamp(name)},
        "save": lambda name, text, seen: {"stamp": folder.save(name, text, seen)},
    }
