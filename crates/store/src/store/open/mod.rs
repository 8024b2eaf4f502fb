//! Opens a pool, or creates one. Whatever can be refused is refused before anything is written.

mod alone;
mod cluster;
mod migrate;

use std::sync::Arc;

use futures::future::BoxFuture;

use super::pool::Pool;
use crate::api::{OpenError, Options};
use crate::base::Result;
use crate::environment::Environment;

#[inline(never)]
pub(super) fn open(
    mut options: Options,
    environment: Environment,
) -> BoxFuture<'static, Result<Arc<Pool>, OpenError>> {
    Box::pin(async move {
        options.prepare().map_err(OpenError)?;
        match options.cluster.clone() {
            Some(own) => cluster::open(options, own, Arc::new(environment)).await,
            None => alone::open(options, Arc::new(environment)).await,
        }
    })
}
