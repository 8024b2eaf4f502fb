"""Backs up into a locked bucket with restic and rclone, destroys all that the backup's key can, loses
two disks and the index, goes back to the time before, and compares."""

import json
import os
import random
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from pool import Pool, wait_until

SETTINGS = 'repair.grace = "0s"\nencryption.key_file = "pool.key"'
LOCK = {"ObjectLockEnabled": "Enabled", "Rule": {"DefaultRetention": {"Mode": "COMPLIANCE", "Days": 30}}}


def client(pool: Pool, key: dict[str, str], *command: str, check: bool = True) -> str:
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": str(pool.folder),
        "AWS_ACCESS_KEY_ID": key["access_key"],
        "AWS_SECRET_ACCESS_KEY": key["secret_key"],
        "AWS_ENDPOINT_URL": pool.endpoint,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "RESTIC_REPOSITORY": f"s3:{pool.endpoint}/backup/restic",
        "RESTIC_PASSWORD": "drill",
        "RCLONE_CONFIG_POOL_TYPE": "s3",
        "RCLONE_CONFIG_POOL_PROVIDER": "Other",
        "RCLONE_CONFIG_POOL_ENV_AUTH": "true",
        "RCLONE_CONFIG_POOL_ENDPOINT": pool.endpoint,
    }
    done = subprocess.run(command, cwd=pool.folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0 or not check, done.stderr
    return done.stdout


def aws(pool: Pool, key: dict[str, str], *arguments: str) -> str:
    return client(pool, key, "aws", "--endpoint-url", pool.endpoint, "s3api", *arguments, "--bucket", "backup")


def make_tree(folder: Path, seed: int) -> None:
    draw = random.Random(seed)
    for number in range(60):
        path = folder / f"folder {number % 5}" / f"é{number}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(draw.randbytes(draw.choice([0, 900, 70_000, 3_000_000])))


def attack(pool: Pool, key: dict[str, str]) -> None:
    make_tree(pool.folder / "garbage", 2)
    (pool.folder / "garbage/ransom note").write_text("pay")
    client(pool, key, "rclone", "sync", "--ignore-times", "garbage", "pool:backup/rclone")
    client(pool, key, "rclone", "delete", "pool:backup/restic")
    client(pool, key, "rclone", "copyto", "garbage/ransom note", "pool:backup/restic/config")
    listed = json.loads(aws(pool, key, "list-object-versions"))
    every = [{"Key": it["Key"], "VersionId": it["VersionId"]} for it in listed["Versions"]]
    request = json.dumps({"Objects": every})
    answer = json.loads(aws(pool, key, "delete-objects", "--bypass-governance-retention", "--delete", request))
    assert [error["Code"] for error in answer["Errors"]] == ["AccessDenied"] * len(every)
    assert "snapshots" not in client(pool, key, "restic", "--no-cache", "snapshots", check=False)


def drill(folder: Path) -> None:
    pool = Pool(os.environ["STRIPEWISE"], folder, more=SETTINGS)
    subprocess.run([pool.binary, "encryption", "new-key", "pool.key"], cwd=folder, check=True, capture_output=True)
    make_tree(folder / "tree", 1)
    with pool:
        admin = {"access_key": pool.access_key, "secret_key": pool.secret_key}
        aws(pool, admin, "create-bucket", "--object-lock-enabled-for-bucket")
        aws(pool, admin, "put-object-lock-configuration", "--object-lock-configuration", json.dumps(LOCK))
        key = json.loads(pool.run("key", "add", "job", "--write", "backup", "--json"))
        client(pool, key, "restic", "init")
        client(pool, key, "restic", "backup", "tree")
        client(pool, key, "rclone", "sync", "tree", "pool:backup/rclone")
        before = int(time.time()) + 1
        wait_until("the next second", lambda: time.time() >= before)
        attack(pool, key)
        # Starting the pool again makes a key of this name.
        pool.run("key", "remove", "client")
    pool.lose_fullest_disk()
    pool.lose_fullest_disk()
    shutil.rmtree(folder / "pool.toml.state/index")
    with pool:
        pool.wait_for_repair(2)
        to = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(before))
        print(pool.run("restore", "s3://backup", "--to", to).splitlines()[-1])
        client(pool, key, "restic", "--no-cache", "check", "--read-data")
        client(pool, key, "restic", "--no-cache", "restore", "latest", "--target", "from-restic")
        client(pool, key, "rclone", "sync", "pool:backup/rclone", "from-rclone")
    for restored in ["from-restic/tree", "from-rclone"]:
        subprocess.run(["diff", "-r", "tree", restored], cwd=folder, check=True)
    print("Both trees are as they were.")


with tempfile.TemporaryDirectory() as scratch:
    drill(Path(scratch))
