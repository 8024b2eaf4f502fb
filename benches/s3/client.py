"""The load: presigned requests, sent as cheaply as possible, since it shares the server's cores."""

import hashlib
import hmac
import http.client
import json
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

ACCESS_KEY, SECRET_KEY = "benchmark", "benchmark-secret-of-no-value"
BUCKET = "bench"
LARGE_BYTES, SMALL_BYTES = 64 << 20, 4 << 10
SMALL_AT_ONCE = 16


class Load(NamedTuple):
    per_second: float
    p99_seconds: float
    requests: int


class Client:
    def __init__(self, port):
        self.port = port
        self.stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self.scope = f"{self.stamp[:8]}/us-east-1/s3/aws4_request"
        self.signing_key = f"AWS4{SECRET_KEY}".encode()
        for part in self.scope.split("/"):
            self.signing_key = hmac.digest(self.signing_key, part.encode(), "sha256")

    def target(self, method, key):
        """A path with a version 4 signature in its query. An empty key names the bucket."""
        path = f"/{BUCKET}/{key}".rstrip("/")
        query = (
            "X-Amz-Algorithm=AWS4-HMAC-SHA256"
            f"&X-Amz-Credential={quote(f'{ACCESS_KEY}/{self.scope}', safe='')}"
            f"&X-Amz-Date={self.stamp}&X-Amz-Expires=86400&X-Amz-SignedHeaders=host"
        )
        request = f"{method}\n{path}\n{query}\nhost:127.0.0.1:{self.port}\n\nhost\nUNSIGNED-PAYLOAD"
        digest = hashlib.sha256(request.encode()).hexdigest()
        text = f"AWS4-HMAC-SHA256\n{self.stamp}\n{self.scope}\n{digest}"
        signature = hmac.digest(self.signing_key, text.encode(), "sha256").hex()
        return f"{path}?{query}&X-Amz-Signature={signature}"

    def send(self, method, key, body=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        connection.request(method, self.target(method, key), body, {"Connection": "close"})
        response = connection.getresponse()
        if response.status >= 300:
            raise ConnectionError(f"{method} {key} gave {response.status}: {response.read()}")
        return response

    def put(self, key, body):
        self.send("PUT", key, body).read()

    def get(self, key):
        return self.send("GET", key).read()

    def delete(self, keys):
        for key in keys:
            self.send("DELETE", key).read()

    def discard(self, key):
        buffer, total = bytearray(256 << 10), 0
        with self.send("GET", key) as response:
            while count := response.readinto(buffer):
                total += count
        assert total == LARGE_BYTES, f"{key} came back with {total} bytes"

    def put_large(self, keys, body, at_once):
        return megabytes_a_second(lambda key: self.put(key, body), keys, at_once)

    def get_large(self, keys, at_once):
        return megabytes_a_second(self.discard, keys, at_once)

    def small(self, method, keys, seconds):
        """Goes round the keys with wrk. A PUT must be given enough to use each only once."""
        with tempfile.NamedTemporaryFile("w") as targets:
            targets.writelines(f"{self.target(method, key)}\n" for key in keys)
            targets.flush()
            script = Path(__file__).with_name("small.lua")
            output = subprocess.check_output(
                ["wrk", "-t1", f"-c{SMALL_AT_ONCE}", f"-d{seconds}s", "--timeout", "30s"]
                + ["-s", script, f"http://127.0.0.1:{self.port}"]
                + ["--", method, targets.name, str(SMALL_BYTES)],
                text=True,
            )
        result = json.loads(output.splitlines()[-1])
        assert result["errors"] == 0, output
        if method == "PUT":
            assert result["requests"] < len(keys), "the keys ran out, so some were overwritten"
        return Load(result["requests"] / result["seconds"], result["p99"], result["requests"])


def megabytes_a_second(transfer, keys, at_once):
    start = time.perf_counter()
    with ThreadPoolExecutor(at_once) as threads:
        list(threads.map(transfer, keys))
    return len(keys) * LARGE_BYTES / (time.perf_counter() - start) / 1e6


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
