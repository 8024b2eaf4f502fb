"""Stripewise with disks gone, each figure beside the one that it is judged by."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

import machine
from client import SMALL_AT_ONCE, SMALL_BYTES
from servers import DISKS
from transfers import SMALL_KEYS_PUT, SMALL_KEYS_READ, SMALL_SECONDS, print_table, ratio

LARGE_OBJECTS = 48
SMALL_TOTAL_BYTES = 512 << 20
UNTHROTTLED = "repair.rate = 0"
WRITTEN, MISSING = "stripewise_repair_written_bytes_total", "stripewise_fragments_missing"


def fill_large(pool, body):
    keys = [f"large/{index}" for index in range(LARGE_OBJECTS)]
    pool.client.put_large(keys, body, 4)
    return keys


def fill_small(pool, total_bytes):
    """Returns some of the keys, taken evenly from all."""
    stored = []
    while len(stored) * SMALL_BYTES < total_bytes:
        keys = [f"small/{len(stored)}/{index}" for index in range(SMALL_KEYS_PUT)]
        stored += keys[1 : pool.client.small("PUT", keys, SMALL_SECONDS).requests - 4 * SMALL_AT_ONCE]
    return stored[:: max(1, len(stored) // SMALL_KEYS_READ)]


def without_two_disks(pool, number, measure):
    pair = [pool.disks[(2 * number + step) % DISKS] for step in [0, 1]]
    for disk in pair:
        disk.rename(disk.with_suffix(".away"))
    pool.wait_for_disks(DISKS - 2)
    figure = measure()
    for disk in pair:
        disk.with_suffix(".away").rename(disk)
    pool.wait_for_disks(DISKS)
    return figure


def kill_a_disk(pool):
    dead = pool.disks.pop(0)
    shutil.rmtree(dead)
    os.sync()
    pool.wait_for_disks(DISKS - 1)
    pool.command("disk", "fail", dead)
    machine.wait_until("the loss to show", lambda: pool.metric(MISSING) > 0)


def rebuild_rate(pool, cold):
    """MB/s written to a new disk, from the first byte to the last extent's commit."""
    kill_a_disk(pool)
    if cold:
        machine.uncache(pool.folder)
    machine.claim_memory(pool.folder)
    before, disk = pool.metric(WRITTEN), pool.make_disk()
    samples = [(time.perf_counter(), 0)]

    def is_done():
        # A scrape costs enough to slow the rebuild, so none is made while the files grow.
        samples.append((time.perf_counter(), sum(file.stat().st_size for file in disk.glob("extents/*"))))
        return 0 < samples[-1][1] == samples[-2][1] and pool.metric(MISSING) == 0

    with ThreadPoolExecutor() as aside:  # The rebuild may start before the command has ended.
        adding = aside.submit(pool.command, "disk", "add", disk)
        machine.wait_until("the rebuild", is_done, pause=0.01)
        adding.result()
    start, end = max(at for at, size in samples if size == 0), samples[-1][0]
    return (pool.metric(WRITTEN) - before) / (end - start) / 1e6


def p99_in_rebuild(pool, keys):
    kill_a_disk(pool)
    before = pool.metric(WRITTEN)
    pool.command("disk", "add", pool.make_disk())
    machine.wait_until("the rebuild to start", lambda: pool.metric(WRITTEN) > before)
    load = pool.client.small("GET", keys, SMALL_SECONDS)
    assert pool.metric(MISSING) > 0, "the rebuild ended before the reads did"
    machine.wait_until("the rebuild", lambda: pool.metric(MISSING) == 0)
    return load.p99_seconds * 1e3


def measure(new_pool, body, rounds):
    rows, peaks = [], []

    def add(work, beside, pairs, digits=0):
        ours, others = zip(*pairs)
        cells = [f"{median(figures):,.{digits}f}" for figures in [ours, others]]
        rows.append([work, cells[0], beside, cells[1], ratio(ours, others)])

    with new_pool("default") as pool:
        large, small = fill_large(pool, body), fill_small(pool, SMALL_KEYS_READ * SMALL_BYTES)
        for at_once in [1, 4]:
            get = lambda: pool.client.get_large(large, at_once)
            pairs = [(without_two_disks(pool, number, get), get()) for number in range(rounds)]
            add(f"GET 64 MiB, {at_once} at once, two disks gone (MB/s)", "Healthy", pairs)
        idle = lambda: pool.client.small("GET", small, SMALL_SECONDS).p99_seconds * 1e3
        pairs = [(p99_in_rebuild(pool, small), idle()) for _ in range(rounds)]
        add("GET 4 KiB p99 during a rebuild (ms)", "With no rebuild", pairs, digits=2)
        assert pool.client.get(large[0]) == body
        peaks.append(pool.peak_mebibytes())

    with new_pool("large", UNTHROTTLED) as large, new_pool("small", UNTHROTTLED) as small:
        keys = fill_large(large, body)
        fill_small(small, SMALL_TOTAL_BYTES)
        for cold, note in [(False, ""), (True, ", cold")]:
            turns = [
                (
                    machine.disk_rate(large.folder.parent, body),
                    *(rebuild_rate(p, cold) for p in [large, small]),
                )
                for _ in range(rounds)
            ]
            add(f"Rebuild, 64 MiB objects{note} (MB/s)", "The disk", [turn[1::-1] for turn in turns])
            add(f"Rebuild, 4 KiB objects{note} (MB/s)", "64 MiB objects", [turn[:0:-1] for turn in turns])
        assert large.client.get(keys[0]) == body
        peaks += [large.peak_mebibytes(), small.peak_mebibytes()]

    print_table(["Work", "Stripewise", "Beside", "Its figure", "Ratio"], rows)
    print(f"Peak resident memory: {max(peaks):.0f} MiB.\n")
