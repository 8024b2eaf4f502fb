//! One life: a pool is filled, and then kept by an operator who replaces dead disks, until the store
//! says that data is lost.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stripewise_store::environment::{Clock, Environment};
use stripewise_store::{
    Attributes, DEFAULT_CLASS, DiskState, DiskStatus, Error, Health, Precondition, Status, Store,
};
use tokio::time::{Instant, advance, sleep};

use super::LifeTest;
use super::deaths::{Deaths, ailing_report};
use super::drives::{Machine, NOTICE};
use super::rack::Rack;

const BUCKET: &str = "life";
const KEY: &str = "object";
const STEP: Duration = Duration::from_millis(100);
/// With no call for this long, the store has nothing to do, unless it means to try again later.
const QUIET: Duration = Duration::from_millis(1200);
const RETRY: Duration = Duration::from_secs(6);
/// The model is run about once for this many deaths.
const DEATHS_A_PREDICTION: u32 = 12;
/// A test that needs more deaths than this, at some milliseconds each, is refused.
const MOST_DEATHS: f64 = 5e6;

#[derive(Default)]
pub(super) struct Life {
    pub(super) hours: f64,
    pub(super) deaths: u64,
    /// The predicted rates of loss, and the reported repair time, each summed over the hours.
    pub(super) predicted_losses: f64,
    pub(super) burst_losses: f64,
    pub(super) repair_hours_by_hours: f64,
}

pub(super) fn live(test: &LifeTest, number: u64) -> Result<Life, String> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    let mut rng = ChaCha8Rng::seed_from_u64(test.seed);
    rng.set_stream(number);
    let life = async { Trial::open(test, rng).await?.run().await };
    runtime.map_err(|error| error.to_string())?.block_on(life)
}

struct Trial<'a> {
    test: &'a LifeTest,
    machine: Machine,
    store: Store,
    model_interval: Duration,
    /// When each dead disk is to be replaced, and when a grace period ends.
    replacements: BTreeSet<(Instant, usize)>,
    alarms: BTreeSet<Instant>,
    life: Life,
    counted_until: Instant,
}

impl<'a> Trial<'a> {
    async fn open(test: &'a LifeTest, mut rng: ChaCha8Rng) -> Result<Self, String> {
        // An ailing disk changes the prediction at once, and is gone long before the next would be made.
        let usual = test.disk_mttf / test.disks as u32 * DEATHS_A_PREDICTION;
        let (seed, model_interval) = (rng.random(), if test.ailing > 0.0 { STEP } else { usual });
        let machine = Machine::new(Rack::new(test, Deaths::new(test, rng)));
        let mut environment =
            Environment::simulated(Arc::new(machine.clone()), Arc::new(machine.clone()), seed);
        (environment.speed_probe_bytes, environment.journal_segment_bytes) = (512, 16 << 10);
        // The one object stands for large ones, however small its extents are.
        environment.max_packed_bytes = 0;
        (environment.model_interval, environment.notices_pauses) = (model_interval, false);
        let store =
            Store::open_in(test.options(), environment).await.map_err(|error| error.to_string())?;
        let (replacements, alarms, life) = Default::default();
        Ok(Self {
            test,
            machine,
            store,
            model_interval,
            replacements,
            alarms,
            life,
            counted_until: Instant::now(),
        })
    }

    /// Stores one object that takes up the wanted number of extents.
    async fn fill(&self) -> Result<(), Error> {
        self.store.create_bucket(BUCKET).await?;
        let mut writer = self.store.writer(DEFAULT_CLASS).await?;
        writer.write(Bytes::from(vec![1; self.test.extents * self.test.extent_bytes()])).await?;
        writer.finish_object(BUCKET, KEY, Attributes::default(), Precondition::None).await.map(drop)
    }

    async fn run(mut self) -> Result<Life, String> {
        self.fill().await.map_err(|error| format!("the pool could not be filled: {error}"))?;
        let status = self.store.status();
        let fullest = status.disks.iter().max_by_key(|disk| disk.used_bytes);
        let fullest = fullest.and_then(|disk| self.machine.bay_at(disk.path.as_ref()));
        let stored_bytes: u64 = status.disks.iter().map(|disk| disk.used_bytes).sum();
        {
            let mut rack = self.machine.rack.lock();
            rack.seconds_per_byte =
                self.test.rebuild_time.as_secs_f64() * self.test.disks as f64 / stored_bytes as f64;
            // One repair before the clock starts lets the store measure its speed.
            rack.kill(fullest.ok_or("the pool has no disks")?);
        }
        if self.keep().await? {
            return Err("the pool lost data with its first disk".into());
        }
        advance(self.model_interval.max(Duration::from_hours(1))).await;
        sleep(QUIET).await;

        let mttdl_seconds = self.store.status().durability.mttdl_repaired_seconds;
        let deaths = mttdl_seconds / self.test.disk_mttf.as_secs_f64()
            * (self.test.disks as u64 * self.test.losses) as f64;
        if deaths > MOST_DEATHS {
            return Err(format!(
                "this test would take about {deaths:.0e} disk deaths, and the limit is {MOST_DEATHS:.0e}: shorten the disks' lives, or ask for fewer losses"
            ));
        }
        self.machine.rack.lock().make_mortal(self.test.bad_sectors_per_byte_second());
        (self.life, self.counted_until) = (Life::default(), Instant::now());
        self.keep().await?;
        Ok(self.life)
    }

    /// Runs until data is lost, which gives true, or nothing more is going to happen.
    async fn keep(&mut self) -> Result<bool, String> {
        let (mut calls, mut quiet_since, mut retried) = (0, Instant::now(), false);
        loop {
            let (last_death, calls_now) = self.note_deaths()?;
            if last_death.is_some_and(|at| at.elapsed() <= NOTICE + STEP) {
                if self.is_lost(&self.store.status()).await? {
                    return Ok(true);
                }
                // Nothing is skipped, and no disk replaced, until the store has seen what happened.
                (quiet_since, retried) = (Instant::now(), false);
            } else if self.replacements.first().is_some_and(|(at, _)| *at <= Instant::now()) {
                self.replace().await?;
                (quiet_since, retried) = (Instant::now(), false);
            } else if let Some(bay) = self.take_ailing() {
                self.report_ailing(bay).await;
                (quiet_since, retried) = (Instant::now(), false);
            } else if calls_now != calls {
                (calls, quiet_since, retried) = (calls_now, Instant::now(), false);
            } else if quiet_since.elapsed() >= QUIET {
                self.alarms.retain(|&at| at > Instant::now());
                let status = self.store.status();
                // A rebuild may have met a bad sector.
                if self.is_lost(&status).await? {
                    return Ok(true);
                }
                let is_whole = status.health == Health::Healthy;
                let events = [
                    self.next_scrub(&status),
                    self.machine.rack.lock().next_event(),
                    self.replacements.first().map(|(at, _)| *at),
                    self.alarms.first().copied().filter(|_| !is_whole),
                    (!is_whole && !retried).then(|| Instant::now() + RETRY),
                ];
                let Some(next) = events.into_iter().flatten().min() else {
                    return is_whole
                        .then_some(false)
                        .ok_or("the pool did not repair itself".into());
                };
                advance(next.saturating_duration_since(Instant::now())).await;
                (quiet_since, retried) = (Instant::now(), true);
                continue;
            }
            sleep(STEP).await;
        }
    }

    /// Scrubs alone must not keep the repair before a life from ending.
    fn next_scrub(&self, status: &Status) -> Option<Instant> {
        self.machine.rack.lock().next_death()?;
        let due = Duration::from_secs(status.scrub.due_unix_seconds? + 1);
        Some(Instant::now() + due.saturating_sub(self.machine.now()))
    }

    /// Returns the time of the last death, and the count of calls.
    fn note_deaths(&mut self) -> Result<(Option<Instant>, u64), String> {
        let machine = self.machine.clone();
        let mut rack = machine.rack.lock();
        rack.bury();
        for (bay, at) in rack.dead.drain(..) {
            self.count_until(at);
            self.life.deaths += 1;
            self.replacements.insert((at + self.test.replacement_wait, bay));
            self.alarms.insert(Instant::now() + NOTICE + self.test.grace());
        }
        if self.life.deaths as f64 > MOST_DEATHS {
            return Err("a pool outlived the limit on disk deaths: shorten the disks' lives".into());
        }
        Ok((rack.last_death, rack.calls))
    }

    /// Adds the time since the last count, with the prediction that held in it.
    fn count_until(&mut self, at: Instant) {
        let (status, seconds) =
            (self.store.status(), at.saturating_duration_since(self.counted_until).as_secs_f64());
        let hours = seconds / 3600.0;
        self.life.hours += hours;
        self.life.predicted_losses += seconds / status.durability.mttdl_repaired_seconds;
        self.life.burst_losses += seconds / status.durability.mttdl_burst_seconds;
        self.life.repair_hours_by_hours += hours * status.inputs.repair_time_seconds.value / 3600.0;
        self.counted_until = self.counted_until.max(at);
    }

    fn take_ailing(&self) -> Option<usize> {
        self.machine.rack.lock().take_ailing()
    }

    async fn report_ailing(&mut self, bay: usize) {
        self.count_until(Instant::now());
        let (path, status) = (&self.machine.paths[bay], self.store.status());
        let is_there = |disk: &&DiskStatus| disk.state == DiskState::Online && *path == *disk.path;
        if let Some(disk) = status.disks.iter().find(is_there) {
            // A pool that has lost its majority takes no report, as a real one would not.
            let _ = self.store.report_smart(&disk.id.to_string(), ailing_report()).await;
        }
    }

    async fn replace(&mut self) -> Result<(), String> {
        let Some((_, bay)) = self.replacements.pop_first() else { return Ok(()) };
        self.machine.rack.lock().mount(bay);
        if self.store.add_disk(self.test.disk(bay)).await.is_ok() {
            return Ok(());
        }
        // With half of its disks dead the pool has no majority, until the operator gives them up.
        for disk in self.store.status().disks.iter().filter(|disk| disk.state != DiskState::Online)
        {
            let _ = self.store.fail_disk(&disk.id.to_string(), true).await;
        }
        let deaths = self.life.deaths;
        match self.store.add_disk(self.test.disk(bay)).await {
            // Another death may be the reason. The new disk may even be the dead one.
            Err(_) if self.note_deaths().is_ok() && self.life.deaths > deaths => {
                if self.replacements.iter().all(|&(_, other)| other != bay) {
                    self.replacements.insert((Instant::now(), bay));
                }
                Ok(())
            }
            added => added.map_err(|error| format!("a new disk could not be added: {error}")),
        }
    }

    /// A loss of data must be real. The journal's would show only at the next start.
    async fn is_lost(&self, status: &Status) -> Result<bool, String> {
        if status.health != Health::Unreadable && status.journal_copies > 0 {
            return Ok(false);
        }
        let read = async {
            let reader = self.store.reader(BUCKET, KEY).await?;
            let size = reader.info().size;
            reader.read(0..size)?.try_for_each(async |_| Ok(())).await
        };
        match status.journal_copies > 0 && read.await.is_ok() {
            true => Err("the store said that data was lost, and then read it".into()),
            false => Ok(true),
        }
    }
}
