//! `stripewise serve` with no configuration, and the example configurations.

use std::fs;
use std::path::Path;

use crate::harness::{Daemon, FREE_PORTS, Objects, Pool, Run, stripewise};

#[test]
fn a_simulated_pool_is_made_once_and_a_deleted_disk_stays_dead() {
    let folder = tempfile::tempdir().unwrap();
    let serve = || Daemon::start(stripewise(folder.path()).arg("serve").args(FREE_PORTS));
    let status = || Run::of(stripewise(folder.path()).args(["status", "--json"]));
    // On a host that has a pool of its own, the command would find that one.
    if !Path::new("/etc/stripewise/stripewise.toml").exists() {
        status().refused("run `stripewise serve`");
    }

    let daemon = serve();
    let code = status().json()["classes"][0]["code"].as_str().unwrap().to_owned();
    let key_file = folder.path().join("stripewise-pool/credentials");
    let aws = format!(
        "AWS_SHARED_CREDENTIALS_FILE={} aws --profile stripewise --endpoint-url http://{} s3",
        key_file.display(),
        daemon.s3.address
    );
    for words in ["8 disks", "share one device", &format!("{code}, picked"), &aws] {
        assert!(daemon.greeting.contains(words), "no {words:?} in {}", daemon.greeting);
    }
    let objects = Objects::put(&daemon, "STANDARD", &[2 << 20]);
    let victim = folder.path().join(format!("stripewise-pool/disk{}", daemon.fullest_disks()[0]));
    daemon.stop();

    fs::remove_dir_all(&victim).unwrap();
    let daemon = serve();
    objects.verify(&daemon);
    assert!(daemon.wait_for_repair(1).repair_bytes().1 > 0.0);
    assert!(!victim.exists());
}

#[test]
fn every_example_configuration_serves() {
    let examples = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../config")).unwrap();
    let examples: Vec<_> = examples
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|kind| kind == "toml"))
        .map(|path| fs::read_to_string(path).unwrap())
        .collect();
    assert!(!examples.is_empty());
    for example in examples {
        // Paths are made relative, so that they fall in the scratch folder.
        let (pool, example) = (Pool::new(0, ""), example.replace("\"/", "\"./"));
        for path in example.split('"').filter(|text| text.starts_with("./")) {
            fs::create_dir_all(pool.path().join(path)).unwrap();
        }
        fs::write(pool.path().join("pool.toml"), example).unwrap();
        let daemon = Daemon::start(pool.command(&["serve"]).args(FREE_PORTS));
        for class in daemon.status()["classes"].as_array().unwrap() {
            Objects::put(&daemon, class["name"].as_str().unwrap(), &[100_000]).verify(&daemon);
        }
    }
}
