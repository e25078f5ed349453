"""Serving the page, to this computer alone."""

import os
import socket
from contextlib import suppress
from pathlib import Path

import uvicorn
from shiny import App
from starlette.datastructures import Headers
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from smartsim.errors import InputError
from studies.app.layout import page
from studies.app.session import serve_page

HOST = "127.0.0.1"
USUAL_PORT = 8627
"""A browser keeps edits by address, so the same port brings them back on another day."""


def listen(port: int | None) -> socket.socket:
    """Open a port on loopback, where requests wait for :func:`serve`.

    Port 0 is any that is free. None is the usual one if that is free, and else any.
    """
    if port is None:
        with suppress(OSError):
            return socket.create_server((HOST, USUAL_PORT))
    try:
        return socket.create_server((HOST, port or 0))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0).lower()}. "
            "Give another with --port, or leave --port out to take a free one."
        ) from None


def serve(listener: socket.socket) -> None:
    """Serve the page until Ctrl+C."""
    app = App(page(), serve_page, static_assets=Path(__file__).with_name("static"))
    # A web site could otherwise reach the page by pointing its own name at loopback.
    guarded = TrustedHostMiddleware(_same_origin(app), allowed_hosts=[HOST, "localhost"])
    config = uvicorn.Config(guarded, log_level="warning", timeout_graceful_shutdown=2)
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run(sockets=[listener])


def _same_origin(app: ASGIApp) -> ASGIApp:
    """Refuse what another site's page asks. Browsers let any page open a WebSocket anywhere."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            headers = Headers(scope=scope)
            own = f"http://{headers.get('host')}"
            if any(origin != own for origin in headers.getlist("origin")):
                return await PlainTextResponse("Invalid origin header", 400)(scope, receive, send)
        await app(scope, receive, send)

    return guarded
