"""The stores under test, each on loopback in a folder of its own."""

import json
import os
import re
import shutil
import subprocess
import urllib.request
import uuid

import machine
from client import ACCESS_KEY, SECRET_KEY, Client, free_port
from machine import wait_until

DISKS = 6


class Server:
    programs = []

    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.processes, self.earlier_peak = folder, [], 0
        self.client = Client(free_port())
        self.environment = {"PATH": os.environ["PATH"], "HOME": str(folder)}

    @classmethod
    def is_installed(cls):
        return all(map(shutil.which, cls.programs))

    def __enter__(self):
        try:
            self.start()
            wait_until(self.name, self.make_bucket, pause=0.5)
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def make_bucket(self):
        if any(process.poll() is not None for process in self.processes):
            raise RuntimeError(f"{self.name} ended:\n{(self.folder / 'log').read_text()[-2000:]}")
        return self.client.send("PUT", "", b"")

    def spawn(self, *command, call=subprocess.Popen):
        with open(self.folder / "log", "a") as log:
            where = {"cwd": self.folder, "env": self.environment, "stdout": log, "stderr": log}
            return call([str(word) for word in command], **where)

    def serve(self, *command):
        self.processes.append(self.spawn(*command))

    def run(self, *command):
        self.spawn(*command, call=subprocess.check_call)

    def peak_mebibytes(self):
        def peak(process):
            with open(f"/proc/{process.pid}/status") as status:
                return int(re.search(r"VmHWM:\s+(\d+)", status.read())[1]) / 1024

        running = [process for process in self.processes if process.poll() is None]
        return max(self.earlier_peak, sum(map(peak, running)))

    def processor_seconds(self):
        return sum(machine.processor_seconds(process.pid) for process in self.processes)

    def stop(self):
        self.earlier_peak = self.peak_mebibytes()
        while self.processes:
            process = self.processes.pop()
            process.kill()
            process.wait()


class Stripewise(Server):
    name, code = "Stripewise", "rs:4+2"

    def __init__(self, folder, binary, settings="", disks=DISKS):
        super().__init__(folder)
        self.binary, self.settings, self.admin_port = binary, settings, free_port()
        self.environment |= {"STRIPEWISE_ACCESS_KEY": ACCESS_KEY, "STRIPEWISE_SECRET_KEY": SECRET_KEY}
        self.disks, self.made = [], 0
        for _ in range(disks):
            self.make_disk()

    def make_disk(self):
        self.disks.append(self.folder / f"d{self.made}")
        self.disks[-1].mkdir()
        self.made += 1
        return self.disks[-1]

    def start(self):
        (self.folder / "pool.toml").write_text(f"""
            listen = "127.0.0.1:{self.client.port}"
            admin_listen = "127.0.0.1:{self.admin_port}"
            index_dir = "index"
            disks = {json.dumps([str(disk) for disk in self.disks])}
            classes.STANDARD.code = "{self.code}"
            {self.settings}
        """)
        self.serve(self.binary, "serve", "--config", "pool.toml")

    def command(self, *words):
        self.run(self.binary, *words, "--config", "pool.toml")

    def metric(self, name):
        """The sum of the samples whose name and labels start so."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.admin_port}/metrics") as page:
            lines = page.read().decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def wait_for_disks(self, count):
        wait_until("the disks", lambda: self.metric('stripewise_disks{state="online"}') == count)


class OtherBuild(Stripewise):
    name = "Other build"


class SeaweedFS(Server):
    """One copy and no syncs, as it comes."""

    name, programs, disks = "SeaweedFS", ["weed"], None

    def start(self):
        key = {"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}
        user = {"name": "bench", "credentials": [key], "actions": ["Admin", "Read", "Write"]}
        (self.folder / "users.json").write_text(json.dumps({"identities": [user]}))
        volumes = [str(disk) for disk in self.disks or (f"d{number}" for number in range(DISKS))]
        for name in ["master", *volumes]:
            (self.folder / name).mkdir(exist_ok=True)
        flags = {
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "dir": ",".join(volumes),
            "volume.max": 100,
            "master.dir": "master",
            "master.telemetry": "false",
            "master.volumeSizeLimitMB": 1024,
            "s3.config": "users.json",
        }
        # Releases differ in which further ports they open.
        usage = subprocess.run(["weed", "server", "-h"], capture_output=True, text=True)
        further = re.findall(r"-(s3\.port\.(?:iceberg|lance))\b", usage.stdout + usage.stderr)
        flags |= dict.fromkeys(further, 0)
        for part in ["master", "volume", "filer", "s3"]:
            flags[f"{part}.port"] = self.client.port if part == "s3" else free_port()
            flags[f"{part}.port.grpc"] = free_port()
        self.serve("weed", "server", "-filer", "-s3", *(f"-{k}={v}" for k, v in flags.items()))


class Ceph(Server):
    """A 4+2 pool on six BlueStore files, with its ISA-L plugin. It syncs."""

    name, programs = "Ceph", ["ceph", "ceph-mon", "ceph-osd", "monmaptool", "radosgw"]
    # Files or devices for BlueStore, which it then treats as hard disks.
    disks = None

    def start(self):
        cluster, monitor = uuid.uuid4(), f"v2:127.0.0.1:{free_port()}"
        settings = {
            "fsid": cluster,
            "mon_host": monitor,
            "public_addr": "127.0.0.1",
            "cluster_addr": "127.0.0.1",
            "ms_mon_client_mode": "crc",
            "keyring": os.devnull,
            "log_file": self.folder / "$name.log",
            "mon_cluster_log_file": self.folder / "cluster.log",
            "admin_socket": "",
            "bluestore_block_size": 8 << 30,
            "bluestore_debug_enforce_settings": "hdd" if self.disks else "ssd",
            "osd_crush_chooseleaf_type": 0,
            "osd_pool_default_pg_num": 8,
            "osd_pool_default_pg_autoscale_mode": "off",
            "rgw_frontends": f"beast endpoint=127.0.0.1:{self.client.port}",
        }
        settings |= {f"auth_{who}_required": "none" for who in ["cluster", "service", "client"]}
        settings |= {f"{use}_dir": self.folder for use in ["run", "crash"]}
        settings |= {f"{part}_data": self.folder / "$name" for part in ["mon", "osd", "rgw"]}
        lines = "".join(f"{key} = {value}\n" for key, value in settings.items())
        self.environment["CEPH_CONF"] = str(self.folder / "ceph.conf")
        (self.folder / "ceph.conf").write_text(f"[global]\n{lines}")

        self.run("monmaptool", "--create", "--fsid", cluster, "--addv", "a", f"[{monitor}]", "map")
        self.run("ceph-mon", "--id", "a", "--mkfs", "--monmap", "map")
        self.serve("ceph-mon", "--id", "a", "--foreground")
        for number in range(DISKS):
            identity = uuid.uuid4()
            (self.folder / f"osd.{number}").mkdir()
            if self.disks:
                (self.folder / f"osd.{number}" / "block").symlink_to(self.disks[number])
            self.run("ceph", "osd", "new", identity)
            self.run("ceph-osd", "--id", number, "--mkfs", "--osd-uuid", identity)
            self.serve("ceph-osd", "--id", number, "--foreground")
        code = ["k=4", "m=2", "plugin=isa", "crush-failure-domain=osd"]
        self.run("ceph", "osd", "erasure-code-profile", "set", "bench", *code)
        self.run("ceph", "osd", "pool", "create", "default.rgw.buckets.data", 32, 32, "erasure", "bench")
        user = ["--uid=bench", "--display-name=bench", f"--access-key={ACCESS_KEY}", f"--secret={SECRET_KEY}"]
        self.run("radosgw-admin", "user", "create", *user)
        self.serve("radosgw", "--name", "client.rgw", "--foreground")
