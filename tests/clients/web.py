"""The pool from Chromium, and behind the nginx configuration that docs/s3.md gives."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from pool import Pool, wait_until
from sdks import JavaScript

MANUAL = Path(__file__).resolve().parents[2] / "docs/s3.md"


def browser(binary: Path) -> None:
    script = Path(os.environ["NODE_FOLDER"], "in_browser.mjs")
    for scheme in ["http", "https"]:
        with (
            tempfile.TemporaryDirectory() as folder,
            Pool(binary, Path(folder), scheme == "https") as pool,
        ):
            JavaScript(pool, folder).run("node", script, shutil.which("chromium"), pool.admin_url())
        print(f"Chromium over {scheme}: only the allowed origin uploads and seeks", flush=True)


def configure_nginx(folder: Path, upstream: str, port: int) -> None:
    """Only the addresses and the paths differ from the manual's."""
    [server] = re.findall(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    for old, new in [
        ("listen 443", f"listen 127.0.0.1:{port}"),
        ("http://127.0.0.1:9000", upstream),
        ("/etc/ssl/s3.example.org", str(folder)),
    ]:
        assert old in server, old
        server = server.replace(old, new)
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    paths = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; pid nginx.pid; events {{}} http {{ access_log off; {paths} {server} }}"
    )
    certify = (
        "openssl req -x509 -newkey rsa:2048 -nodes -keyout privkey.pem -out fullchain.pem "
        "-subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(certify.split(), cwd=folder, check=True, capture_output=True)


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def nginx(binary: Path) -> None:
    with tempfile.TemporaryDirectory() as name, Pool(binary, folder := Path(name)) as pool:
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        configure_nginx(folder, pool.endpoint, port)
        pool.endpoint, pool.certificate = f"https://127.0.0.1:{port}", str(folder / "fullchain.pem")
        client = JavaScript(pool, folder)
        client.environment["AWS_CA_BUNDLE"] = pool.certificate
        with subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as proxy:
            try:
                wait_until("nginx", lambda: proxy.poll() is not None or is_listening(port))
                client.run("sh", "-c", "head -c 1073741824 /dev/urandom >large")
                client.run("aws", "s3", "mb", "s3://backup")
                where = ["--bucket", "backup", "--key", "a//b +é"]
                client.run("aws", "s3api", "put-object", *where, "--body", "large")
                copy = ["--bucket", "backup", "--key", "copy", "--copy-source", "backup/a//b +é"]
                client.run("aws", "s3api", "copy-object", *copy)
                client.run("sh", "-c", "aws s3 cp s3://backup/copy - | cmp - large")
            finally:
                proxy.terminate()
    print("nginx: 1 GiB went up in one request, was copied, and came back the same", flush=True)


{"browser": browser, "nginx": nginx}[sys.argv[2]](Path(sys.argv[1]).resolve())
