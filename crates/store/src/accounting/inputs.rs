//! The model's inputs, each with where it came from.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use rand::Rng;
use stripewise_model::Inputs;
use tokio::time::Instant;

use crate::catalog::keys;
use crate::catalog::state::Stored;
use crate::disk::attached::Attached;
use crate::disk::table::Members;
use crate::disk::watch;
use crate::placement::pattern::Shape;
use crate::placement::room::Claim;
use crate::pool::Pool;
use crate::{Error, Input, ModelInputs, Source};

/// Near the rate that Backblaze publishes for its fleet.
const FAILURES_A_YEAR: f64 = 0.014;
/// The rate that makers state for their better hard disks.
const UNREADABLE_BIT_RATE: f64 = 1e-15;
const REPLACEMENT_WAIT: Duration = Duration::from_secs(3 * 24 * 3600);
/// Used only if not even a probe could be written.
const ASSUMED_BYTES_PER_SECOND: f64 = 10e6;
const SHORTEST_TIMING: f64 = 1e-3;

fn input(value: f64, source: Source) -> Input {
    Input { value, source }
}

fn set_or(set: Option<f64>, otherwise: Input) -> Input {
    set.map_or(otherwise, |value| input(value, Source::Set))
}

pub(super) fn gather(pool: &Pool, members: &Members, stored: &[Stored]) -> (ModelInputs, Inputs) {
    let (options, seconds) = (&pool.options, |duration: Duration| duration.as_secs_f64());
    let set = &options.reliability;
    let fullest = members
        .values()
        .map(|member| pool.room(member).used_bytes + pool.journal.bytes_on(member.id))
        .max()
        .unwrap_or(0);
    let detection_seconds = input(seconds(watch::PERIOD + options.disk_timeout), Source::Computed);
    let repair_bytes_per_second = speed(pool, stored);
    let replacement_wait_seconds = match has_spare_room(pool, stored, fullest) {
        true => input(0.0, Source::Computed),
        false => set_or(
            set.replacement_wait.map(seconds),
            input(seconds(REPLACEMENT_WAIT), Source::Assumed),
        ),
    };
    let repair_seconds = detection_seconds.value
        + seconds(options.repair_grace)
        + fullest as f64 / repair_bytes_per_second.value
        + replacement_wait_seconds.value;
    let reported = ModelInputs {
        disk_mttf_seconds: set_or(
            set.disk_mttf.map(seconds),
            input(seconds(super::YEAR) / FAILURES_A_YEAR, Source::Assumed),
        ),
        repair_time_seconds: set_or(
            set.repair_time.map(seconds),
            input(repair_seconds, Source::Computed),
        ),
        detection_seconds,
        grace_seconds: input(seconds(options.repair_grace), Source::Set),
        rebuild_bytes: input(fullest as f64, Source::Measured),
        repair_bytes_per_second,
        replacement_wait_seconds,
        unreadable_bit_rate: set_or(
            set.unreadable_bit_rate,
            input(UNREADABLE_BIT_RATE, Source::Assumed),
        ),
    };
    let duration = |input: Input| Duration::try_from_secs_f64(input.value).unwrap_or(Duration::MAX);
    let mut inputs =
        Inputs::new(duration(reported.disk_mttf_seconds), duration(reported.repair_time_seconds));
    (inputs.unreadable_bit_rate, inputs.bytes_per_disk) =
        (reported.unreadable_bit_rate.value, fullest);
    (reported, inputs)
}

fn speed(pool: &Pool, stored: &[Stored]) -> Input {
    let (speed, widest_class) = {
        let state = pool.catalog.state();
        (state.speed, state.classes.values().map(|class| class.code.k()).max())
    };
    let limit = Some(pool.options.repair_rate.as_u64() as f64)
        .filter(|&rate| rate > 0.0)
        .unwrap_or(f64::MAX);
    if speed.rebuilt_bytes > 0.0 {
        // Urgent rebuilds ignore the limit, but the one after a first death does not.
        return input(
            limit.min(speed.rebuilt_bytes / speed.rebuild_seconds.max(SHORTEST_TIMING)),
            Source::Measured,
        );
    }
    if speed.probed_bytes_per_second <= 0.0 {
        return input(limit.min(ASSUMED_BYTES_PER_SECOND), Source::Assumed);
    }
    // As if the reads for each rebuilt byte, and its write, took turns on the slowest disk.
    let reads =
        stored.iter().map(|stored| stored.extent.code.k()).chain(widest_class).max().unwrap_or(1);
    input(limit.min(speed.probed_bytes_per_second / (reads + 1) as f64), Source::Probed)
}

/// Whether the fragments of any one more disk would have somewhere to go.
fn has_spare_room(pool: &Pool, stored: &[Stored], fullest_bytes: u64) -> bool {
    let mut free: Vec<u64> =
        pool.candidates(Claim::Upkeep).iter().map(|disk| disk.free_bytes).collect();
    free.sort_unstable();
    free.pop();
    let (codes, mut needs): (_, BTreeSet<_>) = {
        let state = pool.catalog.state();
        let classes = state.classes.values().filter(|_| stored.is_empty());
        (state.codes.clone(), classes.map(|class| (class.row.code, class.row.tolerance)).collect())
    };
    needs.extend(stored.iter().map(|stored| (stored.extent.row.code, stored.extent.row.tolerance)));
    // A disk without room for its share is not counted, since it could not be the spare.
    let disks = free.iter().filter(|&&bytes| bytes >= fullest_bytes / free.len() as u64).count();
    free.iter().sum::<u64>() >= fullest_bytes
        && needs.into_iter().all(|(id, tolerance)| {
            disks >= codes[&id].n()
                || pool.patterns.get(id, &codes[&id], Shape { disks, tolerance }).is_some()
        })
}

/// Times a synced write on every disk at once, unless the pool has a speed on record.
pub(crate) async fn probe_speed(pool: &Pool) -> Result<(), Error> {
    if pool.catalog.state().speed.probed_bytes_per_second > 0.0 {
        return Ok(());
    }
    let mut noise = vec![0; pool.environment.speed_probe_bytes];
    pool.environment.rng().fill_bytes(&mut noise);
    let noise = Bytes::from(noise);
    let time = async |disk: &Arc<Attached>| {
        let started = Instant::now();
        let written = disk
            .put(watch::TEST_FILE, noise.clone(), &pool.meters.probe)
            .await
            .map(|_| started.elapsed());
        disk.remove(watch::TEST_FILE).await.and(written).ok()
    };
    let members = pool.disks.members();
    let roomy: Vec<_> = members
        .values()
        .filter_map(|member| member.online())
        .filter(|disk| disk.space().available_bytes > 16 * noise.len() as u64)
        .collect();
    let Some(slowest) = join_all(roomy.into_iter().map(time)).await.into_iter().flatten().max()
    else {
        return Ok(());
    };
    let probed_bytes_per_second = noise.len() as f64 / slowest.as_secs_f64().max(SHORTEST_TIMING);
    let record = pool.catalog.commit(move |txn| {
        let speed = txn.get(&keys::speed())?.unwrap_or_default();
        txn.put(
            &keys::speed(),
            &crate::catalog::rows::SpeedRow { probed_bytes_per_second, ..speed },
        );
        Ok(())
    });
    record.await
}
