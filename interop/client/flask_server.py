"""A Flask-SocketIO server for our client to talk to, on threads as it runs by default."""

import argparse
import logging
import threading

import flask_socketio  # type: ignore[import-untyped]
from flask import Flask
from werkzeug.serving import make_server

emitting = threading.Lock()


def authenticate(auth: dict[str, str]) -> None:
    if auth["token"] != "secret":
        raise flask_socketio.ConnectionRefusedError("not authorized")


def message(*args: object) -> None:
    # Each handler has a thread of its own, and the parts of two emits must not mix.
    with emitting:
        flask_socketio.emit("message-back", args)


def message_with_ack(*args: object) -> tuple[object, ...]:
    return args


def ask(timeout: int, question: object) -> dict[str, object]:
    return {"value": flask_socketio.call("question", question, timeout=timeout / 1000)}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--port", type=int)
    parser.add_argument("--websocket-only", action="store_true")
    flags = parser.parse_args()

    app = Flask(__name__)
    transports = ["websocket"] if flags.websocket_only else None
    io = flask_socketio.SocketIO(app, async_mode="threading", transports=transports)
    io.on_event("connect", authenticate, namespace="/private")
    io.on_event("message", message)
    io.on_event("ask", ask)
    for namespace in ("/", "/private"):
        io.on_event("message-with-ack", message_with_ack, namespace=namespace)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", flags.port, app, threaded=True)
    print("listening")
    server.serve_forever()


main()
