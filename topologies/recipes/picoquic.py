"""One download over picoquic, through aiopquic.

The client asks for a number of bytes, and the server sends that many zeros on the same stream.
Both end cleanly on SIGTERM, so that the server's qlog is whole.
"""

import argparse
import asyncio
import json
import signal
import time

import aiopquic
from aiopquic import _build_info
from aiopquic.asyncio.client import connect
from aiopquic.asyncio.protocol import QuicConnectionProtocol
from aiopquic.asyncio.server import serve
from aiopquic.quic.configuration import QuicConfiguration
from aiopquic.quic.events import QuicEvent, StreamDataReceived

ALPN = ["testbed"]
PIECE = bytes(256 << 10)
# Flow control must not be what limits a flow. The receiver sets this much memory aside.
WINDOW = 128 << 20
# The stream's buffer of 4 MiB is topped up this often. Waiting for room would wake Python for each packet.
REFILL_SECONDS = 0.01
# A flow must outlast an outage.
IDLE_SECONDS = 3600.0


class Sender(QuicConnectionProtocol):
    """Answers a request, which is a size in digits."""

    request = b""
    task: asyncio.Task[None] | None = None

    def quic_event_received(self, event: QuicEvent) -> None:
        if isinstance(event, StreamDataReceived):
            self.request += bytes(event.data)
            if event.end_stream:
                self.task = asyncio.create_task(self.send(event.stream_id, int(self.request)))

    async def send(self, stream: int, left: int) -> None:
        while left > 0 and not self._quic.closed:
            piece = PIECE[:left]
            try:
                self._quic.send_stream_data(stream, piece, end_stream=len(piece) == left)
                left -= len(piece)
            except BufferError:
                await asyncio.sleep(REFILL_SECONDS)


class Receiver(QuicConnectionProtocol):
    """Asks for a download, and counts its bytes."""

    received = 0
    last_byte = 0.0
    done: asyncio.Event

    def ask(self, size: int, done: asyncio.Event) -> None:
        self.done = done
        stream = self._quic.get_next_available_stream_id()
        self._quic.send_stream_data(stream, str(size).encode(), end_stream=True)

    def quic_event_received(self, event: QuicEvent) -> None:
        if isinstance(event, StreamDataReceived):
            self.received += len(event.data)
            self.last_byte = time.monotonic()
            if event.end_stream:
                self.done.set()


def until_terminated() -> asyncio.Event:
    """An event that SIGTERM sets."""
    event = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, event.set)
    return event


async def run_server(arguments: argparse.Namespace) -> None:
    done = until_terminated()
    configuration = QuicConfiguration(
        is_client=False,
        alpn_protocols=ALPN,
        idle_timeout=IDLE_SECONDS,
        certificate_file=arguments.certificate,
        private_key_file=arguments.key,
        congestion_control_algorithm=arguments.cc,
        qlog_dir=arguments.qlog,
    )
    server = await serve("", arguments.port, configuration=configuration, create_protocol=Sender)
    await done.wait()
    server.close()


async def run_client(arguments: argparse.Namespace) -> None:
    done = until_terminated()
    configuration = QuicConfiguration(
        alpn_protocols=ALPN,
        idle_timeout=IDLE_SECONDS,
        server_name="localhost",
        cafile=arguments.certificate,
        max_data=WINDOW,
        max_stream_data=WINDOW,
    )
    began = time.monotonic()
    async with connect(
        arguments.address, arguments.port, configuration=configuration, create_protocol=Receiver
    ) as receiver:
        assert isinstance(receiver, Receiver)
        receiver.ask(arguments.size, done)
        await done.wait()
        seconds = max(receiver.last_byte - began, 1e-9)
        figures = {"bytes": receiver.received, "seconds": seconds, "mbps": receiver.received * 8e-6 / seconds}
        print(json.dumps(figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    roles = parser.add_subparsers(dest="role", required=True)
    roles.add_parser("version")
    server, client = roles.add_parser("server"), roles.add_parser("client")
    for role in (server, client):
        role.add_argument("--port", type=int, required=True)
        role.add_argument("--certificate", required=True)
    for name in ("--key", "--cc", "--qlog"):
        server.add_argument(name, required=True)
    client.add_argument("--address", required=True)
    client.add_argument("--size", type=int, required=True)
    arguments = parser.parse_args()
    if arguments.role == "version":
        print(f"{_build_info.PICOQUIC_VERSION} (aiopquic {aiopquic.__version__})")
    else:
        asyncio.run(run_server(arguments) if arguments.role == "server" else run_client(arguments))


if __name__ == "__main__":
    main()
