//! Brings the index up to the journal: by replaying what it lacks, or else by building a new one.

use std::sync::Arc;

use super::Journalled;
use crate::Error;
use crate::catalog::index::{Index, IndexError, MemoryTree};
use crate::catalog::install::{Loaded, with_state};
use crate::catalog::{Mode, Numbered};
use crate::journal::Position;
use crate::journal::manifest::Manifest;
use crate::journal::recover::Standing;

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
        let mut standing = self.journal.recover().await;
        let known = self.catalog.usable_index();
        if let (Standing::Unproven(reason), Some((_, index))) = (&standing, &known)
            && index.marker().stamp > self.journal.stamp()
        {
            standing = Standing::Broken(Error::Unavailable(format!(
                "the disks that are present are older than the index, so nothing is served without \
                 `--salvage`, and {reason}"
            )));
        }
        let loaded = match &standing {
            Standing::Broken(reason) => Err(reason.clone()),
            _ => self.catch_up(known.clone()).await,
        };
        let refusal = match (&loaded, standing) {
            (Err(error), _) => Some(error.clone()),
            (_, Standing::Newest) => None,
            (_, Standing::Unproven(reason) | Standing::Broken(reason)) => Some(reason),
        };
        let loaded = match loaded {
            Err(_) if self.salvage => {
                self.salvaged(known).await.and_then(|index| Ok(with_state(index)?))
            }
            other => other,
        };
        let installed = self.catalog.install(loaded, self.salvage);
        let refusal = refusal.or(installed.err()).or_else(|| {
            self.salvage.then(|| {
                Error::Unavailable("the pool was opened read-only, with `--salvage`".into())
            })
        });
        refusal.map(|refusal| self.catalog.set_mode(Mode::ReadOnly(refusal))).is_none()
    }

    /// Opens the journal for writing.
    pub(crate) async fn resume(&self) {
        let resumed = self.journal.resume().await;
        if resumed.is_ok() {
            self.catalog.remember_pool();
        }
        self.catalog.set_mode(resumed.map_or_else(Mode::ReadOnly, |()| Mode::Writable));
    }

    /// Tries to mend whatever keeps the catalog from being read or written.
    pub(crate) async fn restore(&self) {
        let _turn = self.turn.lock().await;
        if !self.catalog.is_proven() {
            if self.load().await {
                self.resume().await;
            }
        } else if self.catalog.index().is_err() {
            let rebuilt = self.catch_up(None).await;
            if let Err(error) = self.catalog.install(rebuilt, self.salvage) {
                self.catalog.set_mode(Mode::Stalled(error));
            }
        }
    }

    /// The old index is kept until a new one is whole: it may be all that is left.
    async fn catch_up(&self, known: Option<Numbered>) -> Result<Loaded, Error> {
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
        if !manifest.segments.is_empty() {
            tracing::info!("rebuilding the index from the journal");
        }
        let (number, index) = self.catalog.new_index()?;
        match self.rebuild(&manifest, &index).await {
            Ok(()) => Ok(with_state((number, Arc::new(index)))?),
            Err(failure) => {
                self.catalog.abandon(number, index);
                Err(match failure {
                    Failure::Journal(error) => error,
                    Failure::Index(error) => {
                        Error::Unavailable(format!("the index can't be built: {error}"))
                    }
                })
            }
        }
    }

    /// The index as it stands or, with none, whatever the journal holds up to its first gap.
    async fn salvaged(&self, known: Option<Numbered>) -> Result<Numbered, Error> {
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
            while let Some(change) = merge.next().await.map_err(Failure::Journal)? {
                index.fill(&[change])?;
            }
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
