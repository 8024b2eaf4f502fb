"""One step of the MinIO SDK's round trip, run in the tree with the client's environment."""

import io
import os
import sys
from pathlib import Path
from urllib.parse import urlsplit

from minio import Minio
from minio.commonconfig import CopySource
from minio.deleteobjects import DeleteObject

BUCKET = "backup"

endpoint = urlsplit(os.environ["AWS_ENDPOINT_URL"])
s3 = Minio(
    endpoint.netloc,
    os.environ["AWS_ACCESS_KEY_ID"],
    os.environ["AWS_SECRET_ACCESS_KEY"],
    secure=endpoint.scheme == "https",
)


def keys() -> list[str]:
    return [str(entry.object_name) for entry in s3.list_objects(BUCKET, recursive=True)]


def upload() -> None:
    s3.make_bucket(BUCKET)
    for path in sorted(filter(Path.is_file, Path().rglob("*"))):
        s3.fput_object(BUCKET, str(path), str(path))


def restore(target: str) -> None:
    for key in keys():
        path = Path(target, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(s3.get_object(BUCKET, key).read())


def check() -> None:
    """Prints presigned URLs that write and read one key."""
    large = Path("large").read_bytes()
    s3.put_object(BUCKET, "of unknown length", io.BytesIO(large), -1, part_size=5 << 20)
    s3.copy_object(BUCKET, "copy", CopySource(BUCKET, "of unknown length"))
    assert s3.get_object(BUCKET, "copy").read() == large
    assert not list(s3.remove_objects(BUCKET, map(DeleteObject, keys())))
    assert not keys()
    print(s3.presigned_put_object(BUCKET, "a+b é"))
    print(s3.presigned_get_object(BUCKET, "a+b é"))


match sys.argv[1:]:
    case ["upload"]:
        upload()
    case ["restore", folder]:
        restore(folder)
    case ["check"]:
        check()
    case _:
        sys.exit("name a step: upload, restore FOLDER or check")
