"""The five clients, set up as docs/s3.md says and otherwise left at their defaults."""

import os
import subprocess
import sys
from pathlib import Path


class Client:
    """Uploads `tree` to the bucket `backup`, restores it, and runs the client's own checks."""

    def __init__(self, pool, tree):
        self.pool, self.tree = pool, tree
        # None of the user's own settings, keys or proxies.
        self.environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(pool.folder),
            "LANG": "C.UTF-8",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": pool.access_key,
            "AWS_SECRET_ACCESS_KEY": pool.secret_key,
            "AWS_ENDPOINT_URL": pool.endpoint,
        }
        if pool.certificate:
            self.environment["SSL_CERT_FILE"] = pool.certificate
        self.set_up()

    def run(self, *command):
        done = subprocess.run(
            command, cwd=self.tree, env=self.environment, stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        )
        assert done.returncode == 0, f"{command} failed:\n{done.stdout[-4000:]}"
        return done.stdout

    def fetch(self, url):
        script = "import sys, urllib.request as r; print(r.urlopen(sys.argv[1]).read().decode(), end='')"
        return self.run(sys.executable, "-c", script, url.strip())


class Aws(Client):
    def set_up(self):
        if self.pool.certificate:
            self.environment["AWS_CA_BUNDLE"] = self.pool.certificate

    def upload(self):
        self.run("aws", "s3", "mb", "s3://backup")
        self.run("aws", "s3", "sync", ".", "s3://backup/tree")

    def restore(self, target):
        self.run("aws", "s3", "sync", "s3://backup/tree", target)

    def check(self):
        assert self.run("aws", "s3", "sync", ".", "s3://backup/tree") == ""
        assert self.fetch(self.run("aws", "s3", "presign", "s3://backup/tree/odd/a+b c")) == "a+b c"
        # An empty file and then another, on one connection.
        self.run("aws", "configure", "set", "s3.max_concurrent_requests", "1")
        self.run("aws", "s3", "sync", ".", "s3://backup/serial", "--exclude", "*/*")
        self.run("aws", "s3", "cp", "s3://backup/tree/large", "s3://backup/copy")
        self.run("aws", "s3", "rb", "--force", "s3://backup")


class Boto3(Aws):
    def step(self, *arguments):
        return self.run(sys.executable, Path(__file__).with_name("with_boto3.py"), *arguments)

    def upload(self):
        self.step("upload")

    def restore(self, target):
        self.step("restore", target)

    def check(self):
        self.step("check")


class Rclone(Client):
    def set_up(self):
        self.run(
            "rclone", "config", "create", "stripewise", "s3", "provider=Other", "env_auth=true",
            f"endpoint={self.pool.endpoint}",
        )

    def upload(self):
        self.run("rclone", "sync", ".", "stripewise:backup/tree")

    def restore(self, target):
        self.run("rclone", "sync", "stripewise:backup/tree", target)

    def check(self):
        self.run("rclone", "check", ".", "stripewise:backup/tree")
        self.run("rclone", "check", "--download", ".", "stripewise:backup/tree")
        self.run("rclone", "moveto", "stripewise:backup/tree/large", "stripewise:backup/moved")
        self.run("rclone", "purge", "stripewise:backup")


class Restic(Client):
    def set_up(self):
        self.environment["RESTIC_REPOSITORY"] = f"s3:{self.pool.endpoint}/backup"
        self.environment["RESTIC_PASSWORD"] = "scratch"

    def upload(self):
        self.run("restic", "init")
        self.run("restic", "backup", ".")

    def restore(self, target):
        self.run("restic", "restore", "latest", "--target", target)

    def check(self):
        self.run("restic", "check", "--read-data")
        self.run("restic", "forget", "--prune", "latest")


class S3cmd(Client):
    def set_up(self):
        host = self.pool.endpoint.split("://")[1]
        (self.pool.folder / ".s3cfg").write_text(
            f"[default]\nhost_base = {host}\nhost_bucket = {host}\n"
            f"use_https = {bool(self.pool.certificate)}\n"
            f"access_key = {self.pool.access_key}\nsecret_key = {self.pool.secret_key}\n"
        )

    def upload(self):
        self.run("s3cmd", "mb", "s3://backup")
        self.run("s3cmd", "sync", "./", "s3://backup/tree/")

    def restore(self, target):
        self.run("s3cmd", "sync", "s3://backup/tree/", f"{target}/")

    def check(self):
        assert "upload:" not in self.run("s3cmd", "sync", "./", "s3://backup/tree/")
        self.run("s3cmd", "info", "s3://backup/tree/large")
        self.run("s3cmd", "mv", "s3://backup/tree/large", "s3://backup/moved")
        # s3cmd renames a file with a carriage return as it uploads it, but restores such a key.
        (self.pool.folder / "icon").write_text("icon")
        self.pool.run("put", "icon", "s3://backup/icons/Icon\r")
        self.run("s3cmd", "sync", "s3://backup/icons/", f"{self.pool.folder}/icons/")
        assert (self.pool.folder / "icons/Icon\r").read_text() == "icon"
        self.run("s3cmd", "rb", "--recursive", "--force", "s3://backup")


CLIENTS = {"boto3": Boto3, "aws": Aws, "rclone": Rclone, "restic": Restic, "s3cmd": S3cmd}
