//! One seed's run: several boots under load and faults, then the final reckoning.

use std::cell::Cell;
use std::time::Duration;

use rand::RngExt;
use rand::seq::IteratorRandom;
use stripewise_store::{ListQuery, Store};
use tokio::time::sleep;

use crate::accidents::miscoding;
use crate::bay::Bay;
use crate::clients::{self, BUCKET};
use crate::hazard::Hazard;
use crate::wait::wait_for;
use crate::world::{Check, World, no_internal_error};
use crate::{operator, schedule, vault};

impl World {
    fn rough_boot(&self) -> Check {
        let mut rng = self.rng();
        let most_calls = [100, 1_000, 5_000][rng.random_range(0..3)];
        // Filling a pool takes thousands of calls.
        let most_calls = if self.setup.is_small() { 8 * most_calls } else { most_calls };
        let fuse = rng.random_bool(0.7).then(|| rng.random_range(1..most_calls));
        let (steps, clean) = (rng.random_range(1..7), fuse.is_none() && rng.random_bool(0.5));
        self.boot(fuse, async |store| {
            self.verify(store).await?;
            self.check_settings(store)?;
            let operate = async {
                for _ in 0..steps {
                    schedule::step(self, store).await?;
                    self.count_moves(store)?;
                }
                Ok(())
            };
            self.under_load(store, operate).await?;
            no_internal_error(store)?;
            if clean {
                store.close().await;
            }
            Ok(())
        })?;
        if rng.random_bool(0.7) {
            self.count("power cut");
            self.machine.lock().lose_power();
        } else {
            self.count(if clean { "clean stop" } else { "process killed" });
        }
        if self.oracle.borrow().has_bucket { schedule::while_down(self) } else { Ok(()) }
    }

    /// Deletes everything, and demands that no fragment is left on any drive.
    async fn empty(&self, store: &Store) -> Check {
        let keys: Vec<_> = self.oracle.borrow().keys.keys().cloned().collect();
        for key in keys {
            clients::delete(self, store, &key).await?;
        }
        let failed = |error| format!("the bucket could not be emptied: {error}");
        vault::empty(self, store).await.map_err(failed)?;
        for upload in
            store.list_uploads(BUCKET, &ListQuery::default()).await.map_err(failed)?.entries
        {
            store.abort_upload(&upload).await.map_err(failed)?;
        }
        let fragments = || {
            let (bays, machine) = (self.bays.borrow(), self.machine.lock());
            let names =
                bays.iter().flat_map(|bay| machine.drives[bay.drive].filesystem.names.keys());
            Vec::from_iter(names.filter(|name| name.starts_with("extents/")).cloned())
        };
        self.count("checked that all space came back");
        let emptied = wait_for(store, "all space to come back", |_| fragments().is_empty());
        emptied.await.map_err(|why| format!("{why}; left are {:?}", fragments()))
    }

    fn healing_boot(&self) -> Check {
        let mut rng = self.rng();
        // With every living drive in its bay, the pool must open.
        if self.may_fail_reads() {
            operator::relieve_all(self)?;
        }
        let healed = Cell::new(false);
        self.boot(None, async |store| {
            self.under_load(store, operator::heal(self, store)).await?;
            self.verify(store).await?;
            self.count_moves(store)?;
            // In the other runs, the disks are destroyed in the middle of whatever is moving.
            if rng.random_bool(0.5) {
                self.moves_end(store).await?;
            }
            if self.setup.has(Hazard::Miscoding) {
                miscoding::flip_and_scrub(self, store).await?;
            }
            if rng.random_bool(0.2) {
                self.empty(store).await?;
            }
            // A write that is acknowledged just before the end must survive it too.
            no_internal_error(store)?;
            clients::put(self, store, "0/0", &mut rng).await.map(|()| healed.set(true))
        })?;
        let sentence = "the pool did not open with all of its living disks";
        healed.get().then_some(()).ok_or(sentence.into())
    }

    fn destroy_beyond_tolerance(&self) {
        let (mut rng, mut bays, mut machine) =
            (self.rng(), self.bays.borrow_mut(), self.machine.lock());
        self.oracle.borrow_mut().beyond_tolerance = true;
        machine.count("more disks destroyed than the tolerance");
        machine.lose_power();
        // With no listed drive left, and no index, empty mount points would be taken for a new pool.
        let living = bays.iter().filter(|bay| !bay.dead);
        let spared = living.max_by_key(|bay| self.setup.lists(&bay.path)).map(|bay| bay.drive);
        let doomed = |bay: &&mut Bay| !bay.dead && Some(bay.drive) != spared;
        let count = rng.random_range(1..3);
        for bay in bays.iter_mut().filter(doomed).sample(&mut rng, count) {
            tracing::info!(path = ?bay.path, "destroyed");
            bay.unplug(&mut machine);
        }
    }

    pub(crate) fn run(&self) -> Check {
        let mut rng = self.rng();
        for _ in 0..rng.random_range(2..6) {
            self.rough_boot()?;
        }
        self.healing_boot()?;

        // "Healthy" must have meant it.
        let loss = self.loss_when_healthy();
        self.destroy(loss);
        if rng.random_bool(0.7) {
            self.lose_index();
        }
        self.boot(None, async |store| self.verify(store).await)
            .map_err(|sentence| format!("it was healthy, and lost {loss:?}: {sentence}"))?;

        self.destroy_beyond_tolerance();
        if rng.random_bool(0.7) {
            self.lose_index();
        }
        self.boot(None, async |store| {
            sleep(Duration::from_secs(1)).await;
            self.verify(store).await
        })
    }
}
