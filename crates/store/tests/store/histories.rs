//! Disks and indexes that were restored from images, or swapped with those of a copy of the pool.

use std::fs;
use std::path::{Path, PathBuf};

use stripewise_store::*;

use crate::faulty::{Call, Fault};
use crate::harness::*;

pub(crate) fn copy_tree(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy_tree(&entry.path(), &to.join(entry.file_name())),
            false => _ = fs::copy(entry.path(), to.join(entry.file_name())).unwrap(),
        }
    }
}

impl Pool {
    /// Its disks as they are now, at other paths and with no index.
    pub(crate) fn image(&self) -> Self {
        let mut image = Self::new("rs:2+1", self.options.disks.len());
        (image.options.classes, image.options.repair_grace) =
            (self.options.classes.clone(), self.options.repair_grace);
        (0..self.options.disks.len()).for_each(|disk| image.take(self, disk));
        image
    }

    /// Puts a copy of the other pool's disk in the place of this one's.
    pub(crate) fn take(&self, other: &Self, disk: usize) {
        copy_tree(&other.disk(disk), &self.disk(disk));
    }

    /// The disks that hold the newest segment of the journal, and then the others.
    pub(crate) fn holders(&self) -> (Vec<usize>, Vec<usize>) {
        let made = |path: &PathBuf| path.metadata().unwrap().modified().unwrap();
        let newest = self.all_files("journal/segment").into_iter().max_by_key(made).unwrap();
        let name = Path::new("journal").join(newest.file_name().unwrap());
        (0..self.options.disks.len()).partition(|&disk| self.disk(disk).join(&name).exists())
    }

    /// Whether `witness` has noted the last commit in `holder`'s copy of the only segment.
    fn has_noted(&self, witness: usize, holder: usize) -> bool {
        let (note, segment) =
            (self.disk(witness).join("journal/reached"), self.files(holder, "journal/segment"));
        let end = used_length(&segment[0]);
        segment.len() == 1
            && fs::read(note).is_ok_and(|note| note.get(20..) == Some(&end.to_le_bytes()))
    }

    pub(crate) fn shown(&self, disk: usize) -> String {
        self.disk(disk).display().to_string()
    }
}

fn set_aside(status: &Status) -> Vec<&str> {
    status.set_aside.iter().map(|it| &it.path[..]).collect()
}

/// A stopped pool with the key `changed`, and a copy of it that has been started `starts` times and
/// has overwritten that key.
async fn forked(code: &str, disks: usize, starts: usize) -> (Pool, Pool) {
    let pool = Pool::new(code, disks).patient();
    let store = pool.open().await;
    put(&store, "changed", 10).await.unwrap();
    store.close().await;
    let copy = pool.image();
    for _ in 0..starts {
        let store = copy.open().await;
        put(&store, "changed", 99).await.unwrap();
        store.close().await;
    }
    (pool, copy)
}

/// Opens the pool once more, and returns all that it then holds.
async fn go_on(pool: &Pool) -> Objects {
    let store = pool.open().await;
    let mut objects = Objects::put(&store, "later", [3_000; 20]).await;
    put(&store, "changed", 20).await.unwrap();
    objects.0.insert("changed".into(), 20);
    store.close().await;
    objects
}

async fn serves_nothing(store: &Store, words: &str) -> Status {
    let refused = get(store, "changed").await;
    assert!(matches!(&refused, Err(Error::Unavailable(why)) if why.contains(words)), "{refused:?}");
    assert!(put(store, "new", 1).await.is_err());
    assert_ne!(store.status().health, Health::Healthy);
    store.status()
}

#[tokio::test]
async fn disk_of_a_copy_is_named_and_left_untouched_whichever_was_started_more_often() {
    for (starts, is_holder, has_index) in
        [(2, true, true), (2, true, false), (1, true, false), (1, false, true), (12, false, false)]
    {
        let (pool, copy) = forked("rs:4+2", 6, starts).await;
        let objects = go_on(&pool).await;
        let (holders, others) = pool.holders();
        let (odd, own) = (if is_holder { holders[0] } else { others[0] }, pool.image());
        pool.take(&copy, odd);
        if !has_index {
            pool.delete_index();
        }
        let before = contents(&pool.disk(odd));

        let store = pool.open().await;
        objects.verify(&store).await;
        put(&store, "new", 400_000).await.unwrap();
        let status = scrub(&store).await;
        assert_eq!(
            (set_aside(&status), status.health),
            (vec![&*pool.shown(odd)], Health::Degraded)
        );
        assert!(status.warnings.iter().any(|it| it.contains(&pool.shown(odd))));
        let added = store.add_disk(DiskOptions::new(pool.disk(odd))).await;
        assert!(matches!(added, Err(Error::Invalid(why)) if why.contains("another history")));
        assert!(contents(&pool.disk(odd)) == before);

        pool.unplug(&[odd]);
        fs::rename(own.disk(odd), pool.disk(odd)).unwrap();
        assert!(healthy_on(&store, 6).await.set_aside.is_empty());
        objects.verify(&store).await;
    }
}

#[tokio::test]
async fn disk_of_a_copy_does_not_pass_for_the_newest_of_a_pool_that_stood_still() {
    let (pool, copy) = forked("rs:4+2", 6, 2).await;
    let odd = copy.holders().0[0];
    pool.take(&copy, odd);
    pool.delete_index();
    let store = pool.open().await;
    assert_eq!(get(&store, "changed").await.unwrap(), content("changed", 10));
    assert_eq!(set_aside(&store.status()), [pool.shown(odd)]);
}

#[tokio::test]
async fn disk_of_a_copy_that_is_plugged_in_later_is_taken_only_once_it_is_failed() {
    let (pool, copy) = forked("rs:4+2", 6, 3).await;
    let objects = go_on(&pool).await;
    let (store, before) = (pool.open().await, copy.files(2, ""));
    pool.unplug(&[2]);
    fs::rename(copy.disk(2), pool.disk(2)).unwrap();
    until(&store, "the verdict", |status| set_aside(status) == [pool.shown(2)]).await;
    scrub(&store).await;
    assert_eq!(pool.files(2, "").len(), before.len());

    store.fail_disk(&pool.shown(2), false).await.unwrap();
    store.add_disk(DiskOptions::new(pool.disk(2))).await.unwrap();
    healthy_on(&store, 6).await;
    store.close().await;
    pool.delete_index();
    let store = pool.open().await;
    assert!(healthy_on(&store, 6).await.set_aside.is_empty());
    objects.verify(&store).await;
}

#[tokio::test]
async fn older_image_of_a_disk_is_only_stale_however_much_has_happened_since() {
    let (pool, image) = forked("rs:4+2", 6, 0).await;
    for _ in 0..12 {
        pool.open().await.close().await;
    }
    let objects = go_on(&pool).await;
    pool.holders().0[..2].iter().for_each(|&disk| pool.take(&image, disk));
    pool.delete_index();
    let store = pool.open().await;
    objects.verify(&store).await;
    assert!(healthy_on(&store, 6).await.set_aside.is_empty());
}

#[tokio::test]
async fn even_split_serves_and_changes_nothing_until_the_operator_chooses() {
    for (choice, length) in [(0, 20), (3, 99)] {
        let (pool, copy) = forked("mirror:4", 4, 1).await;
        go_on(&pool).await;
        [2, 3].into_iter().for_each(|disk| pool.take(&copy, disk));
        pool.delete_index();
        let disks = || Vec::from_iter((0..4).map(|disk| contents(&pool.disk(disk))));
        let before = disks();

        let store = pool.open().await;
        let mut sides = serves_nothing(&store, "stripewise history choose").await.histories;
        sides.sort_by_key(|side| side.name.clone());
        assert_eq!(
            Vec::from_iter(sides.iter().map(|side| side.disks.clone())),
            [[0, 1], [2, 3]].map(|side| side.map(|disk| pool.shown(disk)))
        );
        assert!(matches!(store.choose_history("other").await, Err(Error::Invalid(_))));
        assert!(disks() == before);

        store.choose_history(&pool.shown(choice)).await.unwrap();
        assert_eq!(get(&store, "changed").await.unwrap(), content("changed", length));
        put(&store, "new", 5).await.unwrap();
        store.close().await;
        pool.delete_index();
        let store = pool.open().await;
        assert_eq!(get(&store, "new").await.unwrap(), content("new", 5));
        assert_eq!((store.status().set_aside.len(), store.status().histories.len()), (2, 0));
        assert!(disks()[3 - choice] == before[3 - choice]);
    }
}

#[tokio::test]
async fn most_disks_are_not_believed_if_that_many_could_be_copies() {
    let (pool, copy) = forked("mirror:3", 3, 1).await;
    go_on(&pool).await;
    [1, 2].into_iter().for_each(|disk| pool.take(&copy, disk));
    for _ in ["with the index", "without it"] {
        let store = pool.open().await;
        assert_eq!(serves_nothing(&store, "different histories").await.histories.len(), 2);
        store.close().await;
        pool.delete_index();
    }
}

/// An `rs:2+1` pool of six as a kill leaves it, with one holder of the journal set back to an image
/// and the other, which is returned, unplugged.
async fn with_one_holder_set_back_and_one_away() -> (Pool, Objects, usize) {
    let running = Pool::new("rs:2+1", 6).patient();
    let store = running.open().await;
    put(&store, "changed", 10).await.unwrap();
    healthy_on(&store, 6).await;
    between_turns(&store).await;
    let ((holders, others), image) = (running.holders(), running.image());
    put(&store, "changed", 20).await.unwrap();
    let mut objects = Objects::put(&store, "later", [30; 5]).await;
    objects.0.insert("changed".into(), 20);
    until(&store, "the witnesses", |_| running.has_noted(others[0], holders[0])).await;
    between_turns(&store).await;
    let pool = running.image();
    // Dropped, not closed, so that the index is not marked as ending where the journal does.
    drop(store);
    let index = || {
        copy_tree(&running.path("index"), &pool.path("index"));
        let database = sled::open(pool.path("index/db-0")).ok()?;
        database.get("obucket\0later004").ok()?
    };
    while index().is_none() {
        tokio::task::yield_now().await;
    }
    fs::remove_file(pool.path("index/disks")).unwrap();
    pool.take(&image, holders[0]);
    pool.unplug(&holders[1..]);
    (pool, objects, holders[1])
}

#[tokio::test]
async fn holder_that_was_set_back_is_not_believed_while_the_other_is_away() {
    for has_index in [true, false] {
        let (pool, objects, away) = with_one_holder_set_back_and_one_away().await;
        if !has_index {
            pool.delete_index();
        }
        let store = pool.open().await;
        serves_nothing(&store, "Bring back").await;
        pool.plug(&[away]);
        assert!(healthy_on(&store, 6).await.set_aside.is_empty());
        objects.verify(&store).await;
    }
}

#[tokio::test]
async fn index_can_be_chosen_if_the_holder_with_the_rest_is_dead() {
    let (pool, _, away) = with_one_holder_set_back_and_one_away().await;
    let store = pool.open().await;
    // Giving up the disk does not give up the index.
    assert!(store.fail_disk(&away.to_string(), true).await.is_err());
    assert!(store.status().histories.iter().any(|it| it.name == "index" && it.has_index));
    store.choose_history("index").await.unwrap();
    store.close().await;
    pool.delete_index();
    let store = pool.open().await;
    assert_eq!(store.object(BUCKET, "later004").await.unwrap().size, 30);
    put(&store, "new", 5).await.unwrap();
}

#[tokio::test]
async fn holder_that_has_no_more_than_the_chosen_index_is_taken_back() {
    let (pool, objects, away) = with_one_holder_set_back_and_one_away().await;
    let store = pool.open().await;
    store.choose_history("index").await.unwrap();
    pool.plug(&[away]);
    assert!(healthy_on(&store, 6).await.set_aside.is_empty());
    objects.verify(&store).await;
}

#[tokio::test]
async fn choice_that_fails_is_withdrawn_and_retires_no_disk() {
    let (pool, copy) = forked("rs:4+2", 6, 1).await;
    let objects = go_on(&pool).await;
    let (odd, own) = (copy.holders().1, pool.image());
    odd.iter().for_each(|&disk| pool.take(&copy, disk));
    pool.delete_index();
    let store = pool.open().await;
    assert!(store.choose_history(&pool.shown(odd[0])).await.is_err());
    assert_eq!(store.status().histories.len(), 2);
    pool.unplug(&odd);
    odd.iter().for_each(|&disk| fs::rename(own.disk(disk), pool.disk(disk)).unwrap());
    healthy_on(&store, 6).await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn disk_of_a_copy_is_set_aside_even_if_its_manifest_is_damaged_and_counts_as_lost() {
    let (pool, copy) = forked("rs:4+2", 6, 2).await;
    go_on(&pool).await;
    let odd = copy.holders().1[0];
    pool.take(&copy, odd);
    flip(&pool.files(odd, "journal/manifest")[0], 40);
    let store = pool.open().await;
    assert_eq!(set_aside(&store.status()), [pool.shown(odd)]);
    pool.unplug(&[(odd + 1) % 6, (odd + 2) % 6]);
    until(&store, "the loss", |status| status.objects_unreadable > 0).await;
}

#[tokio::test]
async fn holder_that_withholds_its_copy_of_the_journal_is_replaced() {
    let pool = Pool::new("rs:4+2", 7).patient();
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    let holders = pool.holders().0;
    let bad = holders[0];
    pool.faults.set(move |disk, call, file| {
        (disk == bad && call == Call::Read && file.contains("segment")).then_some(Fault::Error)
    });
    scrub(&store).await;
    until(&store, "another holder", |status| {
        status.health == Health::Healthy && pool.files(bad, "journal/segment").is_empty()
    })
    .await;
    store.close().await;
    pool.unplug(&holders[1..]);
    pool.delete_index();
    objects.verify(&pool.open().await).await;
}

#[tokio::test]
async fn holder_with_commits_that_the_pool_went_on_without_is_set_aside() {
    let (pool, _, away) = with_one_holder_set_back_and_one_away().await;
    let store = pool.open().await;
    store.choose_history(&store.status().histories[0].name).await.unwrap();
    assert_eq!(store.object(BUCKET, "later004").await, Err(Error::NoSuchKey));
    pool.plug(&[away]);
    let index = pool.path("index/set-aside-0").display().to_string();
    until(&store, "the verdict", |status| set_aside(status) == [&pool.shown(away), &index]).await;
}

#[tokio::test]
async fn whole_pool_that_was_set_back_or_swapped_waits_for_the_operator() {
    for (starts, length) in [(0, 10), (2, 99)] {
        let (pool, copy) = forked("rs:2+1", 3, starts).await;
        go_on(&pool).await;
        (0..3).for_each(|disk| pool.take(&copy, disk));
        let before = contents(&pool.disk(0));
        for _ in 0..2 {
            let store = pool.open().await;
            assert_eq!(serves_nothing(&store, "the index").await.histories.len(), 1);
            store.close().await;
        }
        assert!(contents(&pool.disk(0)) == before);

        let store = pool.open().await;
        store.choose_history(&pool.shown(1)).await.unwrap();
        assert_eq!(get(&store, "changed").await.unwrap(), content("changed", length));
        assert_eq!(healthy_on(&store, 3).await.set_aside.len(), 1);
        assert!(pool.path("index/set-aside-0/db").exists());
    }
}

#[tokio::test]
async fn index_of_a_copy_that_ran_elsewhere_is_set_aside() {
    let (pool, copy) = forked("rs:2+1", 3, 2).await;
    let objects = go_on(&pool).await;
    copy_tree(&copy.path("index"), &pool.path("index"));
    for _ in 0..2 {
        let store = pool.open().await;
        objects.verify(&store).await;
        let status = healthy_on(&store, 3).await;
        assert_eq!(set_aside(&status), [pool.path("index/set-aside-0").display().to_string()]);
        store.close().await;
    }
}

#[tokio::test]
async fn disk_of_another_pool_is_named_and_left_untouched() {
    let ((pool, _), (other, _)) = (forked("rs:4+2", 6, 0).await, forked("rs:4+2", 6, 0).await);
    let objects = go_on(&pool).await;
    pool.take(&other, 0);
    let before = contents(&pool.disk(0));
    for _ in ["with the index", "without it"] {
        let store = pool.open().await;
        objects.verify(&store).await;
        let mut warnings = scrub(&store).await.warnings;
        warnings.retain(|warning| warning.contains("another pool"));
        assert!(warnings.len() == 1 && warnings[0].contains(&pool.shown(0)), "{warnings:?}");
        store.close().await;
        pool.delete_index();
    }
    assert!(contents(&pool.disk(0)) == before);

    [1, 2].into_iter().for_each(|disk| pool.take(&other, disk));
    assert!(pool.refusal().await.contains("none has most of them"));
}

#[tokio::test]
async fn disk_that_is_one_commit_ahead_of_a_copy_does_not_pass_for_its_ancestor() {
    let running = Pool::new("mirror:3", 3).patient();
    let store = running.open().await;
    put(&store, "changed", 10).await.unwrap();
    healthy_on(&store, 3).await;
    let is_noted = |_: &Status| running.has_noted(2, 2);
    until(&store, "the note", is_noted).await;
    between_turns(&store).await;
    let copy = running.image();
    delete(&store, "changed").await;
    until(&store, "the note", is_noted).await;
    between_turns(&store).await;
    let pool = running.image();
    copy.open().await.close().await;
    [0, 1].into_iter().for_each(|disk| pool.take(&copy, disk));

    let store = pool.open().await;
    assert_eq!(serves_nothing(&store, "different histories").await.histories.len(), 2);
    store.choose_history(&pool.shown(2)).await.unwrap();
    assert_eq!(get(&store, "changed").await, Err(Error::NoSuchKey));
}

#[tokio::test]
async fn disk_that_returns_with_an_unreadable_journal_directory_is_still_read() {
    let pool = Pool::new("rs:2+1", 3).patient();
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    pool.unplug(&[2]);
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    fs::remove_dir_all(pool.path("away2/journal")).unwrap();
    fs::write(pool.path("away2/journal"), "").unwrap();
    pool.plug(&[2]);
    let says_why = |status: &Status| status.disks[2].detail.iter().any(|it| it.contains("journal"));
    until(&store, "the return", says_why).await;
    pool.files(0, "extents/").iter().for_each(|file| fs::remove_file(file).unwrap());
    objects.verify(&store).await;
}

#[tokio::test]
async fn disk_of_another_pool_is_not_opened_in_place_of_a_pool_that_is_not_mounted_yet() {
    let ((pool, _), (other, _)) = (forked("rs:2+1", 3, 0).await, forked("rs:2+1", 3, 0).await);
    pool.take(&other, 0);
    pool.unplug(&[1, 2]);
    assert!(pool.refusal().await.contains("mount the disks"));
}

#[tokio::test]
async fn disk_of_a_copy_does_not_outvote_disks_that_joined_after_the_copy_was_made() {
    let (pool, copy) = forked("mirror:3", 3, 1).await;
    let store = pool.open().await;
    for disk in [0, 1] {
        fs::remove_dir_all(pool.disk(disk)).unwrap();
        store.fail_disk(&disk.to_string(), false).await.unwrap();
        fs::create_dir(pool.disk(disk)).unwrap();
        store.add_disk(DiskOptions::new(pool.disk(disk))).await.unwrap();
        healthy_on(&store, 3).await;
    }
    store.close().await;
    pool.take(&copy, 2);
    pool.delete_index();
    let store = pool.open().await;
    serves_nothing(&store, "different histories").await;
    store.choose_history(&pool.shown(0)).await.unwrap();
    assert_eq!(get(&store, "changed").await.unwrap(), content("changed", 10));
}

#[tokio::test]
async fn restored_disk_is_not_served_while_a_sound_one_cannot_be_asked() {
    let (pool, image) = forked("mirror:3", 3, 0).await;
    let objects = go_on(&pool).await;
    pool.take(&image, 0);
    pool.unplug(&[1]);
    pool.delete_index();
    pool.faults.set(|disk, _, file| {
        (disk == 2 && file.starts_with("journal/")).then_some(Fault::Shortage)
    });
    let store = pool.open().await;
    serves_nothing(&store, "file descriptors").await;
    pool.faults.end();
    until(&store, "the journal", |status| status.read_only.is_none()).await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn most_disks_are_not_believed_for_an_index_that_was_set_back_with_them() {
    let (pool, image) = forked("mirror:3", 3, 0).await;
    copy_tree(&pool.path("index"), &image.path("index"));
    let objects = go_on(&pool).await;
    [0, 1].into_iter().for_each(|disk| pool.take(&image, disk));
    copy_tree(&image.path("index"), &pool.path("index"));
    let store = pool.open().await;
    serves_nothing(&store, "different histories").await;
    store.choose_history(&pool.shown(2)).await.unwrap();
    healthy_on(&store, 3).await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn disk_that_was_added_online_is_found_when_the_manifest_that_names_it_comes_late() {
    let (pool, image) = forked("rs:2+1", 3, 0).await;
    let store = pool.open().await;
    fs::create_dir(pool.disk(3)).unwrap();
    store.add_disk(DiskOptions::new(pool.disk(3))).await.unwrap();
    let objects = Objects::assorted(&store, "").await;
    store.close().await;
    pool.take(&image, 0);
    pool.unplug(&[1, 2]);
    let store = pool.open().await;
    assert_eq!(store.status().disks.len(), 3);
    pool.plug(&[1, 2]);
    healthy_on(&store, 4).await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn choice_stands_when_another_disk_of_that_history_begins_to_show_its_manifest() {
    let (pool, copy) = forked("rs:2+1", 3, 0).await;
    go_on(&pool).await;
    (0..3).for_each(|disk| pool.take(&copy, disk));
    pool.faults.set(|disk, call, file| {
        (disk == 0 && call == Call::Read && file.contains("manifest")).then_some(Fault::Error)
    });
    let store = pool.open().await;
    assert_eq!(serves_nothing(&store, "the index").await.histories[0].name, pool.shown(1));
    pool.faults.end();
    store.choose_history(&pool.shown(1)).await.unwrap();
    assert_eq!(get(&store, "changed").await.unwrap(), content("changed", 10));
}
