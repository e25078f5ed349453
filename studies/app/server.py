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
from studies.app.session import STANDARD, serve_page

HOST = "127.0.0.1"


def listen(port: int) -> socket.socket:
    """Open a port on loopback: for 0, any that is free. Requests wait there for :func:`serve`."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0).lower()}. "
            "Give another with --port, or leave --port out to take any free one."
        ) from None


def serve(listener: socket.socket) -> None:
    """Serve the page until Ctrl+C."""
    app = App(page(STANDARD), serve_page, static_assets=Path(__file__).with_name("static"))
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
