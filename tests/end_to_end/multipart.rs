//! Multipart uploads.

use md5::{Digest, Md5};

use crate::harness::{
    Client, Pool, Request, base64, crc32, md5_hex, random_bytes, serve_bucket, wait_until,
};

const PART_BYTES: usize = 5 << 20;

/// An upload of `/data/big`.
struct Upload<'a> {
    s3: &'a Client,
    target: String,
}

impl<'a> Upload<'a> {
    fn start(s3: &'a Client, headers: &[(&str, &str)]) -> Self {
        let request = s3.request("POST /data/big?uploads");
        let answer = headers
            .iter()
            .fold(request, |request, (name, value)| request.header(name, value))
            .send();
        Self { s3, target: format!("/data/big?uploadId={}", answer.ok().elements("UploadId")[0]) }
    }

    fn part(&self, number: u32) -> Request {
        self.s3.request(&format!("PUT {}&partNumber={number}", self.target))
    }

    fn complete(&self, parts: &[(u32, &[u8])]) -> Request {
        let entry = |&(number, bytes): &(u32, &[u8])| {
            format!(
                "<Part><PartNumber>{number}</PartNumber><ETag>\"{}\"</ETag></Part>",
                md5_hex(bytes)
            )
        };
        let xml = format!(
            "<CompleteMultipartUpload>{}</CompleteMultipartUpload>",
            parts.iter().map(entry).collect::<String>()
        );
        self.s3.request(&format!("POST {}", self.target)).body(xml.as_bytes())
    }
}

#[test]
fn parts_sent_in_any_order_resent_or_copied_make_one_object() {
    let (_pool, daemon) = serve_bucket();
    let bytes = random_bytes(1, 2 * PART_BYTES + 7);
    let parts: Vec<(u32, &[u8])> = [1, 4, 9].into_iter().zip(bytes.chunks(PART_BYTES)).collect();
    daemon.s3.put("/data/source", &bytes[PART_BYTES - 3..]).ok();
    let headers = [
        ("x-amz-storage-class", "COPIES"),
        ("x-amz-meta-a", "b"),
        ("x-amz-checksum-algorithm", "CRC32"),
    ];
    let upload = Upload::start(&daemon.s3, &headers);
    for (number, body) in [parts[2], (1, b"replaced"), (2, b"never listed"), parts[0]] {
        upload.part(number).body(body).send().ok();
    }
    let range = format!("bytes=3-{}", PART_BYTES + 2);
    upload
        .part(4)
        .header("x-amz-copy-source", "/data/source")
        .header("x-amz-copy-source-range", &range)
        .send()
        .ok();
    let listed = daemon.s3.get(&format!("{}&part-number-marker=1&max-parts=2", upload.target)).ok();
    assert_eq!(listed.elements("PartNumber"), ["2", "4"]);
    assert_eq!(listed.elements("IsTruncated"), ["true"]);
    daemon.s3.get("/data/big").refused(404, "NoSuchKey");

    let complete = |crc: &str| upload.complete(&parts).header("x-amz-checksum-crc32", crc).send();
    complete(&crc32(&bytes[1..])).refused(400, "BadDigest");
    complete(&crc32(&bytes)).ok();
    complete(&crc32(&bytes)).ok();

    let read = daemon.s3.get("/data/big").ok();
    let digests: Vec<u8> = parts.iter().flat_map(|(_, part)| Md5::digest(part)).collect();
    assert_eq!(read.header("etag"), Some(&*format!("\"{}-3\"", md5_hex(&digests))));
    assert_eq!(
        (read.header("x-amz-storage-class"), read.header("x-amz-meta-a")),
        (Some("COPIES"), Some("b"))
    );
    assert!(read.body == bytes);
    assert!(daemon.s3.get("/data/big?partNumber=2").ok().body == parts[1].1);
}

#[test]
fn a_wrong_list_of_parts_is_refused_and_the_upload_goes_on() {
    let (_pool, daemon) = serve_bucket();
    let upload = Upload::start(&daemon.s3, &[]);
    upload.part(1).body(b"one").send().ok();
    upload.part(2).body(b"two").send().ok();
    upload.part(0).send().refused(400, "InvalidArgument");
    upload.complete(&[]).send().refused(400, "MalformedXML");
    upload.complete(&[(2, b"two"), (1, b"one")]).send().refused(400, "InvalidPartOrder");
    upload.complete(&[(1, b"other")]).send().refused(400, "InvalidPart");
    upload.complete(&[(3, b"one")]).send().refused(400, "InvalidPart");
    upload.complete(&[(1, b"one"), (2, b"two")]).send().refused(400, "EntityTooSmall");
    upload
        .complete(&[(2, b"two")])
        .header("content-md5", &base64([0; 16]))
        .send()
        .refused(400, "BadDigest");
    upload.complete(&[(2, b"two")]).send().ok();
    assert_eq!(daemon.s3.get("/data/big").text(), "two");
}

#[test]
fn uploads_are_listed_until_aborted() {
    let (_pool, daemon) = serve_bucket();
    let uploads = [(); 2].map(|()| Upload::start(&daemon.s3, &[]));
    let first = daemon.s3.get("/data?uploads&max-uploads=1").ok();
    let marker = &first.elements("NextUploadIdMarker")[0];
    let second =
        daemon.s3.get(&format!("/data?uploads&key-marker=big&upload-id-marker={marker}")).ok();
    for (upload, page) in uploads.iter().zip([first, second]) {
        assert!(
            matches!(&page.elements("UploadId")[..], [id] if upload.target.ends_with(id)),
            "{}",
            page.text()
        );
        daemon.s3.request(&format!("DELETE {}", upload.target)).send().ok();
        upload.part(1).send().refused(404, "NoSuchUpload");
        upload.complete(&[(1, b"")]).send().refused(404, "NoSuchUpload");
    }
    assert!(daemon.s3.get("/data?uploads").ok().elements("UploadId").is_empty());
}

#[test]
fn an_object_keeps_the_checksum_that_its_upload_asked_for() {
    let (_pool, daemon) = serve_bucket();
    let bytes = random_bytes(2, PART_BYTES + 7);
    let parts: Vec<(u32, &[u8])> = (1..).zip(bytes.chunks(PART_BYTES)).collect();
    let sums = parts.iter().flat_map(|(_, part)| crc32fast::hash(part).to_be_bytes());
    let composite = format!("{}-2", crc32(&sums.collect::<Vec<_>>()));
    for (kind, whole) in [("COMPOSITE", composite), ("FULL_OBJECT", crc32(&bytes))] {
        let headers = [
            ("x-amz-checksum-algorithm", "CRC32"),
            ("x-amz-checksum-type", kind),
            ("x-amz-tagging", "a=b"),
        ];
        let upload = Upload::start(&daemon.s3, &headers);
        for (number, body) in &parts {
            upload.part(*number).unsigned_body(body).send().ok();
        }
        let done = upload.complete(&parts).send().ok();
        assert_eq!(done.elements("ChecksumCRC32"), [&*whole]);

        let head = |query: &str| {
            daemon
                .s3
                .request(&format!("HEAD /data/big{query}"))
                .header("x-amz-checksum-mode", "ENABLED")
        };
        let all = head("").send();
        assert_eq!(
            ["x-amz-checksum-crc32", "x-amz-checksum-type", "x-amz-tagging-count"]
                .map(|name| all.header(name)),
            [&whole, kind, "1"].map(Some)
        );
        let last = crc32(parts[1].1);
        assert_eq!(head("?partNumber=2").send().header("x-amz-checksum-crc32"), Some(&*last));
        assert_eq!(
            head("").header("range", "bytes=1-").send().header("x-amz-checksum-crc32"),
            None
        );

        let attributes =
            daemon.s3.request("GET /data/big?attributes").header("x-amz-part-number-marker", "1");
        let attributes =
            attributes.header("x-amz-object-attributes", "ETag,Checksum,ObjectParts").send().ok();
        assert_eq!(attributes.elements("ChecksumCRC32"), [whole, last]);
        assert_eq!(attributes.elements("ETag"), [all.header("etag").unwrap().trim_matches('"')]);
        assert_eq!(["PartsCount", "Size"].map(|name| attributes.elements(name)), [["2"], ["7"]]);
    }
}

#[test]
fn an_abandoned_upload_expires_and_objects_stay() {
    let pool = Pool::new(3, "");
    let daemon = pool.start();
    daemon.s3.request("PUT /data").send().ok();
    daemon.s3.put("/data/big", b"old").ok();
    let upload = Upload::start(&daemon.s3, &[]);
    upload.part(1).body(b"new").send().ok();
    let target = upload.target;
    daemon.stop();

    pool.configure("[s3]\nupload_expiry = '1s'");
    let daemon = pool.start();
    wait_until("the upload to expire", || (daemon.s3.get(&target).status == 404).then_some(()));
    assert_eq!(daemon.s3.get("/data/big").text(), "old");
}
