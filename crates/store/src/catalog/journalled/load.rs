//! Brings the index up to the journal: by replaying what it lacks, or else by building a new one.

use std::sync::Arc;

use super::Journalled;
use crate::base::{Error, Result};
use crate::catalog::index::{FILL_ROWS, Index};
use crate::catalog::install::{Loaded, with_state};
use crate::catalog::{Mode, Numbered};
use crate::environment::{IndexError, MemoryTree};
use crate::journal::{IndexTestimony, Kinship, Manifest, Position, Recovered};

enum Failure {
    Index(IndexError),
    Journal(Error),
}

impl From<IndexError> for Failure {
    fn from(error: IndexError) -> Self {
        Self::Index(error)
    }
}

impl Journalled {
    /// Finds the journal and loads the catalog for reading. Writes nothing to the disks.
    ///
    /// Returns whether it may go on to [`resume`](Self::resume).
    pub(crate) async fn load(&self) -> bool {
        let mut known = self.catalog.usable_index();
        let is_from_elsewhere =
            self.catalog.index_dir().is_some_and(|index_dir| index_dir.served_other_disks());
        let trace = known.as_ref().and_then(|(_, index)| index.marker().trace());
        let testimony = trace.map(|trace| IndexTestimony { trace, is_from_elsewhere });
        let recovered = self.journal.recover(testimony.as_ref()).await;
        let kinship = testimony.map(|index| self.journal.manifest().kinship(&index.trace));
        let (is_foreign, is_own) =
            (kinship == Some(Kinship::Foreign), kinship.is_none_or(|it| it == Kinship::Ancestor));
        let loaded = match (&recovered, known.clone()) {
            (Recovered::Broken(reason), _) => Err(reason.clone()),
            (_, Some(index)) if self.is_index_chosen() => with_state(index).map_err(Error::from),
            // Until the choice can be recorded it may yet be taken back.
            (Recovered::Unproven(reason), _) if is_foreign => Err(reason.clone()),
            (_, Some(index)) if !is_own && !self.salvage => {
                let _ =
                    self.catalog.install(Err(IndexError::from("it was set aside").into()), true);
                known = None;
                self.catalog.set_aside(index);
                self.catch_up(None).await
            }
            (_, index) => self.catch_up(index.filter(|_| is_own)).await,
        };
        let reason = match (&loaded, recovered) {
            (Err(error), _) => Some(error.clone()),
            (_, Recovered::Newest) => None,
            (_, Recovered::Unproven(reason) | Recovered::Broken(reason)) => Some(reason),
        };
        let loaded = match loaded {
            Err(_) if self.salvage => {
                self.salvaged(known).await.and_then(|index| Ok(with_state(index)?))
            }
            Err(error) => {
                self.catalog.hold(known);
                Err(error)
            }
            loaded => loaded,
        };
        let installed = self.catalog.install(loaded, self.salvage);
        let reason = reason.or(installed.err()).or_else(|| {
            self.salvage.then(|| {
                Error::Unavailable("the pool was opened read-only, with `--salvage`".into())
            })
        });
        reason.map(|reason| self.catalog.set_mode(Mode::ReadOnly(reason))).is_none()
    }

    fn is_index_chosen(&self) -> bool {
        self.journal.choice().is_some_and(|choice| choice.from_index)
    }

    /// Opens the journal for writing.
    pub(crate) async fn resume(&self) {
        let resumed = async {
            let index = self.catalog.index()?;
            match self.is_index_chosen() {
                true => self.rewrite_journal(&index).await?,
                false => self.journal.resume().await?,
            }
            self.catalog.remember_pool();
            // If this fails the index is replaced, and the journal is no less open.
            let _ = self.note_commit(&index, &[]);
            Ok(())
        };
        self.catalog.set_mode(resumed.await.map_or_else(Mode::ReadOnly, |()| Mode::Writable));
    }

    /// Tries to mend whatever keeps the catalog from being read or written.
    pub(crate) async fn restore(&self) {
        let _turn = self.turn.lock().await;
        if !self.catalog.is_proven() {
            if self.load().await {
                self.resume().await;
            }
        } else if self.catalog.index().is_err() {
            self.replace_index().await;
        }
    }

    /// The old index is kept until a new one is whole: it may be all that is left.
    pub(super) async fn catch_up(&self, known: Option<Numbered>) -> Result<Loaded> {
        let manifest = self.journal.manifest();
        if let Some(known) = known {
            match self.replay(&manifest, &known.1).await.and_then(|()| Ok(with_state(known)?)) {
                Ok(loaded) => return Ok(loaded),
                Err(Failure::Journal(error)) => return Err(error),
                Err(Failure::Index(error)) => {
                    tracing::warn!(%error, "the index can't be brought up to date")
                }
            }
        }
        self.build(self.catalog.new_index()).await
    }

    /// Fills an empty index from the journal, or one in memory if its drive fails meanwhile.
    pub(super) async fn build(&self, mut empty: (Option<u64>, Index)) -> Result<Loaded> {
        let manifest = self.journal.manifest();
        if !manifest.segments.is_empty() {
            tracing::info!("rebuilding the index from the journal");
        }
        loop {
            let (number, index) = empty;
            let Err(failure) = self.rebuild(&manifest, &index).await else {
                return Ok(with_state((number, Arc::new(index)))?);
            };
            self.catalog.abandon(number, index);
            empty = match failure {
                Failure::Index(error) if number.is_some() => self.catalog.index_in_memory(error),
                Failure::Index(error) => {
                    return Err(Error::unavailable("the index can't be built: ", error));
                }
                Failure::Journal(error) => return Err(error),
            };
        }
    }

    /// The index as it stands or, with none, whatever the journal holds up to its first gap.
    async fn salvaged(&self, known: Option<Numbered>) -> Result<Numbered> {
        let manifest = self.journal.manifest();
        if let Some((number, index)) = known {
            if index.marker().stamp <= manifest.stamp {
                // As far as it goes.
                let _ = self.replay(&manifest, &index).await;
            }
            return Ok((number, index));
        }
        let index = Index::new(Box::<MemoryTree>::default(), self.catalog.pool);
        self.rebuild_to_gap(&manifest, &index).await?;
        Ok((None, Arc::new(index)))
    }

    async fn replay(&self, manifest: &Manifest, index: &Index) -> Result<(), Failure> {
        let (mut first, mut offset) = (0, 0);
        if let Some(position) = index.marker().position {
            let mut segments = manifest.segments.iter();
            let found = segments.position(|segment| {
                segment.id == position.segment && segment.length >= position.offset
            });
            (first, offset) = (
                found.ok_or(IndexError::from("the journal does not hold its place"))?,
                position.offset,
            );
        }
        for segment in &manifest.segments[first..] {
            let mut reader = self.journal.read(segment, std::mem::take(&mut offset));
            while let Some(changes) = reader.next().await.map_err(Failure::Journal)? {
                let position = Position { segment: segment.id, offset: reader.offset };
                index.apply(&changes, manifest.stamp, Some(position))?;
            }
        }
        Ok(())
    }

    /// Goes in key order, since keys in any other make sled slower as it outgrows its cache.
    async fn rebuild(&self, manifest: &Manifest, index: &Index) -> Result<(), Failure> {
        for run in self.journal.runs(&manifest.segments) {
            let mut merge = self.journal.merge(run).await.map_err(Failure::Journal)?;
            let mut changes = Vec::new();
            while let Some(change) = merge.next().await.map_err(Failure::Journal)? {
                changes.push(change);
                if changes.len() == FILL_ROWS {
                    index.fill(&std::mem::take(&mut changes))?;
                }
            }
            index.fill(&changes)?;
        }
        Ok(mark_end(manifest, index)?)
    }

    async fn rebuild_to_gap(&self, manifest: &Manifest, index: &Index) -> Result<(), IndexError> {
        for segment in &manifest.segments {
            let mut reader = self.journal.read(segment, 0);
            loop {
                match reader.next().await {
                    Ok(Some(changes)) => index.fill(&changes)?,
                    Ok(None) => break,
                    Err(_) => return Ok(()),
                }
            }
        }
        mark_end(manifest, index)
    }
}

fn mark_end(manifest: &Manifest, index: &Index) -> Result<(), IndexError> {
    let end =
        manifest.segments.last().map(|last| Position { segment: last.id, offset: last.length });
    index.apply(&[], manifest.stamp, end)
}
