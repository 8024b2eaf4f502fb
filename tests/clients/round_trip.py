"""Each client, over HTTP and then TLS, backs up a tree and restores it. A disk dies during each."""

import hashlib
import random
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from clients import CLIENTS
from pool import Pool, bytes_under, wait_until
from sdks import SDKS

CLIENTS = CLIENTS | SDKS

ODD_NAMES = ["a+b c", "100%25", "q?x=1&y#z", "<é>'\"", "日本語 🦀", " spaces ", "~*$,;=@[]", "x" * 200]


def make_tree(tree, large_mib):
    """The project's own sources, names that need escaping, and files that go up in parts."""
    project = Path(__file__).resolve().parents[2]
    for folder in ["crates", "docs"]:
        shutil.copytree(project / folder, tree / folder, ignore=shutil.ignore_patterns("target"))
    (tree / "odd").mkdir()
    for name in ODD_NAMES:
        (tree / "odd" / name).write_text(name, encoding="utf-8")
    seeded = random.Random(1)
    for name, size in [("empty", 0), ("middling", (9 << 20) + 1), ("large", large_mib << 20)]:
        (tree / name).write_bytes(seeded.randbytes(size))


def digests(tree):
    files = filter(Path.is_file, tree.rglob("*"))
    return {path.relative_to(tree): hashlib.sha256(path.read_bytes()).digest() for path in files}


def lose_a_disk_during(pool, transfer, is_under_way):
    with ThreadPoolExecutor() as threads:
        running = threads.submit(transfer)
        wait_until("the transfer", lambda: running.done() or is_under_way())
        was_in_time = not running.done()
        pool.lose_fullest_disk()
        running.result()
    assert was_in_time, "the transfer was over before the disk died"


def round_trip(client, pool, tree):
    restored, size, empty = pool.folder / "restored", bytes_under(tree), pool.stored_bytes()
    restored.mkdir()
    lose_a_disk_during(pool, client.upload, lambda: pool.stored_bytes() - empty > size / 3)
    lose_a_disk_during(pool, lambda: client.restore(restored), lambda: bytes_under(restored) > 0)
    different = {path for path, _ in digests(tree).items() ^ digests(restored).items()}
    assert not different, f"the restored tree differs in {different}"
    pool.wait_for_repair(failed=2)
    client.check()


def main(binary, *names):
    names = names or list(CLIENTS)
    for name in names:
        if name not in CLIENTS:
            sys.exit(f"{name} is not one of {', '.join(CLIENTS)}")
        if name not in ["boto3", "javascript", "minio", "rust"] and not shutil.which(name):
            sys.exit(f"{name} is not installed")
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch, "tree")
        # rclone sends up to 200 MiB in one piece.
        make_tree(tree, large_mib=201 if "rclone" in names else 40)
        summary = f"{len(digests(tree))} files, {bytes_under(tree) >> 20} MiB"
        for name in names:
            for scheme in ["http", "https"]:
                with tempfile.TemporaryDirectory(dir=scratch) as folder:
                    with Pool(Path(binary).resolve(), Path(folder), scheme == "https") as pool:
                        round_trip(CLIENTS[name](pool, tree), pool, tree)
                print(f"{name} over {scheme}: {summary}, two disks lost, no difference", flush=True)


main(*sys.argv[1:])
