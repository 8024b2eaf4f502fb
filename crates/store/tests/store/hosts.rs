//! Several hosts of a cluster in one process.

use futures::future::join_all;
use stripewise_store::{Status, Store};

use crate::harness::{Pool, healthy_on};
use crate::postgres::Schema;

pub(crate) fn host(schema: &Schema, name: &str, disks: usize) -> Pool {
    let mut pool = Pool::new("rs:4+2", disks).patient();
    pool.options.cluster = Some(schema.host(name));
    pool
}

pub(crate) async fn start(pools: &[Pool]) -> Vec<Store> {
    let mut stores = Vec::new();
    for pool in pools {
        stores.push(pool.open().await);
    }
    let disks = pools.iter().map(|pool| pool.options.disks.len()).sum();
    join_all(stores.iter().map(|store| healthy_on(store, disks))).await;
    stores
}

pub(crate) async fn three(schema: &Schema, disks: usize) -> ([Pool; 3], Vec<Store>) {
    let pools = ["a", "b", "c"].map(|name| host(schema, name, disks));
    let stores = start(&pools).await;
    (pools, stores)
}

pub(crate) async fn close(stores: Vec<Store>) {
    join_all(stores.iter().map(Store::close)).await;
}

pub(crate) fn host_tolerance(status: &Status) -> Option<usize> {
    status.cluster.as_ref().unwrap().host_tolerance
}
