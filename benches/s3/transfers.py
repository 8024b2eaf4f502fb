"""PUT and GET beside the peers. The stores take turns, and each ratio is of one round's figures."""

import contextlib
import os
from collections import defaultdict
from statistics import median

import machine
from client import SMALL_AT_ONCE

LARGE_OBJECTS = 8
SMALL_SECONDS = 2
SMALL_KEYS_PUT, SMALL_KEYS_READ = 100_000, 10_000


def ratio(ours, theirs):
    return f"{median(one / other for one, other in zip(ours, theirs, strict=True)):.2f}"


def print_table(heads, rows):
    for row in [heads, ["---"] * len(heads), *rows]:
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def turn(server, body, number):
    """Yields each row's name and figure."""
    client = server.client
    for at_once in [1, 4]:
        keys = [f"large/{number}/{at_once}/{index}" for index in range(LARGE_OBJECTS)]
        machine.claim_memory(server.folder)
        yield f"PUT 64 MiB, {at_once} at once (MB/s)", client.put_large(keys, body, at_once)
        os.sync()  # What a store left unwritten must not slow what is timed next.
        assert client.get(keys[-1]) == body, f"{server.name} returned other bytes"
        yield f"GET 64 MiB, {at_once} at once (MB/s)", client.get_large(keys, at_once)
        machine.uncache(server.folder.parent)  # A cluster has a folder for each host.
        yield f"GET 64 MiB, {at_once} at once, cold (MB/s)", client.get_large(keys, at_once)

    keys = [f"small/{number}/{index}" for index in range(SMALL_KEYS_PUT)]
    written = client.small("PUT", keys, SMALL_SECONDS)
    yield f"PUT 4 KiB, {SMALL_AT_ONCE} at once (a second)", written.per_second
    os.sync()
    # wrk spends the first key on a check of the script, and the last ones may have been cut off.
    keys = keys[1 : written.requests - 4 * SMALL_AT_ONCE][:SMALL_KEYS_READ]
    read = client.small("GET", keys, SMALL_SECONDS)
    yield f"GET 4 KiB, {SMALL_AT_ONCE} at once (a second)", read.per_second


def take_turns(servers, body, rounds, limits):
    """Returns the figures by row and by store, and adds what the machine can do to `limits`."""
    figures = defaultdict(lambda: defaultdict(list))
    for number in range(rounds):
        limits["MD5"].append(machine.md5_rate(body))
        limits["disk"].append(machine.disk_rate(servers[0].folder.parent, body))
        for server in servers[:: -1 if number % 2 else 1]:
            for row, figure in turn(server, body, number):
                figures[row][server.name].append(figure)
    for server in servers:
        figures["Peak resident memory (MiB)"][server.name].append(server.peak_mebibytes())
    return figures


def compare(new_ours, new_peers, body, rounds):
    """Meets one peer at a time, since even an idle one takes some of the processor."""
    limits, all_ours = defaultdict(list), defaultdict(list)
    for new_peer in new_peers or [None]:
        with contextlib.ExitStack() as running:
            servers = [running.enter_context(new()) for new in [new_ours, new_peer] if new]
            figures = take_turns(servers, body, rounds, limits)
        ours, *peers = names = [server.name for server in servers]
        rows = [
            [row]
            + [f"{median(by_name[name]):,.0f}" for name in names]
            + [ratio(by_name[ours], by_name[peer]) for peer in peers]
            for row, by_name in figures.items()
        ]
        print_table(["Work", *names, *("Ratio" for _ in peers)], rows)
        for row, by_name in figures.items():
            all_ours[row] += by_name[ours]
    ceiling = [min(md5, disk / 1.5) for md5, disk in zip(limits["MD5"], limits["disk"])]
    shares = [ratio(figures, ceiling) for row, figures in all_ours.items() if "PUT 64" in row]
    print(
        f"MD5 ran at {median(limits['MD5']):,.0f} MB/s and the disk at {median(limits['disk']):,.0f}. "
        f"Over the lower of MD5 and the disk / 1.5, large PUTs reached {' and '.join(shares)}.\n"
    )
