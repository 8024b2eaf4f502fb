"""A real Prometheus, with the files of deploy/, watches a disk die and be replaced."""

import contextlib
import json
import shutil
import socket
import subprocess
import time
import urllib.parse

from common import PROJECT, dashboard_queries, fetch, put, serving
from pool import wait_until


@contextlib.contextmanager
def prometheus(folder, target):
    settings = (PROJECT / "deploy/prometheus.yml").read_text()
    assert "127.0.0.1:9001" in settings
    (folder / "prometheus.yml").write_text(settings.replace("127.0.0.1:9001", target))
    shutil.copy(PROJECT / "deploy/alerts.yml", folder)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    options = [f"--web.listen-address={address}", "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
    process = subprocess.Popen(["prometheus", "--log.level=warn", *options], cwd=folder)

    def query(expression):
        time.sleep(0.1)
        assert process.poll() is None, "Prometheus has ended"
        answer = fetch(f"http://{address}/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
        return json.loads(answer)["data"]["result"]

    def is_scraping():
        with contextlib.suppress(OSError):
            return query("up == 1")

    try:
        wait_until("the first scrape", is_scraping)
        yield query
    finally:
        process.terminate()
        process.wait()


def timed(what, probe):
    start = time.monotonic()
    found = wait_until(what, probe)
    print(f"{what}: after {time.monotonic() - start:.0f} s", flush=True)
    return found


with serving() as pool:
    target = pool.admin_url().removeprefix("http://")
    with prometheus(pool.folder, target) as query:
        put(pool, "large", 40)
        assert not query("ALERTS"), query("ALERTS")

        disk = pool.lose_fullest_disk()
        missing = 'ALERTS{alertname="StripewiseDiskMissing", alertstate="firing"}'
        [alert] = timed("StripewiseDiskMissing fires", lambda: query(missing))
        assert alert["metric"]["disk"] == str(disk), alert

        put(pool, "photo", 1, "--class", "PHOTOS")
        pool.run("get", "s3://drill/photo", "file")
        pool.run("disk", "fail", str(disk), "--wait")
        disk.mkdir()
        pool.run("disk", "add", str(disk), "--wait")
        timed("every alert clears", lambda: not query("ALERTS"))

        # What Grafana would put in place of its variables.
        queries = [q.replace("$instance", target).replace("$__rate_interval", "1m") for q in dashboard_queries()]
        for expression in queries:
            wait_until(expression, lambda: any(series["value"][1] != "NaN" for series in query(expression)))
        print(f"all {len(queries)} of the dashboard's queries return data")
