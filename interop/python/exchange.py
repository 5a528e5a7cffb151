"""Exchanges text, binary and acks with the testbed. Usage: exchange.py URL TRANSPORT..."""

import asyncio
import sys

import socketio  # type: ignore[import-untyped]
from engineio.payload import Payload  # type: ignore[import-untyped]

COUNT = 2000
PATIENCE = 20
NESTED = {"files": [b"", b"\x04\x01", b"42"], "deep": [{"large": bytes(range(256)) * 200}]}
ARGUMENT_LISTS = [("é€😀",), (1, -2.5, True, None, [1, 2]), ("files", NESTED, b"last")]

# By default this client refuses a polling body of more than 16 packets, whoever sends it.
Payload.max_decode_packets = 2 * COUNT


def expect(actual: object, expected: object) -> None:
    if actual != expected:
        sys.exit(f"expected {expected!r:.300}, got {actual!r:.300}")


async def exchange(url: str, transports: list[str]) -> None:
    client = socketio.AsyncClient(reconnection=False)
    inbox: asyncio.Queue[tuple[object, ...]] = asyncio.Queue()
    for event in ("auth", "message-back"):
        client.on(event, lambda *args: inbox.put_nowait(args))
    client.on("question", lambda value: {"got": value})

    async def receive() -> tuple[object, ...]:
        return await asyncio.wait_for(inbox.get(), PATIENCE)

    await client.connect(url, transports=transports, auth={"user": "ada"}, wait_timeout=PATIENCE)
    expect(await receive(), ({"user": "ada"},))

    for args in ARGUMENT_LISTS:
        await client.emit("message", args)
        expect(await receive(), args)
        expect(await client.call("message-with-ack", args), args if len(args) > 1 else args[0])
    expect(await client.call("ask", (PATIENCE * 1000, NESTED)), {"value": {"got": NESTED}})

    for number in range(COUNT):
        await client.emit("message", number)
    for number in range(COUNT):
        expect(await receive(), (number,))

    me = await client.call("whoami")
    print(f"opened on {me['query']['transport']}, ended on {me['transport']}")
    await client.disconnect()


if __name__ == "__main__":
    asyncio.run(exchange(sys.argv[1], sys.argv[2:]))
