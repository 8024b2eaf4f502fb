//! Interrupts each kind of background move at every one of their writes in turn.

use std::cell::Cell;
use std::time::Duration;

use bytesize::ByteSize;
use stripewise_store::{DiskState, Health, HotStatus, Status, Store};

use crate::clients::{self, BUCKET};
use crate::configuration::Edits;
use crate::operator::{grow, heal};
use crate::oracle::Value;
use crate::proof::Loss;
use crate::setup::Setup;
use crate::wait::wait_for;
use crate::world::{Check, World};

fn world(tune: fn(&mut Setup)) -> World {
    World::new(1, |rng| {
        let mut setup = Setup::of(&["rs:3+2"], 7, 2, rng);
        setup.live_model = false;
        setup.options.extent_size = ByteSize::kib(64);
        (setup.options.repair_grace, setup.options.scrub_interval) =
            (Duration::ZERO, Duration::ZERO);
        tune(&mut setup);
        setup
    })
}

async fn fill(world: &World, store: &Store, objects: usize) -> Check {
    store.create_bucket(BUCKET).await.map_err(|error| error.to_string())?;
    let mut rng = world.rng();
    for key in clients::all_keys().take(objects) {
        clients::put(world, store, &key, &mut rng).await?;
    }
    Ok(())
}

/// Runs `work` with a power cut at each step, and again with the loss of that step's disk. After
/// each, everything must be readable, and the pool must heal and then survive two more losses.
/// With `edits`, the machine is first restarted with those.
fn interrupt_everywhere(
    tune: fn(&mut Setup),
    edits: Option<Edits>,
    work: impl AsyncFn(&World, &Store, &dyn Fn()) -> Check,
) {
    for unplugs in [false, true] {
        let steps = (1..).take_while(|&step| {
            let (world, finished) = (world(tune), Cell::new(false));
            let arm = || {
                let mut machine = world.machine.lock();
                (machine.fuse, machine.fuse_unplugs) = (Some(step), unplugs);
            };
            let run = || {
                if let Some(edits) = edits {
                    world.boot(None, async |store| fill(&world, store, 3).await)?;
                    world.edits.set(edits);
                }
                world.boot(None, async |store| {
                    if edits.is_none() {
                        fill(&world, store, 8).await?;
                    }
                    work(&world, store, &arm).await?;
                    finished.set(world.machine.lock().fuse.take().is_some());
                    world.verify(store).await
                })?;
                let mut machine = world.machine.lock();
                machine.lose_power();
                world
                    .bays
                    .borrow_mut()
                    .iter_mut()
                    .for_each(|bay| bay.dead = !bay.is_plugged(&machine));
                drop(machine);
                world.boot(None, async |store| {
                    world.verify(store).await?;
                    heal(&world, store).await?;
                    world.moves_end(store).await
                })?;
                world.destroy(Loss::Drives(2));
                world.boot(None, async |store| world.verify(store).await)
            };
            assert_eq!(run(), Ok(()), "step {step}, unplugging: {unplugs}");
            !finished.get()
        });
        assert!(steps.count() > 10);
    }
}

#[test]
fn one_complete_form_survives_each_step_of_compaction() {
    interrupt_everywhere(
        |_| {},
        None,
        async |world, store, arm| {
            // Objects of drawn lengths may leave every extent either empty or too full to copy.
            for (number, key) in (1..).zip(clients::all_keys().take(8)) {
                let value = Value { number, length: 12_000 };
                clients::put_value(world, store, &key, value, &mut world.rng()).await?;
            }
            // The two that stay have a deleted one on either side.
            for (_, key) in (1..=8).zip(clients::all_keys()).filter(|(number, _)| number % 3 != 0) {
                clients::delete(world, store, &key).await?;
            }
            arm();
            wait_for(store, "compaction", |status| {
                let copied = status
                    .traffic
                    .iter()
                    .any(|traffic| traffic.purpose == "compaction" && traffic.written_bytes > 0);
                copied && status.classes[0].stored_bytes < 4 * status.classes[0].live_bytes
            })
            .await?;
            // The old files go a moment after the old extent.
            tokio::time::sleep(Duration::from_secs(1)).await;
            Ok(())
        },
    );
}

fn fullest(store: &Store) -> String {
    store.status().disks.into_iter().max_by_key(|disk| disk.used_bytes).unwrap().path
}

#[test]
fn one_complete_form_survives_each_step_of_a_drain() {
    interrupt_everywhere(
        |_| {},
        None,
        async |_, store, arm| {
            let path = fullest(store);
            arm();
            store.drain_disk(&path).await.map_err(|error| error.to_string())?;
            wait_for(store, "a drain", |status| {
                status.disks.iter().all(|disk| disk.path != path || disk.used_bytes == 0)
            })
            .await
        },
    );
}

#[test]
fn one_complete_form_survives_each_step_of_a_repair() {
    interrupt_everywhere(
        |_| {},
        None,
        async |world, store, arm| {
            let path = fullest(store);
            for bay in world
                .bays
                .borrow_mut()
                .iter_mut()
                .filter(|bay| bay.path.as_os_str() == path.as_str())
            {
                bay.unplug(&mut world.machine.lock());
            }
            arm();
            wait_for(store, "repair", |status| {
                status.health == Health::Healthy
                    && status.disks.iter().any(|disk| disk.state == DiskState::Failed)
            })
            .await
        },
    );
}

/// Waits for the moves, and then for the old files to go.
async fn finish(store: &Store, has_begun: impl Fn(&Status) -> bool) -> Check {
    wait_for(store, "the moves", |status| {
        has_begun(status) && status.recoding.bytes_left + status.rebalancing.bytes_left == 0
    })
    .await?;
    tokio::time::sleep(Duration::from_secs(2)).await;
    Ok(())
}

#[test]
fn one_complete_form_survives_each_step_of_a_change_of_code() {
    let edits = Edits { recoded: true, ..Edits::default() };
    interrupt_everywhere(
        |_| {},
        Some(edits),
        async |_, store, arm| {
            arm();
            finish(store, |status| status.recoding.bytes_moved > 0).await
        },
    );
}

#[test]
fn one_complete_form_survives_each_step_of_destaging() {
    let tune = |setup: &mut Setup| setup.add_hot_level(ByteSize::mib(4));
    let edits = Edits { hot_budget: Some(ByteSize::b(1)), ..Edits::default() };
    interrupt_everywhere(tune, Some(edits), async |_, store, arm| {
        arm();
        let is_empty = |hot: &HotStatus| hot.destaged > 0 && hot.used_bytes == 0;
        finish(store, |status| status.hot.as_ref().is_some_and(is_empty)).await
    });
}

#[test]
fn one_complete_form_survives_each_step_of_rebalancing() {
    let tune = |setup: &mut Setup| setup.options.extent_size = ByteSize::kib(16);
    interrupt_everywhere(tune, Some(Edits::default()), async |world, store, arm| {
        // Enough extents for a new disk's share to be a few fragments.
        let value = Value { number: 1, length: 60_000 };
        clients::put_value(world, store, "2/0", value, &mut world.rng()).await?;
        grow(world, store).await?;
        arm();
        finish(store, |status| {
            status.rebalancing.bytes_moved > 0
                || status.disks.iter().any(|disk| disk.state == DiskState::Failed)
        })
        .await
    });
}
