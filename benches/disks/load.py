"""Clients that each send one request after another over a connection of their own."""

import contextlib
import http.client
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from client import Client


class Request(NamedTuple):
    method: str
    key: str
    # The body of a PUT, and what a GET must return.
    body: memoryview
    # Where a ranged GET starts.
    offset: int | None = None


class Done(NamedTuple):
    requests: list[Request]
    seconds: float

    def megabytes(self) -> float:
        return sum(len(request.body) for request in self.requests) / 1e6


def send(client: Client, connection: http.client.HTTPConnection, request: Request) -> None:
    method, key, body, offset = request
    headers = {} if offset is None else {"Range": f"bytes={offset}-{offset + len(body) - 1}"}
    connection.request(method, client.target(method, key), body if method == "PUT" else None, headers)
    response = connection.getresponse()
    if response.status >= 300:
        raise ConnectionError(f"{method} {key} gave {response.status}: {response.read()!r}")
    if method == "PUT":
        response.read()
        return
    buffer, total = bytearray(min(len(body), 256 << 10)), 0
    while count := response.readinto(buffer):
        # Comparing every byte would take more of the processor than the store does.
        edge = min(count, 64)
        if buffer[:edge] != body[total : total + edge]:
            raise ValueError(f"{key} came back with other bytes")
        total += count
    if total != len(body):
        raise ValueError(f"{key} came back with {total} bytes")


def run(client: Client, requests: Iterator[Request], at_once: int, goes_on: Callable[[], bool]) -> Done:
    """Sends requests while there are any and it `goes_on`, and times them to the last answer."""
    turn, done = threading.Lock(), []

    def work(_: int) -> None:
        connection = http.client.HTTPConnection("127.0.0.1", client.port, timeout=300)
        with contextlib.closing(connection):
            while goes_on():
                with turn:
                    request = next(requests, None)
                if request is None:
                    return
                send(client, connection, request)
                done.append(request)

    start = time.perf_counter()
    with ThreadPoolExecutor(at_once) as threads:
        list(threads.map(work, range(at_once)))
    return Done(done, time.perf_counter() - start)


def for_seconds(seconds: float) -> Callable[[], bool]:
    end = time.perf_counter() + seconds
    return lambda: time.perf_counter() < end


@contextlib.contextmanager
def slow_downloads(client: Client, keys: list[str], bytes_per_second: int) -> Iterator[None]:
    """Keeps one download of each key going at that rate, and fails if one is refused or cut off."""
    stop, ticks = threading.Event(), 4

    def trickle(sockets: list[socket.socket]) -> None:
        buffer, unanswered = bytearray(bytes_per_second // ticks), set(sockets)
        while not stop.wait(1 / ticks):
            for download in sockets:
                with contextlib.suppress(BlockingIOError):
                    count = download.recv_into(buffer, 0, socket.MSG_DONTWAIT)
                    if count == 0 or (download in unanswered and buffer[9:12] != b"200"):
                        raise ConnectionError("a slow download was refused or cut off")
                    unanswered.discard(download)
        if unanswered:
            raise ConnectionError(f"{len(unanswered)} slow downloads never began")

    with contextlib.ExitStack() as opened:
        address = ("127.0.0.1", client.port)
        sockets = [opened.enter_context(socket.create_connection(address)) for _ in keys]
        for download, key in zip(sockets, keys, strict=True):
            head = f"GET {client.target('GET', key)} HTTP/1.1\r\nHost: 127.0.0.1:{client.port}\r\n\r\n"
            download.sendall(head.encode())
        trickling = opened.enter_context(ThreadPoolExecutor(1)).submit(trickle, sockets)
        try:
            yield
        finally:
            stop.set()
        trickling.result()
