//! Steps of the calendar, either way, while the pool runs and while it is stopped.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, UNIX_EPOCH};

use stripewise_store::environment::{Clock, Environment};
use stripewise_store::*;

use crate::harness::*;

pub(crate) const START: u64 = 1_800_000_000;
pub(crate) const DAY: u64 = 86_400;
pub(crate) const YEAR: u64 = 365 * DAY;

/// It stands still between steps.
pub(crate) struct Calendar(AtomicU64);

impl Clock for Calendar {
    fn now(&self) -> Duration {
        Duration::from_secs(self.0.load(Relaxed))
    }
}

impl Calendar {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self(AtomicU64::new(START)))
    }

    pub(crate) fn set(&self, seconds: u64) {
        self.0.store(seconds, Relaxed);
    }

    pub(crate) async fn open(self: &Arc<Self>, pool: &Pool) -> Store {
        let environment = Environment::real().unwrap().with_clock(self.clone());
        let store = Store::open_in(pool.options.clone(), environment).await.unwrap();
        let _ = store.create_bucket(BUCKET).await;
        store
    }
}

async fn write(store: &Store, key: &str) -> u64 {
    let info = put(store, key, 10).await.unwrap();
    assert_eq!(store.object(BUCKET, key).await.unwrap().modified, info.modified);
    info.modified.duration_since(UNIX_EPOCH).unwrap().as_secs()
}

#[tokio::test]
async fn time_of_a_key_never_goes_back_and_returns_to_the_calendar() {
    let (pool, calendar) = (Pool::new("rs:2+1", 3), Calendar::new());
    let store = calendar.open(&pool).await;
    calendar.set(START + 600);
    assert_eq!([write(&store, "key").await, write(&store, "key").await], [START + 600; 2]);
    calendar.set(START);
    assert_eq!([write(&store, "key").await, write(&store, "other").await], [START + 601, START]);
    let same = Attributes::new("key");
    let touched = store.touch(BUCKET, "key", &same, same.clone()).await;
    assert_eq!(touched.unwrap().modified, UNIX_EPOCH + Duration::from_secs(START + 602));
    delete(&store, "key").await;
    store.close().await;

    let store = calendar.open(&pool).await;
    let mut last = write(&store, "key").await;
    assert!(last > START + 602);
    for _ in 0..20 {
        let next = write(&store, "key").await;
        assert!(next >= last);
        last = next;
    }
    assert_eq!(last, START + 610, "a burst takes it only a little further ahead");
    calendar.set(START + 1);
    assert_eq!(write(&store, "key").await, START + 611);
    calendar.set(START + 700);
    assert_eq!(write(&store, "key").await, START + 700);
}

#[tokio::test]
async fn upload_expires_by_running_time_alone() {
    let (pool, calendar) = (Pool::new("rs:2+1", 3), Calendar::new());
    let (store, week) = (calendar.open(&pool).await, Duration::from_secs(7 * DAY));
    let upload = store.create_upload(BUCKET, "key", DEFAULT_CLASS, Attributes::default()).await;
    for seconds in [START, START + YEAR, START - YEAR, START + 2 * YEAR] {
        calendar.set(seconds);
        assert_eq!(store.abort_idle_uploads(week).await, Ok(0));
    }
    store.close().await;
    calendar.set(START + 9 * YEAR);
    let store = calendar.open(&pool).await;
    assert_eq!(store.abort_idle_uploads(week).await, Ok(0));

    // A new part starts the wait again, and a calendar that is behind does not put the end off.
    let part = writer(&store, content("part", 10)).await.unwrap();
    part.finish_part(&upload.unwrap(), 1, Attributes::default()).await.unwrap();
    calendar.set(START);
    assert_eq!(store.abort_idle_uploads(Duration::ZERO).await, Ok(0));
    assert_eq!(store.abort_idle_uploads(Duration::ZERO).await, Ok(1));
    assert!(store.list_uploads(BUCKET, &ListQuery::default()).await.unwrap().entries.is_empty());
}

/// Writes to a class with a short wait, whose cooling shows that the background work has had a look.
async fn let_background_work_look(store: &Store) -> Status {
    let cold = |status: &Status| status.classes[0].levels[1].live_bytes;
    let (before, mut writer) = (cold(&store.status()), store.writer("QUICK").await.unwrap());
    writer.write(content("key", 100)).await.unwrap();
    let key = before.to_string();
    writer.finish_object(BUCKET, &key, Attributes::default(), Precondition::None).await.unwrap();
    until(store, "cooling", |status| cold(status) > before).await;
    store.classes().await.unwrap();
    store.status()
}

#[tokio::test]
async fn steps_move_no_data_and_no_figure() {
    let (mut pool, calendar) = (Pool::new("mirror:2", 3), Calendar::new());
    let colder =
        |seconds| vec![ColderLevel::new("rs:2+1".parse().unwrap(), Duration::from_secs(seconds))];
    pool.class().colder = colder(30 * DAY);
    let mut quick = pool.class().clone();
    quick.colder = colder(1);
    pool.options.classes.insert("QUICK".into(), quick);
    let store = calendar.open(&pool).await;
    put(&store, "key", 1000).await.unwrap();
    let first = let_background_work_look(&store).await;
    let check = |status: &Status| {
        assert_eq!(status.classes[1].levels[1].live_bytes, 0, "data has cooled");
        assert!(status.inputs.disk_service_seconds.value < DAY as f64, "{:?}", status.inputs);
    };
    for seconds in [START + YEAR, START - YEAR] {
        calendar.set(seconds);
        let status = let_background_work_look(&store).await;
        check(&status);
        assert_eq!((status.scrub.passes, status.scrub.running), (0, false));
        assert_eq!(status.inputs.unreadable_bit_rate, first.inputs.unreadable_bit_rate);
        let due_in = status.scrub.due_unix_seconds.unwrap() - seconds;
        assert!((13 * DAY..15 * DAY).contains(&due_in), "{due_in}");
    }
    store.close().await;
    let store = calendar.open(&pool).await;
    assert_eq!(store.status().inputs.unreadable_bit_rate, first.inputs.unreadable_bit_rate);
    store.close().await;

    // This may be years on a shelf, which call for a scrub and earn the disks nothing.
    calendar.set(START + 3 * YEAR);
    let store = calendar.open(&pool).await;
    check(&let_background_work_look(&store).await);
    let rate = first.inputs.unreadable_bit_rate;
    until(&store, "a scrub", |now| now.scrub.passes == 1 && now.inputs.unreadable_bit_rate == rate)
        .await;
}
