//! An S3 client with its own SigV4, which shares no code with the server's.

use std::collections::BTreeMap;
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::time::SystemTime;
use std::{fs, io};

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use urlencoding::encode;

use super::data::hex;
use super::http::{Response, connect, exchange};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Key {
    pub(crate) access: String,
    pub(crate) secret: String,
}

impl Key {
    pub(super) fn from_file(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        let value =
            |name| text.lines().find_map(|line| line.strip_prefix(name)).unwrap().to_owned();
        Self { access: value("aws_access_key_id = "), secret: value("aws_secret_access_key = ") }
    }
}

#[derive(Clone)]
pub(crate) struct Client {
    pub(crate) address: SocketAddr,
    pub(crate) key: Key,
}

impl Client {
    /// Starts a request such as `GET /bucket?prefix=a b`. Nothing in it is escaped yet.
    pub(crate) fn request(&self, line: &str) -> Request {
        let (method, target) = line.split_once(' ').unwrap();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let parameters =
            query.split_terminator('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        let time = humantime::format_rfc3339_seconds(SystemTime::now())
            .to_string()
            .replace(['-', ':'], "");
        let request = Request {
            client: self.clone(),
            method: method.to_owned(),
            path: encode(path).replace("%2F", "/"),
            query: parameters
                .map(|(name, value)| (name.to_owned(), encode(value).into_owned()))
                .collect(),
            region: "us-east-1",
            headers: BTreeMap::new(),
            unsigned_headers: String::new(),
            body: Vec::new(),
            time: time.clone(),
        };
        request.header("host", &self.address.to_string()).header("x-amz-date", &time).body(b"")
    }

    pub(crate) fn get(&self, target: &str) -> Response {
        self.request(&format!("GET {target}")).send()
    }

    pub(crate) fn put(&self, target: &str, body: &[u8]) -> Response {
        self.request(&format!("PUT {target}")).body(body).send()
    }
}

pub(crate) struct Request {
    client: Client,
    method: String,
    path: String,
    query: BTreeMap<String, String>,
    region: &'static str,
    time: String,
    headers: BTreeMap<String, String>,
    unsigned_headers: String,
    body: Vec<u8>,
}

impl Request {
    /// Sets or replaces a header, whose name is in lower case.
    pub(crate) fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.insert(name.to_owned(), value.to_owned());
        self
    }

    pub(crate) fn without_header(mut self, name: &str) -> Self {
        self.headers.remove(name);
        self
    }

    pub(crate) fn unsigned_header(mut self, name: &str, value: &str) -> Self {
        self.unsigned_headers += &format!("{name}: {value}\r\n");
        self
    }

    pub(crate) fn region(self, region: &'static str) -> Self {
        Self { region, ..self }
    }

    pub(crate) fn body(self, bytes: &[u8]) -> Self {
        self.unsigned_body(bytes).header("x-amz-content-sha256", &sha256(bytes))
    }

    pub(crate) fn unsigned_body(self, bytes: &[u8]) -> Self {
        Self { body: bytes.to_vec(), ..self }
            .header("content-length", &bytes.len().to_string())
            .header("x-amz-content-sha256", "UNSIGNED-PAYLOAD")
    }

    /// A body that the caller has framed as aws-chunked, with a CRC32 promised in its trailer.
    pub(crate) fn chunked_body(self, framed: &[u8], decoded_length: usize) -> Self {
        self.unsigned_body(framed)
            .header("content-encoding", "aws-chunked")
            .header("x-amz-content-sha256", "STREAMING-UNSIGNED-PAYLOAD-TRAILER")
            .header("x-amz-decoded-content-length", &decoded_length.to_string())
            .header("x-amz-trailer", "x-amz-checksum-crc32")
    }

    /// An aws-chunked body with a signature on each chunk, and on a trailer if there is a `crc32`
    /// for one. Set every other header first.
    pub(crate) fn signed_chunks(self, chunks: &[&[u8]], crc32: Option<&str>) -> Self {
        let request = self
            .header("x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD")
            .header("x-amz-decoded-content-length", &chunks.concat().len().to_string());
        let request = match crc32 {
            None => request,
            Some(_) => request
                .header("x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER")
                .header("x-amz-trailer", "x-amz-checksum-crc32"),
        };
        // The signatures depend on the length, but the length does not depend on them.
        let length = request.frame(chunks, crc32).len();
        let request = request.header("content-length", &length.to_string());
        Self { body: request.frame(chunks, crc32), ..request }
    }

    fn frame(&self, chunks: &[&[u8]], crc32: Option<&str>) -> Vec<u8> {
        let mut body = Vec::new();
        let mut signature = self.signature(&self.headers["x-amz-content-sha256"]);
        for chunk in chunks.iter().copied().chain([&[][..]]) {
            let text = format!("{signature}\n{}\n{}", sha256(b""), sha256(chunk));
            signature = self.sign("AWS4-HMAC-SHA256-PAYLOAD", &text);
            body.extend(format!("{:x};chunk-signature={signature}\r\n", chunk.len()).bytes());
            if !chunk.is_empty() {
                body.extend([chunk, b"\r\n"].concat());
            }
        }
        if let Some(crc32) = crc32 {
            let trailer = format!("x-amz-checksum-crc32:{crc32}");
            let text = format!("{signature}\n{}", sha256(format!("{trailer}\n").as_bytes()));
            let signature = self.sign("AWS4-HMAC-SHA256-TRAILER", &text);
            body.extend(format!("{trailer}\r\nx-amz-trailer-signature:{signature}\r\n").bytes());
        }
        [&body[..], b"\r\n"].concat()
    }

    /// The body as it will be sent, for a test to damage.
    pub(crate) fn body_mut(&mut self) -> &mut [u8] {
        &mut self.body
    }

    /// The request line and `host` header of a presigned URL, each ending in CRLF.
    pub(crate) fn presigned(mut self, seconds: u32) -> String {
        self.headers.retain(|name, _| name == "host");
        for (name, value) in [
            ("Algorithm", "AWS4-HMAC-SHA256"),
            ("Credential", &format!("{}/{}", self.client.key.access, self.scope())),
            ("Date", &self.time),
            ("Expires", &seconds.to_string()),
            ("SignedHeaders", "host"),
        ] {
            self.query.insert(format!("X-Amz-{name}"), encode(value).into_owned());
        }
        self.query.insert("X-Amz-Signature".into(), self.signature("UNSIGNED-PAYLOAD"));
        self.head()
    }

    /// Sends the headers, and leaves the body to the caller and [`Response::after`].
    pub(crate) fn open(&self) -> io::Result<TcpStream> {
        let head = format!(
            "{}{}authorization: AWS4-HMAC-SHA256 Credential={}/{}, SignedHeaders={}, Signature={}\r\n\r\n",
            self.head(),
            self.unsigned_headers,
            self.client.key.access,
            self.scope(),
            self.header_names(),
            self.signature(&self.headers["x-amz-content-sha256"]),
        );
        connect(self.client.address, head.as_bytes())
    }

    fn head(&self) -> String {
        let target = format!("{}?{}", self.path, self.query_text());
        format!(
            "{} {} HTTP/1.1\r\n{}",
            self.method,
            target.trim_end_matches('?'),
            self.header_lines("\r\n")
        )
    }

    fn query_text(&self) -> String {
        self.query
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect::<Vec<_>>()
            .join("&")
    }

    fn header_names(&self) -> String {
        self.headers.keys().cloned().collect::<Vec<_>>().join(";")
    }

    fn header_lines(&self, end: &str) -> String {
        self.headers.iter().map(|(name, value)| format!("{name}:{value}{end}")).collect()
    }

    fn scope(&self) -> String {
        format!("{}/{}/s3/aws4_request", &self.time[..8], self.region)
    }

    fn signature(&self, payload: &str) -> String {
        let (query, headers, names) =
            (self.query_text(), self.header_lines("\n"), self.header_names());
        let canonical = [&self.method, &self.path, &query, &headers, &names, payload].join("\n");
        self.sign("AWS4-HMAC-SHA256", &sha256(canonical.as_bytes()))
    }

    fn sign(&self, kind: &str, subject: &str) -> String {
        let scope = self.scope();
        let text = [kind, &self.time, &scope, subject].join("\n");
        let secret = format!("AWS4{}", self.client.key.secret).into_bytes();
        hex(scope.split('/').chain([text.as_str()]).fold(secret, |key, step| {
            let mac = Hmac::<Sha256>::new_from_slice(&key).unwrap().chain_update(step);
            mac.finalize().into_bytes().to_vec()
        }))
    }

    /// Sends it with no signature.
    #[track_caller]
    pub(crate) fn send_anonymously(self) -> Response {
        let request = self.without_header("x-amz-date").without_header("x-amz-content-sha256");
        let head = format!("{}\r\n", request.head());
        exchange(request.client.address, head.as_bytes(), &request.body).unwrap()
    }

    /// For a daemon that may have died.
    pub(crate) fn try_send(self) -> io::Result<Response> {
        Response::after(self.open()?, &self.body)
    }

    #[track_caller]
    pub(crate) fn send(self) -> Response {
        self.try_send().unwrap()
    }
}

fn sha256(bytes: &[u8]) -> String {
    hex(Sha256::digest(bytes))
}
