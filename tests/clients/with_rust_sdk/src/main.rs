//! One step of the Rust SDK's round trip, run in the tree's folder with the client's environment.

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use aws_sdk_s3::Client;
use aws_sdk_s3::presigning::PresigningConfig;
use aws_sdk_s3::primitives::ByteStream;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const BUCKET: &str = "backup";

fn files(folder: &Path) -> Outcome<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        found.extend(if path.is_dir() { files(&path)? } else { vec![path] });
    }
    Ok(found)
}

async fn upload(s3: &Client) -> Outcome {
    s3.create_bucket().bucket(BUCKET).send().await?;
    for path in files(Path::new("."))? {
        let key = path.strip_prefix(".")?.to_string_lossy();
        let body = ByteStream::from_path(&path).await?;
        s3.put_object().bucket(BUCKET).key(key).body(body).send().await?;
    }
    Ok(())
}

async fn read(s3: &Client, key: &str) -> Outcome<Vec<u8>> {
    let object = s3.get_object().bucket(BUCKET).key(key).send().await?;
    Ok(object.body.collect().await?.to_vec())
}

async fn restore(s3: &Client, target: &Path) -> Outcome {
    let mut pages = s3.list_objects_v2().bucket(BUCKET).max_keys(100).into_paginator().send();
    while let Some(page) = pages.try_next().await? {
        for key in page.contents().iter().filter_map(|object| object.key()) {
            let path = target.join(key);
            fs::create_dir_all(path.parent().unwrap_or(target))?;
            fs::write(path, read(s3, key).await?)?;
        }
    }
    Ok(())
}

/// Prints presigned URLs that write and read one key.
async fn check(s3: &Client) -> Outcome {
    let large = fs::read("large")?;
    s3.put_object().bucket(BUCKET).key("in memory").body(large.clone().into()).send().await?;
    s3.copy_object().bucket(BUCKET).key("copy").copy_source("backup/in%20memory").send().await?;
    assert!(read(s3, "copy").await? == large);

    let lifetime = PresigningConfig::expires_in(Duration::from_secs(600))?;
    let put = s3.put_object().bucket(BUCKET).key("a+b é").presigned(lifetime.clone()).await?;
    let get = s3.get_object().bucket(BUCKET).key("a+b é").presigned(lifetime).await?;
    println!("{}\n{}", put.uri(), get.uri());
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome {
    let s3 = Client::new(&aws_config::load_defaults(aws_config::BehaviorVersion::latest()).await);
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match &arguments[..] {
        [step] if step == "upload" => upload(&s3).await,
        [step, target] if step == "restore" => restore(&s3, Path::new(target)).await,
        [step] if step == "check" => check(&s3).await,
        _ => Err("name a step: upload, restore FOLDER or check".into()),
    }
}
