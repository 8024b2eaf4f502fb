// One step of the JavaScript SDK's round trip, run in the tree's folder with the client's environment.

import assert from "node:assert/strict";
import { createReadStream, createWriteStream } from "node:fs";
import { mkdir, readFile, readdir, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";

import { S3, PutObjectCommand, GetObjectCommand, paginateListObjectsV2 } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { createPresignedPost } from "@aws-sdk/s3-presigned-post";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";

const s3 = new S3();
const Bucket = "backup";

async function upload() {
  await s3.createBucket({ Bucket });
  for (const Key of await readdir(".", { recursive: true })) {
    if ((await stat(Key)).isFile()) {
      await s3.putObject({ Bucket, Key, Body: createReadStream(Key) });
    }
  }
}

/** @param {string} target */
async function restore(target) {
  for await (const page of paginateListObjectsV2({ client: s3, pageSize: 100 }, { Bucket })) {
    for (const { Key = "" } of page.Contents ?? []) {
      const { Body } = await s3.getObject({ Bucket, Key });
      assert(Body instanceof Readable);
      await mkdir(dirname(join(target, Key)), { recursive: true });
      await pipeline(Body, createWriteStream(join(target, Key)));
    }
  }
}

/**
 * @param {string} Key
 * @param {Buffer} bytes
 */
async function assertHolds(Key, bytes) {
  const object = await s3.getObject({ Bucket, Key });
  assert(object.Body && bytes.equals(await object.Body.transformToByteArray()), Key);
  return object;
}

async function check() {
  const large = await readFile("large");
  await s3.putObject({ Bucket, Key: "buffer", Body: large });
  // The SDK sends this as one chunk.
  await s3.putObject({ Bucket, Key: "piece", Body: Readable.from([large]), ContentLength: large.length });
  await new Upload({ client: s3, params: { Bucket, Key: "parts", Body: Readable.from([large]) } }).done();
  await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/parts` });
  for (const key of ["buffer", "piece", "parts", "copy"]) {
    await assertHolds(key, large);
  }

  const [Key, body] = ["a+b é", await readFile("middling")];
  const put = new PutObjectCommand({ Bucket, Key, Metadata: { by: "a b" }, ACL: "private" });
  const stored = await fetch(await getSignedUrl(s3, put), { method: "PUT", body });
  assert(stored.ok, await stored.text());
  assert.deepEqual((await assertHolds(Key, body)).Metadata, { by: "a b" });
  const ResponseContentDisposition = 'attachment; filename="café.pdf"';
  const get = new GetObjectCommand({ Bucket, Key, ResponseContentDisposition });
  assert(body.equals(Buffer.from(await (await fetch(await getSignedUrl(s3, get))).arrayBuffer())));

  const { url, fields } = await createPresignedPost(s3, { Bucket, Key: "form/${filename}" });
  const form = new FormData();
  Object.entries(fields).forEach(([name, value]) => form.append(name, value));
  form.append("file", new Blob([body]), "é.bin");
  const posted = await fetch(url, { method: "POST", body: form });
  assert.equal(posted.status, 204, await posted.text());
  await assertHolds("form/é.bin", body);
}

/** @type {Record<string, (target: string) => Promise<void>>} */
const steps = { upload, restore, check };
await steps[process.argv[2]](process.argv[3]);
