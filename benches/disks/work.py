"""The kinds of work that are measured, each with the most that the disks allow."""

import contextlib
import itertools
import random
import shutil
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import load
from drives import MIB, Counts, Drives
from load import Done, Request
from machine import wait_until
from servers import Server

BODY = memoryview(random.Random(0).randbytes(64 * MIB))
LARGE, PAGE = len(BODY), 4096
# Sizes, and how many clients send them at once.
TRANSFERS = [(LARGE, 8), (MIB, 16), (PAGE, 1), (PAGE, 16)]
BETWEEN = [(LARGE, 1), (8 * MIB, 8), (4 * MIB, 4), (256 << 10, 16), (64 << 10, 4)]
SLOW_DOWNLOADS, SLOW_BYTES_PER_SECOND = 300, 256 << 10
REBUILT_OBJECTS_A_DISK = 12
WRITTEN = "stripewise_repair_written_bytes_total"
READ = "stripewise_repair_read_bytes_total"
MISSING = "stripewise_fragments_missing"
SCRUBBED = 'stripewise_io_read_bytes_total{purpose="scrub"}'


class Figure(NamedTuple):
    work: str
    value: float
    limit: float | None = None
    # What the disks did for each request, if they are emulated.
    jumps: float | None = None
    flushes: float | None = None
    # The share of their busy time in which they moved bytes.
    transferring: float | None = None


def size_name(size: int) -> str:
    return f"{size // MIB} MiB" if size >= MIB else f"{size >> 10} KiB"


class Bench:
    def __init__(self, server: Server, drives: Drives, overhead: float, seconds: float) -> None:
        self.server, self.drives, self.overhead = server, drives, overhead
        self.seconds = seconds * drives.slowed
        self.all_bytes_per_second = len(drives.folders) * drives.costs.bytes_per_second
        self.names = (f"object-{number}" for number in itertools.count())
        self.draw = random.Random(0)

    def figure(self, work: str, rate: float, limit: float, before: Counts | None, count: int) -> Figure:
        figure, after = Figure(work, rate * self.drives.slowed, limit), self.drives.counts()
        if before is None or after is None:
            return figure
        busy, jumps, flushes, read, written = (new - old for new, old in zip(after, before, strict=True))
        moving = (read + written) / self.drives.costs.bytes_per_second * self.drives.slowed
        share = moving / busy if busy else None
        return figure._replace(jumps=jumps / count, flushes=flushes / count, transferring=share)

    def timed(
        self, work: str, size: int, limit: float, requests: Iterator[Request], at_once: int
    ) -> tuple[Figure, Done]:
        """`limit` is in requests a second."""
        self.drives.uncache()
        before = self.drives.counts()
        done = load.run(self.server.client, requests, at_once, load.for_seconds(self.seconds))
        unit, scale = ("MB/s", size / 1e6) if size > MIB else ("a second", 1)
        work, count = f"{work}, {at_once} at once ({unit})", len(done.requests)
        return self.figure(work, scale * count / done.seconds, scale * limit, before, count), done

    def puts(self, size: int) -> Iterator[Request]:
        return (Request("PUT", name, BODY[:size]) for name in self.names)

    def gets(self, stored: list[Request]) -> Iterator[Request]:
        """Each object once, so that none is in the page cache."""
        return (put._replace(method="GET") for put in self.draw.sample(stored, len(stored)))

    def fill(self, count: int) -> list[Request]:
        requests = itertools.islice(self.puts(LARGE), count)
        return load.run(self.server.client, requests, 8, lambda: True).requests

    def transfers(self, cells: list[tuple[int, int]]) -> Iterator[Figure]:
        rate, jump, sync = self.drives.costs
        disks = len(self.drives.folders)
        for size, at_once in cells:
            limit = min(self.all_bytes_per_second / self.overhead / size, at_once / sync)
            figure, done = self.timed(f"PUT {size_name(size)}", size, limit, self.puts(size), at_once)
            yield figure
            if size == PAGE:
                continue
            limit = min(disks / (jump + size / rate), at_once / (jump + size / rate / disks))
            yield self.timed(f"GET {size_name(size)}", size, limit, self.gets(done.requests), at_once)[0]
            if (size, at_once) == TRANSFERS[0]:
                ranges = (
                    Request("GET", put.key, BODY[offset : offset + PAGE], offset)
                    for offset in self.draw.sample(range(0, LARGE, MIB), 64)
                    for put in done.requests
                )
                yield self.timed("GET 4 KiB of 64 MiB", PAGE, 1 / jump, ranges, 1)[0]

    def read_large(self, requests: Iterator[Request], seconds: float) -> float:
        """MB/s of eight clients."""
        done = load.run(self.server.client, requests, 8, load.for_seconds(seconds))
        return done.megabytes() / done.seconds * self.drives.slowed

    def slow(self) -> Iterator[Figure]:
        # No object of the timed clients is brought into the page cache for them.
        trickled, stored = self.fill(16), self.fill(32)
        keys = [put.key for put in itertools.islice(itertools.cycle(trickled), SLOW_DOWNLOADS)]
        self.drives.uncache()
        with load.slow_downloads(self.server.client, keys, SLOW_BYTES_PER_SECOND // self.drives.slowed):
            rate = self.read_large(self.gets(stored), 2 * self.seconds)
        yield Figure(f"GET 64 MiB, 8 at once, beside {SLOW_DOWNLOADS} slow downloads (MB/s)", rate)

    def take_disk(self) -> Path:
        dead = self.server.disks.pop()
        shutil.rmtree(dead)
        self.server.wait_for_disks(len(self.server.disks))
        self.drives.uncache()
        return dead

    def start_rebuild(self, dead: Path) -> None:
        """Returns once the first rebuilt bytes are written."""
        before = self.server.metric(WRITTEN)
        self.server.command("disk", "fail", dead)
        wait_until("the rebuild", lambda: self.server.metric(WRITTEN) > before)

    @contextlib.contextmanager
    def growth(self, metric: str, rates: list[float]) -> Iterator[None]:
        """Adds to `rates` the MB/s at which the metric grew."""
        before, start = self.server.metric(metric), time.perf_counter()
        yield
        grown = self.server.metric(metric) - before
        rates.append(grown / 1e6 / (time.perf_counter() - start) * self.drives.slowed)

    def rebuild(self) -> Iterator[Figure]:
        stored = self.fill(REBUILT_OBJECTS_A_DISK * len(self.drives.folders))
        rates: list[float] = []
        self.start_rebuild(self.take_disk())
        before = self.drives.counts()
        with self.growth(WRITTEN, rates):
            wait_until("the rebuild", lambda: self.server.metric(MISSING) == 0, pause=0.1)
        reads = self.server.metric(READ) / self.server.metric(WRITTEN)
        limit = len(self.server.disks) * self.drives.costs.bytes_per_second / (reads + 1) / 1e6
        rebuilt = round(self.server.metric(WRITTEN) / MIB)
        work = "Rebuild of one disk (MB/s; jumps and flushes for each MiB)"
        yield self.figure(work, rates[0] / self.drives.slowed, limit, before, rebuilt)

        dead = self.take_disk()
        clients = self.read_large(self.gets(stored), self.seconds)
        yield Figure("GET 64 MiB, 8 at once, with a disk gone (MB/s)", clients)
        self.drives.uncache()
        requests = self.gets(stored)
        with ThreadPoolExecutor(1) as aside:
            reading = aside.submit(self.read_large, requests, self.seconds / 4)
            self.start_rebuild(dead)
            reading.result()
        with self.growth(WRITTEN, rates):
            clients = self.read_large(requests, self.seconds)
        if self.server.metric(MISSING) > 0:
            yield Figure("GET 64 MiB, 8 at once, during its rebuild (MB/s)", clients)
            yield Figure("That rebuild (MB/s)", rates[1])
        wait_until("the rebuild", lambda: self.server.metric(MISSING) == 0, pause=0.1)

        self.drives.uncache()
        self.server.command("scrub")
        with self.growth(SCRUBBED, rates):
            clients = self.read_large(self.gets(stored), self.seconds)
        yield Figure("GET 64 MiB, 8 at once, during a scrub (MB/s)", clients)
        yield Figure("That scrub (MB/s read)", rates[2])
