"""The clients that applications embed, and s5cmd, each at its defaults."""

import os
import ssl
import sys
from pathlib import Path
from urllib.request import Request, urlopen

from clients import Client

HERE = Path(__file__).parent


class Sdk(Client):
    """A program of ours takes each step. The environment says where `run` put it."""

    def program(self) -> list[str | Path]:
        raise NotImplementedError

    def set_up(self) -> None:
        self.environment["AWS_REGION"] = "us-east-1"
        if self.pool.certificate:
            self.environment["NODE_EXTRA_CA_CERTS"] = self.pool.certificate

    def upload(self) -> None:
        self.run(*self.program(), "upload")

    def restore(self, target: Path) -> None:
        self.run(*self.program(), "restore", target)

    def check(self) -> None:
        put, get = self.run(*self.program(), "check").split()
        trust = ssl.create_default_context(cafile=self.pool.certificate)
        body = (self.tree / "middling").read_bytes()
        urlopen(Request(put, body, method="PUT"), context=trust)
        assert urlopen(get, context=trust).read() == body


class JavaScript(Sdk):
    def program(self) -> list[str | Path]:
        return ["node", Path(os.environ["NODE_FOLDER"], "with_javascript.mjs")]

    def check(self) -> None:
        self.run(*self.program(), "check")


class Rust(Sdk):
    def program(self) -> list[str | Path]:
        return [Path(os.environ["RUST_SDK_TARGET"], "debug/with-rust-sdk")]


class Minio(Sdk):
    def program(self) -> list[str | Path]:
        return [sys.executable, HERE / "with_minio.py"]


class S5cmd(Client):
    def set_up(self) -> None:
        self.environment["S3_ENDPOINT_URL"] = self.pool.endpoint

    def upload(self) -> None:
        self.run("s5cmd", "mb", "s3://backup")
        self.run("s5cmd", "cp", "./", "s3://backup/tree/")

    def restore(self, target: Path) -> None:
        self.run("s5cmd", "cp", "s3://backup/tree/*", f"{target}/")

    def check(self) -> None:
        # s5cmd writes a space in a copy's source as a plus.
        for key in ["a b", "a+b"]:
            self.run("sh", "-c", 'printf %s "$1" | s5cmd pipe "s3://backup/$1"', "-", key)
        self.run("s5cmd", "mv", "s3://backup/a b", "s3://backup/moved")
        assert self.fetch(self.run("s5cmd", "presign", "s3://backup/moved")) == "a b"
        assert self.run("s5cmd", "cat", "s3://backup/a+b") == "a+b"
        self.run("sh", "-c", "s5cmd pipe s3://backup/piped <large")
        self.run("s5cmd", "cp", "s3://backup/piped", "s3://backup/copy")
        self.run("sh", "-c", "s5cmd cat s3://backup/copy | cmp - large")
        self.run("s5cmd", "rm", "s3://backup/*")
        self.run("s5cmd", "rb", "s3://backup")


SDKS = {"javascript": JavaScript, "rust": Rust, "minio": Minio, "s5cmd": S5cmd}
