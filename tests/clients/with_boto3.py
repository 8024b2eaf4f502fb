"""One step of the boto3 round trip, run in the tree's folder with the client's environment."""

import sys
from pathlib import Path
from urllib.request import Request, urlopen

import boto3

s3 = boto3.client("s3")


def keys():
    pages = s3.get_paginator("list_objects_v2").paginate(
        Bucket="backup", PaginationConfig={"PageSize": 100}
    )
    return [entry["Key"] for page in pages for entry in page.get("Contents", [])]


def upload():
    s3.create_bucket(Bucket="backup")
    for path in sorted(filter(Path.is_file, Path().rglob("*"))):
        s3.upload_file(str(path), "backup", str(path))


def restore(target):
    for key in keys():
        path = Path(target, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        s3.download_file("backup", key, str(path))


def check():
    # boto3 verifies whichever checksum comes back.
    s3.copy({"Bucket": "backup", "Key": "large"}, "backup", "copy")
    for key in ["large", "copy"]:
        assert s3.get_object(Bucket="backup", Key=key)["Body"].read() == Path("large").read_bytes()

    # No file can have these names.
    for key in ["/", "a//b", "../up", ".", "folder/", " ", "\r\n\t", "é" * 512]:
        where = {"Bucket": "backup", "Key": key}
        url = s3.generate_presigned_url(
            "put_object", {**where, "ContentType": "text/plain", "Metadata": {"a": "b"}}
        )
        urlopen(Request(url, key.encode(), {"content-type": "text/plain"}, method="PUT"))
        assert urlopen(s3.generate_presigned_url("get_object", where)).read() == key.encode()
        assert s3.head_object(**where)["Metadata"] == {"a": "b"}
        assert key in keys(), repr(key)

    boto3.resource("s3").Bucket("backup").object_versions.delete()
    assert keys() == [], keys()
    s3.delete_bucket(Bucket="backup")


{"upload": upload, "restore": restore, "check": check}[sys.argv[1]](*sys.argv[2:])
