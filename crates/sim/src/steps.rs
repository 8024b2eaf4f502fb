//! Interrupts compaction, repair and a drain at every one of their writes in turn.

use std::cell::Cell;
use std::time::Duration;

use bytesize::ByteSize;
use stripewise_store::{DiskState, Health, Store};

use crate::clients::{self, BUCKET};
use crate::operator::{heal, wait_for};
use crate::setup::Setup;
use crate::world::{Check, World};

fn world() -> World {
    World::new(1, |rng| {
        let mut setup = Setup::of(&["rs:3+2"], 7, 2, rng);
        setup.live_model = false;
        setup.options.extent_size = ByteSize::kib(64);
        (setup.options.repair_grace, setup.options.scrub_interval) =
            (Duration::ZERO, Duration::ZERO);
        setup
    })
}

async fn fill(world: &World, store: &Store) -> Check {
    store.create_bucket(BUCKET).await.map_err(|error| error.to_string())?;
    let mut rng = world.rng();
    for key in clients::all_keys().take(8) {
        clients::put(world, store, &key, &mut rng).await?;
    }
    Ok(())
}

/// Runs `work` with a power cut at each step, and again with the loss of that step's disk. After
/// each, everything must be readable, and the pool must heal and then survive two more losses.
fn interrupt_everywhere(work: impl AsyncFn(&World, &Store, &dyn Fn()) -> Check) {
    for unplugs in [false, true] {
        let steps = (1..).take_while(|&step| {
            let (world, finished) = (world(), Cell::new(false));
            let arm = || {
                let mut machine = world.machine.lock();
                (machine.fuse, machine.fuse_unplugs) = (Some(step), unplugs);
            };
            let run = || {
                world.boot(None, async |store| {
                    fill(&world, store).await?;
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
                    world.verify(store).await.and(heal(&world, store).await)
                })?;
                world.destroy(2);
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
    interrupt_everywhere(async |world, store, arm| {
        for key in clients::all_keys().take(8).skip(2) {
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
    });
}

fn fullest(store: &Store) -> String {
    store.status().disks.into_iter().max_by_key(|disk| disk.used_bytes).unwrap().path
}

#[test]
fn one_complete_form_survives_each_step_of_a_drain() {
    interrupt_everywhere(async |_, store, arm| {
        let path = fullest(store);
        arm();
        store.drain_disk(&path).await.map_err(|error| error.to_string())?;
        wait_for(store, "a drain", |status| {
            status.disks.iter().all(|disk| disk.path != path || disk.used_bytes == 0)
        })
        .await
    });
}

#[test]
fn one_complete_form_survives_each_step_of_a_repair() {
    interrupt_everywhere(async |world, store, arm| {
        let path = fullest(store);
        for bay in
            world.bays.borrow_mut().iter_mut().filter(|bay| bay.path.as_os_str() == path.as_str())
        {
            bay.unplug(&mut world.machine.lock());
        }
        arm();
        wait_for(store, "repair", |status| {
            status.health == Health::Healthy
                && status.disks.iter().any(|disk| disk.state == DiskState::Failed)
        })
        .await
    });
}
