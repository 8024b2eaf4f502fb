"""A daemon on scratch directories and a free loopback port, whose disks can be made to die."""

import configparser
import json
import os
import re
import subprocess
import time

PATIENCE_SECONDS = 300


def wait_until(what, probe):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def bytes_under(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            try:
                total += os.stat(os.path.join(parent, name)).st_size
            except FileNotFoundError:
                pass
    return total


class Pool:
    """Eight disks under rs:4+2, so that two can die and repair still has somewhere to go."""

    def __init__(self, binary, folder, tls=False, more='repair.grace = "0s"', last_disk="d7"):
        self.binary, self.folder = binary, folder
        self.disks = [folder / f"d{number}" for number in range(7)] + [folder / last_disk]
        for disk in self.disks:
            disk.mkdir()
        settings = f"""
            listen = "127.0.0.1:0"
            admin_listen = "127.0.0.1:0"
            disks = {json.dumps([disk.name for disk in self.disks])}
            classes.STANDARD.code = "rs:4+2"
            {more}
        """
        self.certificate = str(folder / "chain.pem") if tls else None
        if tls:
            subprocess.run(
                "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out chain.pem "
                "-subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1 "
                "-addext basicConstraints=CA:FALSE".split(),
                cwd=folder, check=True, capture_output=True,
            )
            settings += 's3 = { tls_certificate = "chain.pem", tls_key = "key.pem" }\n'
        (folder / "pool.toml").write_text(settings)

    def __enter__(self):
        with open(self.folder / "log", "w") as log:
            self.process = subprocess.Popen(
                self.command("serve"), cwd=self.folder, env={}, stdout=log, stderr=log
            )
        try:
            self.endpoint = wait_until("the daemon", self.find_endpoint)
            # The clients get a key for one bucket, as a backup job would.
            profile = configparser.ConfigParser()
            profile.read_string(self.run("key", "add", "client", "--admin", "backup"))
            self.access_key = profile["client"]["aws_access_key_id"]
            self.secret_key = profile["client"]["aws_secret_access_key"]
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, failure, *_):
        self.process.terminate()
        self.process.wait()
        if failure:
            print(f"The daemon's log:\n{self.log()}")
        else:
            assert self.process.returncode == 0 and self.secret_key not in self.log()

    def log(self):
        return (self.folder / "log").read_text()

    def find_endpoint(self):
        assert self.process.poll() is None, self.log()
        found = re.search(r"^S3: +(\S+)\n", self.log(), re.MULTILINE)
        return found and found[1]

    def admin_url(self):
        return "http://" + (self.folder / "pool.toml.state/admin-address").read_text().strip()

    def command(self, *arguments):
        return [self.binary, *arguments, "--config", "pool.toml"]

    def run(self, *arguments):
        return subprocess.check_output(self.command(*arguments), cwd=self.folder, env={}, text=True)

    def stored_bytes(self):
        return sum(map(bytes_under, self.disks))

    def lose_fullest_disk(self):
        disk = max(self.disks, key=bytes_under)
        self.disks.remove(disk)
        disk.rename(disk.with_suffix(".dead"))
        return disk

    def wait_for_repair(self, failed):
        def is_repaired():
            status = json.loads(self.run("status", "--json"))
            states = [disk["state"] for disk in status["disks"]]
            return states.count("failed") == failed and status["health"] == "healthy"

        wait_until("repair", is_repaired)
