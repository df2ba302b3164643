"""The page's web server. It answers on loopback only, under a secret path.

A Host other than 127.0.0.1 or localhost is refused, and so is another Origin. Ids are looked up and
never used as paths, and the Content-Security-Policy lets the page load nothing from elsewhere.
"""

import re
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from lattune.adapt.run.transcripts import Conflict
from lattune.errors import InputError
from lattune.io.files import PathLike
from lattune.transcribe.workbench import NotInRun, Workbench

DEFAULT_PORT = 8765  # fixed, because a browser keeps unsent edits by port
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]+)?")  # a tunnel may change the port
_MAX_BODY_BYTES = 1 << 20
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; media-src blob:; img-src data:; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def serve(
    folder: PathLike,
    announce: Callable[[str], None],
    *,
    wav_scp: PathLike | None = None,
    port: int | None = None,
    allow_pipes: bool = False,
) -> None:
    """Serves the page until interrupted. `announce` is given its address once it is ready."""
    with _listen(port) as listener:
        workbench = Workbench(folder, wav_scp=wav_scp, allow_pipes=allow_pipes)
        token = secrets.token_hex(16)
        config = uvicorn.Config(
            application(workbench, token),
            log_level="warning",
            lifespan="off",
            ws="none",
            proxy_headers=False,
        )
        announce(f"http://127.0.0.1:{listener.getsockname()[1]}/{token}/")
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listen(port: int | None) -> socket.socket:
    try:
        listener = socket.create_server(("127.0.0.1", DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        raise InputError(f"port {port}: {error.strerror}; choose another with --port") from None
    # Inherited by connections. Without it, each small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def api_routes(workbench: Workbench) -> list[Route]:
    """Names and ids come as parameters, and are only ever looked up in the run."""

    def overview(_: Request) -> Response:
        return JSONResponse(workbench.overview())

    def lecture(request: Request) -> Response:
        return JSONResponse(workbench.lecture(request.query_params.get("name", "")))

    def retune(request: Request) -> Response:
        return JSONResponse(workbench.retune(request.query_params.get("name", "")))

    def clip(request: Request) -> Response:
        return Response(workbench.clip(request.query_params.get("key", "")), media_type="audio/wav")

    def export(request: Request) -> Response:
        name, format = (request.query_params.get(one, "") for one in ("name", "format"))
        return Response(workbench.export(name, format), media_type="text/plain")

    def accept(key: str, text: str, seen: list[str] | None) -> Response:
        try:
            unknown = workbench.save(key, text, seen)
        except Conflict:
            problem = "this line was changed elsewhere"
            return JSONResponse({"error": problem, "saved": workbench.saved(key)}, 409)
        return JSONResponse({"unknown": unknown, "saved": workbench.saved(key)})

    async def save(request: Request) -> Response:
        match await _json_body(request):
            case {"key": str(key), "text": str(text), "seen": None | list() as seen}:
                return await run_in_threadpool(accept, key, text, seen)
        raise InputError("expected a JSON object with key, text and seen")

    return [
        Route("/api/run", overview),
        Route("/api/lecture", lecture),
        Route("/api/clip", clip),
        Route("/api/export", export),
        Route("/api/save", save, methods=["POST"]),
        Route("/api/retune", retune, methods=["POST"]),
    ]


def application(workbench: Workbench, token: str) -> ASGIApp:
    page = Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    routes = [*api_routes(workbench), page]
    statuses = {NotInRun: 404, InputError: 422, OSError: 500}
    handlers = {kind: _reporter(status) for kind, status in statuses.items()}
    inner = Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=handlers)
    return _guarded(inner, token)


def _reporter(status: int) -> Callable[[Request, Exception], Response]:
    return lambda _, error: JSONResponse({"error": str(error)}, status)


async def _json_body(request: Request) -> Any:
    if not 0 < int(request.headers.get("content-length", 0)) <= _MAX_BODY_BYTES:
        raise InputError(f"a line must have a stated length of at most {_MAX_BODY_BYTES:,} bytes")
    with suppress(ValueError):
        return await request.json()


def _refusal(scope: Scope, token: str) -> str | None:
    headers = Headers(scope=scope)
    host = headers.get("host", "")
    if not _LOOPBACK.fullmatch(host):
        return "this page is served only as 127.0.0.1 or localhost"
    if headers.get("origin", f"http://{host}") != f"http://{host}":
        return "requests from other pages are refused"
    given = scope["path"].removeprefix("/").partition("/")[0]
    if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
        return "open the address that `lattune transcribe` printed; it is new at each start"
    return None


def _guarded(inner: ASGIApp, token: str) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = _refusal(scope, token)
        answer = JSONResponse({"error": refusal}, 403) if refusal else inner
        await answer(scope, receive, send_with_headers)

    return guarded
