"""Three hosts on loopback beside one machine, and the costs that say how far a cluster can grow."""

import contextlib
import os
import shutil
import subprocess
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import failures
import machine
import transfers
from client import LARGE_BYTES, SMALL_AT_ONCE, SMALL_BYTES
from servers import Stripewise
from transfers import SMALL_KEYS_PUT, SMALL_SECONDS, print_table, ratio

POSTGRES = Path(__file__).parents[2] / "tests" / "postgres"
OBJECTS = 100_000
CROSSED = "stripewise_cross_host_bytes_total"


class Postgres:
    """Debian's, with its default settings."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.url = subprocess.check_output([POSTGRES, "start", folder], text=True).strip()

    def close(self):
        subprocess.check_call([POSTGRES, "stop", self.folder])

    def sql(self, statement):
        return subprocess.check_output(["psql", "-XAtqc", statement, self.url], text=True)

    def processor_seconds(self):
        total = 0
        for process in self.sql("SELECT pid FROM pg_stat_activity").split():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                total += machine.processor_seconds(process)
        return total


class Host(Stripewise):
    name = "Three hosts"

    def __init__(self, folder, binary, postgres):
        section = f"catalog = '{postgres.url}'\nhost = '{folder.name}'\nlisten = '127.0.0.1:0'"
        super().__init__(folder, binary, f"repair.rate = 0\n[cluster]\n{section}", disks=2)
        self.environment["STRIPEWISE_CLUSTER_SECRET"] = "benchmark-secret-of-no-value"


def total(hosts, metric):
    return sum(host.metric(metric) for host in hosts)


def spent(hosts, postgres, work):
    """What `work` returns, and what it added to each count."""

    def counts():
        found = {
            name: total(hosts, f"stripewise_catalog_{name}_total")
            for name in ["commits", "lock_seconds", "catch_ups"]
        }
        found |= {"crossed": total(hosts, CROSSED), "database": postgres.processor_seconds()}
        return found | {"hosts": sum(host.processor_seconds() for host in hosts)}

    before, result, after = counts(), work(), counts()
    return result, {name: after[name] - before[name] for name in after}


def costs(hosts, postgres, body, number):
    """Yields each row's name and figure. Clients are spread over the hosts."""
    on_all = lambda work: list(ThreadPoolExecutor(len(hosts)).map(work, range(len(hosts))))
    keys = [
        [f"spread/{number}/{at}/{index}" for index in range(SMALL_KEYS_PUT // 4)] for at in range(len(hosts))
    ]
    small = lambda method: on_all(lambda at: hosts[at].client.small(method, keys[at], SMALL_SECONDS))

    loads, used = spent(hosts, postgres, lambda: small("PUT"))
    requests = sum(load.requests for load in loads)
    yield f"PUT 4 KiB, {SMALL_AT_ONCE} at once on each host (a second)", sum(
        load.per_second for load in loads
    )
    yield "PUTs in a commit", requests / used["commits"]
    yield "Lock held for such a commit (ms)", 1e3 * used["lock_seconds"] / used["commits"]
    yield "Hosts' processor time for a small PUT (µs)", 1e6 * used["hosts"] / requests
    yield "PostgreSQL's processor time for a small PUT (µs)", 1e6 * used["database"] / requests

    before = hosts[1].processor_seconds()
    load = hosts[0].client.small(
        "PUT", [f"one/{number}/{index}" for index in range(SMALL_KEYS_PUT)], SMALL_SECONDS
    )
    yield "One host's processor time for another's small PUT (µs)", 1e6 * (
        hosts[1].processor_seconds() - before
    ) / load.requests

    keys = [own[1 : load.requests - 4 * SMALL_AT_ONCE] for own, load in zip(keys, loads)]
    loads, used = spent(hosts, postgres, lambda: small("GET"))
    requests = sum(load.requests for load in loads)
    yield f"GET 4 KiB, {SMALL_AT_ONCE} at once on each host (a second)", sum(
        load.per_second for load in loads
    )
    yield "Hosts' processor time for a small GET (µs)", 1e6 * used["hosts"] / requests
    yield "PostgreSQL's processor time for a catching up (µs)", 1e6 * used["database"] / used["catch_ups"]

    _, used = spent(
        hosts,
        postgres,
        lambda: [hosts[0].client.put(f"lone/{number}/{index}", b"x" * SMALL_BYTES) for index in range(300)],
    )
    yield "Lock held for a commit of one PUT (ms)", 1e3 * used["lock_seconds"] / used["commits"]
    large = [f"cost/{number}/{index}" for index in range(8)]
    for verb, work in [
        ("PUT", lambda: hosts[0].client.put_large(large, body, 4)),
        ("GET", lambda: hosts[1].client.get_large(large, 4)),
    ]:
        _, used = spent(hosts, postgres, work)
        yield f"Hosts' processor time for a GB of large {verb}s (s)", used["hosts"] / (
            len(large) * LARGE_BYTES / 1e9
        )
        yield f"Bytes between hosts for a byte of {verb}", used["crossed"] / (len(large) * LARGE_BYTES)


def catalog_costs(hosts, postgres):
    count = lambda: int(postgres.sql(r"SELECT count(*) FROM stripewise_rows WHERE key >= 'o' AND key < 'p'"))
    failures.fill_small(hosts[0], max(0, OBJECTS - count()) * SMALL_BYTES)
    objects, last = count(), hosts[-1]
    yield "Objects in the catalog for the next three", objects
    yield "Bytes of database for an object", int(
        postgres.sql("SELECT pg_total_relation_size('stripewise_rows')")
    ) / objects
    last.stop()
    shutil.rmtree(last.folder / "index")
    started = time.perf_counter()
    last.start()
    machine.wait_until("the host", last.make_bucket)
    yield "Start with no index (s)", time.perf_counter() - started
    machine.wait_until("a snapshot", lambda: last.metric("stripewise_catalog_snapshot_timestamp_seconds"))
    yield "Bytes of snapshot for an object", max(
        file.stat().st_size for file in last.folder.glob("d*/journal/catalog-*")
    ) / objects


def replace_host(hosts, postgres, new_host):
    hosts[0].stop()
    for disk in hosts.pop(0).disks:
        shutil.rmtree(disk)
    machine.wait_until("its lease to end", lambda: hosts[0].metric('stripewise_hosts{state="gone"}'))
    os.sync()
    hosts.append(new_host())
    before = [total(hosts, failures.WRITTEN), time.perf_counter()]
    machine.wait_until("the rebuild", lambda: total(hosts, failures.MISSING) == 0)
    written = total(hosts, failures.WRITTEN)
    yield "Rebuild of a host (MB/s)", (written - before[0]) / (time.perf_counter() - before[1]) / 1e6
    crossed = sum(
        total(hosts, f'{CROSSED}{{direction="{way}",purpose="repair"}}') for way in ["read", "written"]
    )
    yield "Bytes between hosts for a byte rebuilt", crossed / written


def measure(scratch, binary, body, rounds):
    with contextlib.ExitStack() as running:
        # Beside the scratch folder, which PostgreSQL's own user could not enter.
        folder = running.enter_context(tempfile.TemporaryDirectory(dir=scratch.parent))
        try:
            postgres = running.enter_context(contextlib.closing(Postgres(folder)))
        except subprocess.CalledProcessError:
            return print("PostgreSQL did not start, so the cluster is left out.\n")
        new_host = lambda name: running.enter_context(Host(scratch / name, binary, postgres))
        hosts = [new_host(name) for name in "abc"]

        with Stripewise(scratch / "alone", binary) as alone:
            figures = transfers.take_turns([hosts[0], alone], body, rounds, defaultdict(list))
        pairs = {row: [by_name[Host.name], by_name[alone.name]] for row, by_name in figures.items()}
        rows = [[row, *(f"{median(one):,.0f}" for one in pair), ratio(*pair)] for row, pair in pairs.items()]
        print_table(["Work, all through one host", Host.name, "One machine", "Ratio"], rows)

        figures = defaultdict(list)
        for number in range(rounds):
            for row, figure in costs(hosts, postgres, body, number):
                figures[row].append(figure)
        for row, figure in [
            *catalog_costs(hosts, postgres),
            *replace_host(hosts, postgres, lambda: new_host("d")),
        ]:
            figures[row].append(figure)
        shown = lambda figure: f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
        print_table(["Cost", "Figure"], [[row, shown(median(all))] for row, all in figures.items()])
