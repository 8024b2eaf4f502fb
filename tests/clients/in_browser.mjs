// Pages of two other origins use the bucket from Chromium. Its rules allow only the first.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";

import { S3, PutObjectCommand } from "@aws-sdk/client-s3";
import { createPresignedPost } from "@aws-sdk/s3-presigned-post";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { chromium } from "playwright-core";

const [executablePath, adminUrl] = process.argv.slice(2);
const s3 = new S3();
const Bucket = "backup";
const base = `${process.env.AWS_ENDPOINT_URL}/${Bucket}`;

async function serveBlankPage() {
  const server = createServer((_, response) => response.setHeader("content-type", "text/html").end());
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  const address = server.address();
  assert(address && typeof address === "object");
  return `http://127.0.0.1:${address.port}`;
}

/** Ten minutes of silence as a WAV file, which is more than a browser reads ahead. */
function recording() {
  const rate = 48_000;
  const file = Buffer.alloc(44 + 600 * rate, 128);
  file.write("RIFF....WAVEfmt ....................data");
  // The sizes, and the format: one channel of 8-bit PCM.
  const fields = { 4: file.length - 8, 16: 16, 20: 0x10001, 24: rate, 28: rate, 32: 0x80001, 40: file.length - 44 };
  Object.entries(fields).forEach(([at, value]) => file.writeUInt32LE(value, Number(at)));
  return file;
}

/** @param {string} Key */
async function stored(Key) {
  return (await s3.getObject({ Bucket, Key })).Body?.transformToString();
}

/**
 * What a page at this origin can do, or "blocked" for each thing that it can't.
 * @param {import("playwright-core").Page} page
 * @param {string} origin
 * @param {string} name
 */
async function attempt(page, origin, name) {
  await page.goto(origin);
  const putUrl = await getSignedUrl(s3, new PutObjectCommand({ Bucket, Key: `${name}/put` }));
  const post = await createPresignedPost(s3, { Bucket, Key: `${name}/\${filename}` });
  return page.evaluate(
    async ({ putUrl, post, audioUrl }) => {
      const put = fetch(putUrl, { method: "PUT", body: "by PUT" }).then((r) => r.headers.has("etag"));
      const form = new FormData();
      Object.entries(post.fields).forEach(([name, value]) => form.append(name, value));
      form.append("file", new File(["by form"], "é.txt"));
      const posted = fetch(post.url, { method: "POST", body: form }).then((r) => r.status);
      const sought = new Promise((resolve, reject) => {
        const audio = Object.assign(new Audio(), { crossOrigin: "anonymous", src: audioUrl });
        audio.onloadedmetadata = () => (audio.currentTime = 590);
        audio.onseeked = () => resolve(audio.currentTime);
        audio.onerror = reject;
      });
      return Promise.all([put, posted, sought].map((outcome) => outcome.catch(() => "blocked")));
    },
    { putUrl, post, audioUrl: `${base}/public/silence.wav` },
  );
}

const [allowed, other] = [await serveBlankPage(), await serveBlankPage()];
await s3.createBucket({ Bucket });
const rule = { AllowedOrigins: [allowed], AllowedMethods: ["GET", "PUT", "POST"], AllowedHeaders: ["*"] };
await s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules: [{ ...rule, ExposeHeaders: ["ETag"] }] } });
const Resource = `arn:aws:s3:::${Bucket}/public/*`;
const Statement = { Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource };
await s3.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Version: "2012-10-17", Statement }) });
await s3.putObject({ Bucket, Key: "public/silence.wav", Body: recording(), ContentType: "audio/wav" });
await s3.putObject({ Bucket, Key: "public/page", Body: "<p>stored", ContentType: "text/html" });

const browser = await chromium.launch({ executablePath });
try {
  const page = await (await browser.newContext({ ignoreHTTPSErrors: true })).newPage();
  /** @type {string[]} */
  const ranges = [];
  page.on("response", (response) => ranges.push(response.headers()["content-range"] ?? ""));
  assert.deepEqual(await attempt(page, allowed, "allowed"), [true, 204, 590]);
  assert.deepEqual([await stored("allowed/put"), await stored("allowed/é.txt")], ["by PUT", "by form"]);
  assert(ranges.some((range) => /^bytes [1-9]/.test(range)), "no range was read");

  assert.deepEqual(await attempt(page, other, "other"), ["blocked", "blocked", "blocked"]);
  assert.equal((await s3.listObjectsV2({ Bucket, Prefix: "other/" })).KeyCount, 0);

  await page.goto(`${base}/public/page`);
  const reach = (/** @type {string} */ url) =>
    Promise.all([
      self.origin,
      fetch(url).then(() => "read", () => "blocked"),
      fetch(url, { mode: "no-cors" }).then(() => "loaded", () => "blocked"),
    ]);
  assert.deepEqual(await page.evaluate(reach, `${adminUrl}/page/data`), ["null", "blocked", "blocked"]);
  assert.equal((await page.goto(adminUrl))?.status(), 200);
} finally {
  await browser.close();
}
