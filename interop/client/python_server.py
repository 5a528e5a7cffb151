"""A python-socketio server for our client to talk to."""

import argparse
import asyncio
import ssl
from typing import Any

import socketio  # type: ignore[import-untyped]
from aiohttp import web
from aiohttp.typedefs import Handler

server = socketio.AsyncServer(async_mode="aiohttp")
emitting = asyncio.Lock()


async def greet(sid: str, *_: object) -> None:
    """Emits before the CONNECT reply, which only this server does."""
    await server.emit("early", to=sid)


def authenticate(_sid: str, _environ: object, auth: dict[str, str]) -> None:
    if auth["token"] != "secret":
        raise socketio.exceptions.ConnectionRefusedError("not authorized")


async def message(sid: str, *args: object) -> None:
    # Each handler has a task of its own, and the parts of two emits must not mix.
    async with emitting:
        await server.emit("message-back", args, to=sid)


def message_with_ack(_sid: str, *args: object) -> tuple[object, ...]:
    return args


def log(_sid: str, number: int) -> None:
    print(number)


async def ask(sid: str, timeout: int, question: object) -> dict[str, Any]:
    return {"value": await server.call("question", question, to=sid, timeout=timeout / 1000)}


@web.middleware
async def await_body(request: web.Request, handler: Handler) -> web.StreamResponse:
    """python-engineio reads a body once, and loses whatever has not arrived by then."""
    await request.content.wait_eof()
    return await handler(request)


def tls(identity: str, client_ca: str | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(identity)
    if client_ca:
        context.load_verify_locations(client_ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--port", type=int)
    parser.add_argument("--identity")
    parser.add_argument("--client-ca")
    flags = parser.parse_args()

    server.on("connect", greet)
    server.on("connect", authenticate, namespace="/private")
    server.on("message", message)
    server.on("ask", ask)
    server.on("log", log)
    for namespace in ("/", "/private"):
        server.on("message-with-ack", message_with_ack, namespace=namespace)
    app = web.Application(middlewares=[await_body], handler_args={"read_bufsize": 1 << 21})
    server.attach(app)
    web.run_app(
        app,
        host="127.0.0.1",
        port=flags.port,
        ssl_context=tls(flags.identity, flags.client_ca) if flags.identity else None,
        print=lambda _: print("listening"),
    )


main()
