//! Puts the status together, from the latest assessment and the live counts.

use std::sync::atomic::Ordering::Relaxed;

use super::pool::Pool;
use crate::accounting::Assessment;
use crate::api::{
    Capacity, DEFAULT_CLASS, DiskErrors, DiskState, DiskStatus, Health, SetAside, Status,
};
use crate::base::Format;
use crate::disk::{Errors, Member, Role, Trust};
use crate::placement::Claim;

impl Pool {
    pub(super) fn status(&self) -> Status {
        let assessment = self.accounting.latest();
        let (classes, recoding_bytes) = self.accounting.class_statuses(&assessment);
        let recoding_bytes = recoding_bytes + self.moves.cooling_bytes.load(Relaxed);
        let stopped = || {
            "an internal error has stopped repair, writes and these figures: restart, and report the log".into()
        };
        let read_only = self.catalog.read_only_reason().map(|refusal| refusal.to_string());
        let read_only = read_only.or_else(|| self.workers.stop.is_cancelled().then(stopped));
        let in_place = assessment.fragments_missing.is_empty()
            && assessment.journal_copies >= assessment.journal_copies_wanted
            && assessment.crowded_extents == 0
            && assessment.in_doubt.count == 0
            && assessment.all_listed;
        let health = if assessment.unreadable.count > 0 || self.catalog.index().is_err() {
            Health::Unreadable
        } else if in_place && read_only.is_none() {
            Health::Healthy
        } else {
            Health::Degraded
        };
        let free_bytes = assessment.room.free_bytes.get(DEFAULT_CLASS).copied().unwrap_or(0);
        let capacity = Capacity {
            usable_bytes: classes.iter().map(|class| class.live_bytes).sum::<u64>() + free_bytes,
            free_bytes,
            can_rebuild_largest_disk: assessment.room.can_rebuild_largest_disk,
        };
        let disks = assessment.disks.iter();
        let disks: Vec<_> =
            disks.map(|(member, state)| self.disk_status(member, *state, &assessment)).collect();
        let objects_lost = self.catalog.state().objects_lost;
        let mut warnings = self.warnings(&assessment, &disks, objects_lost);
        warnings.extend(classes.iter().flat_map(|class| self.accounting.class_warnings(class)));
        let set_aside = self.set_aside();
        warnings
            .extend(set_aside.iter().map(|it| format!("{} is set aside: {}", it.path, it.reason)));
        warnings.extend(self.catalog.index_warning());
        warnings.extend(self.objects.key_warning());
        let mut status = Status {
            format: self.backend.format().version.into(),
            upgrade: self.upgrade_advice(),
            set_aside,
            histories: self
                .backend
                .journal()
                .map(|journal| journal.histories())
                .unwrap_or_default(),
            recoding: self.moves.recoding.report(recoding_bytes, read_only.as_ref()),
            rebalancing: self
                .repair
                .rebalancing
                .report(self.repair.rebalancing_bytes(), read_only.as_ref()),
            pool: self.catalog.pool.to_string(),
            health,
            read_only,
            kernel: stripewise_codes::kernel_name().into(),
            disks,
            classes,
            journal_copies: assessment.journal_copies,
            journal_copies_wanted: assessment.journal_copies_wanted,
            objects_unreadable: assessment.unreadable.count,
            unreadable: assessment.unreadable.names.clone(),
            objects_lost,
            disks_sharing_device: assessment.disks_sharing_device(),
            objects_in_doubt: assessment.in_doubt.count,
            in_doubt: assessment.in_doubt.names.clone(),
            durability: assessment.figures.whole.clone(),
            inputs: assessment.figures.inputs.clone(),
            likeliest_loss: assessment.figures.likeliest_loss.clone(),
            advice: assessment.figures.advice.clone(),
            repair: self.meters.repair_report(),
            traffic: self.meters.other_report(),
            scrub: self.scrub.status(),
            rebuild_backlog_bytes: assessment.missing_bytes,
            extents_without_room: self.repair.extents_without_room.load(Relaxed),
            extents_crowded: assessment.crowded_extents,
            capacity,
            hot: self.hot.status(),
            cluster: None,
            workers: self.workers.status(),
            warnings,
        };
        self.coordinator.complete(&mut status, assessment.host_risk.tolerance);
        status
    }

    fn disk_status(
        &self,
        member: &Member,
        state: DiskState,
        assessment: &Assessment,
    ) -> DiskStatus {
        let room = self.placer.room(member);
        let (smart, ailment) = self.accounting.smart(member.id).unzip();
        let ailment = ailment.flatten();
        let detail = match (
            member.role(),
            member.fault().filter(|_| !matches!(state, DiskState::Online | DiskState::Draining)),
        ) {
            (Role::Active, None) => match &member.trust {
                Trust::Sound => ailment.as_ref().map(|reason| format!("it is ailing: {reason}")),
                Trust::OnTrial => {
                    Some("it did not give back what was written to it, and is being tested".into())
                }
                Trust::Ailing { reason, .. } => Some(format!("it is ailing: {reason}")),
            },
            (Role::Retired, _) if self.placer.depends_on(member.id) => {
                Some("it was failed by the operator, and is being rebuilt elsewhere".into())
            }
            (Role::Retired, _) => Some(
                "it was failed by the operator, holds nothing that is needed, and can be removed"
                    .into(),
            ),
            (_, Some(fault)) => Some(fault.reason.clone()),
            (Role::Draining, None) if self.placer.depends_on(member.id) => {
                Some("what it holds is being moved to other disks".into())
            }
            (Role::Draining, None) => Some("it is empty and can be removed".into()),
        };
        let Errors { read, write, timeout, checksum } = self.disks.health(member.id).errors();
        let takes_data = state == DiskState::Online && member.is_trusted();
        DiskStatus {
            id: member.id.0,
            path: member.options.path.display().to_string(),
            domain: member.options.domain.clone(),
            state,
            detail,
            capacity_bytes: room.capacity_bytes,
            used_bytes: room.used_bytes,
            free_bytes: if takes_data { room.free(Claim::Client) } else { 0 },
            corrupt_blocks: member.tally.corrupt_blocks.load(Relaxed),
            fast: member.options.fast,
            ailing: match &member.trust {
                Trust::Ailing { reason, .. } => Some(reason.to_string()),
                _ => ailment,
            },
            errors: DiskErrors { read, write, timeout, checksum },
            mttf_seconds: assessment.figures.disk_mttf(&self.settings, member),
            devices: member.readable().and_then(|disk| disk.devices()).unwrap_or_default().to_vec(),
            smart,
        }
    }

    /// What `stripewise upgrade` would bring, unless the pool is in the newest format.
    fn upgrade_advice(&self) -> Option<String> {
        let (format, newest) = (self.backend.format(), Format::NEWEST.version);
        if format.covers(Format::NEWEST) || !self.catalog.is_proven() {
            None
        } else if self.disks.own_online().iter().any(|disk| !format.covers(disk.format())) {
            Some(format!("an upgrade to format {newest} was cut short: run `stripewise upgrade`"))
        } else {
            Some(format!(
                "`stripewise upgrade` moves the pool to format {newest}, online and for good. That \
                 allows versions, object lock, encryption and lifecycle rules, and makes small objects \
                 faster on hard disks. It locks out older releases, which erase the pool's ancestry and \
                 ignore its record of settings and disk errors"
            ))
        }
    }

    fn set_aside(&self) -> Vec<SetAside> {
        let entry = |path: &std::path::Path, reason: &str| SetAside {
            path: path.display().to_string(),
            reason: reason.into(),
        };
        let disks = self.disks.readable();
        let disks = disks.iter().filter_map(|disk| Some(entry(&disk.path, disk.why_set_aside()?)));
        let indexes = self
            .catalog
            .index_dir()
            .map(|index_dir| index_dir.set_aside_paths())
            .unwrap_or_default();
        let reason = "it is the index of another pool or of another history of this one, or it is \
                      too old to tell, as happens in format 1. If no write is missing, delete it";
        disks.chain(indexes.iter().map(|path| entry(path, reason))).collect()
    }

    fn warnings(&self, assessment: &Assessment, disks: &[DiskStatus], lost: u64) -> Vec<String> {
        let mut warnings = self.disks.complaints();
        let active =
            assessment.disks.iter().zip(disks).filter(|((it, _), _)| it.role() == Role::Active);
        for (_, disk @ DiskStatus { path, .. }) in active {
            if let Some(reason) = &disk.ailing {
                warnings.push(format!(
                    "disk {path} is ailing, because {reason}: replace it, or run `stripewise disk clear` if the cause is mended"
                ));
            }
        }
        let is_stale = |disk: &&DiskStatus| {
            disk.state == DiskState::Online && disk.smart.as_ref().is_some_and(|smart| smart.stale)
        };
        if let stale @ 1.. = disks.iter().filter(is_stale).count() {
            warnings.push(format!(
                "{stale} of the disks have had no SMART report for over a week: see `stripewise disk smart`"
            ));
        }
        warnings.extend(assessment.shared_devices.iter().map(|disks| {
            format!("{} disks share one device and would fail together, which the durability figures leave out", disks.len())
        }));
        if lost > 0 {
            warnings.push(format!(
                "the pool has lost data: `stripewise lost` lists the objects, {lost} in all, that could not be read when they were deleted or replaced"
            ));
        }
        if let waiting @ 1.. = self.repair.extents_without_room.load(Relaxed) {
            warnings.push(format!("fragments of {waiting} extents have no disk to go to: add one with `stripewise disk add`"));
        }

        if let objects @ 1.. = assessment.in_doubt.count {
            warnings.push(format!(
                "the data and the parity of {objects} objects disagree, and either may be wrong: test this machine's memory, and write them again"
            ));
        }
        warnings.extend(assessment.figures.warnings.iter().cloned());
        warnings
    }
}
