//! What web applications and SDKs need of S3.

mod answers;
mod cors;
mod encryption;
mod forms;
mod lifecycle;
mod names;
mod policies;
mod public;
mod rights;
mod versions;

use serde_json::{Value, json};

use crate::harness::{Client, Daemon, Key, Pool, Response};

/// A client with a new key, which has this right on this bucket.
fn client(pool: &Pool, daemon: &Daemon, name: &str, right: &str, bucket: &str) -> Client {
    let made = pool.run(&["key", "add", name, "--json", &format!("--{right}"), bucket]).json();
    let field = |name: &str| made[name].as_str().unwrap().to_owned();
    Client {
        key: Key { access: field("access_key"), secret: field("secret_key") },
        ..daemon.s3.clone()
    }
}

/// `resource` is a bucket's name, and then any pattern of keys.
fn statement(effect: &str, principal: &str, action: &str, resource: &str) -> Value {
    let resource = format!("arn:aws:s3:::{resource}");
    json!({ "Effect": effect, "Principal": { "AWS": principal }, "Action": action, "Resource": resource })
}

fn policy(statements: &[Value]) -> String {
    json!({ "Version": "2012-10-17", "Statement": statements }).to_string()
}

fn put_policy(s3: &Client, statements: &[Value]) -> Response {
    s3.put("/data?policy", policy(statements).as_bytes())
}

fn anonymous(daemon: &Daemon, line: &str) -> Response {
    daemon.s3.request(line).send_anonymously()
}

const CORS: &str = "<CORSConfiguration><CORSRule><AllowedOrigin>https://*.app.test</AllowedOrigin>\
    <AllowedMethod>PUT</AllowedMethod><AllowedMethod>GET</AllowedMethod>\
    <AllowedHeader>X-Amz-*</AllowedHeader><ExposeHeader>ETag</ExposeHeader>\
    <MaxAgeSeconds>60</MaxAgeSeconds></CORSRule></CORSConfiguration>";

fn block(flag: &str) -> Vec<u8> {
    format!(
        "<PublicAccessBlockConfiguration><{flag}>true</{flag}></PublicAccessBlockConfiguration>"
    )
    .into()
}
