"""What the drills share: a pool that uses every feature that has a metric, and the dashboard's queries."""

import contextlib
import json
import os
import random
import tempfile
import urllib.request
from pathlib import Path

from pool import Pool

PROJECT = Path(__file__).resolve().parents[2]
FEATURES = """
    extent_size = "2 MiB"
    classes.STANDARD.target = 1e-6
    classes.PHOTOS = { code = "rs:3+3", hot = true }
    tiering.hot_budget = "16 MiB"
"""


@contextlib.contextmanager
def serving(more=FEATURES, **options):
    with tempfile.TemporaryDirectory() as folder:
        with Pool(os.environ["STRIPEWISE"], Path(folder), more=more, **options) as pool:
            yield pool


def put(pool, key, mib, *options):
    (pool.folder / "file").write_bytes(random.Random(key).randbytes(int(mib * 2**20)))
    pool.run("put", "file", f"s3://drill/{key}", *options)


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as answer:
        return answer.read().decode()


def dashboard_queries():
    panels = json.loads((PROJECT / "deploy/grafana/dashboard.json").read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel.get("targets", [])]
