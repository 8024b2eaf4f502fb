//! What each host tells the others a few times a second, outside the catalog.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use bytesize::ByteSize;
use serde::{Deserialize, Serialize};

use super::Cluster;
use crate::api::{DiskOptions, Options};
use crate::base::{DiskId, ExtentId, Format, SessionId};
use crate::catalog::{HostRow, rows};
use crate::coordination::Coordinator;
use crate::extent::{Extents, Hole, Use};

/// The most reads that one report passes on to the leader.
const MAX_READS: usize = 1024;

/// Hosts of two releases read each other's. So a field can only be added at the end, where an older
/// release ignores it and leaves it out.
#[derive(Serialize, Deserialize)]
pub(crate) struct Report {
    pub(super) session: SessionId,
    /// Makes each differ from the last, which is how a host shows that it is alive.
    pub(super) number: u64,
    /// The serial of the host's index at the moment that `pins` were listed.
    pub(super) serial: u64,
    pub(super) pins: BTreeSet<(ExtentId, Use)>,
    /// The serial of its latest snapshot, unless it can't write one.
    pub(super) snapshot: Option<u64>,
    pub(super) disks: BTreeMap<DiskId, OwnDisk>,
    /// Every disk that is online as it sees them, its own included.
    pub(crate) reach: BTreeSet<DiskId>,
    pub(super) classes: [u8; 32],
    /// Only the host that tried to repair an extent knows which of its stripes are past it.
    pub(super) holes: BTreeMap<ExtentId, Vec<Hole>>,
    pub(super) hot_reads: Vec<(Vec<u8>, u64)>,
    pub(super) read_extents: BTreeSet<ExtentId>,
    #[serde(skip)]
    pub(super) formats: Formats,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Formats {
    /// The newest that the host's release can open.
    pub(super) known: Format,
    /// The oldest that one of its disks in service is labelled with.
    pub(super) labelled: Format,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct OwnDisk {
    path: OsString,
    /// Why it takes no writes.
    pub(super) fault: Option<String>,
    capacity_bytes: Option<u64>,
    mttf: Option<Duration>,
    fast: bool,
}

impl OwnDisk {
    pub(super) fn options(&self, host: &str) -> DiskOptions {
        DiskOptions {
            domain: Some(host.into()),
            capacity: self.capacity_bytes.map(ByteSize::b),
            mttf: self.mttf,
            fast: self.fast,
            ..DiskOptions::new(DiskOptions::path_on(host, self.path.as_ref()))
        }
    }
}

/// Stands for the parts of a configuration that the recorded classes follow from.
pub(super) fn classes_hash(options: &Options) -> [u8; 32] {
    let classes = options.classes.iter().map(|(name, class)| {
        let codes =
            std::iter::once(&class.code).chain(class.colder.iter().map(|level| &level.code));
        let target = class.target.filter(|_| class.is_planned).map(|aim| aim.loss_probability_1y());
        (
            name,
            Vec::from_iter(codes.map(ToString::to_string)),
            class.min_tolerance,
            class.hot,
            target,
        )
    });
    let encoded = postcard::to_stdvec(&Vec::from_iter(classes));
    blake3::hash(&encoded.expect("plain data always encodes")).into()
}

impl Cluster {
    /// Whether every host with a session has been heard from, and has this one's classes.
    pub(super) fn all_share_classes(&self) -> bool {
        let (state, live) = (self.catalog.state(), self.live_hosts());
        let is_heard = |(name, row): (&String, &HostRow)| {
            let report = live.0.get(name).and_then(|(_, report)| report.as_ref());
            row.session.is_none() || report.map(|report| report.session) == row.session
        };
        state.hosts.iter().all(is_heard) && live.dissenters(&self.settings).is_empty()
    }
}

impl Report {
    pub(super) fn encode(&self) -> Bytes {
        rows::encode(&(self, self.formats))
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let whole = rows::decode(bytes).map(|(report, formats)| Self { formats, ..report });
        whole.or_else(|_| rows::decode(bytes)).ok()
    }

    pub(super) fn of(cluster: &Cluster, extents: &Extents, number: u64) -> Self {
        // A reader pins under the same hold, so any that is not listed will see this serial or more.
        let (serial, session, pins) = {
            let _no_commit = cluster.catalog.state();
            let serial = cluster.replica.version().map_or(0, |version| version.serial);
            (serial, cluster.pins.session(), cluster.pins.own())
        };
        let members = cluster.disks.members();
        let own = members.values().filter_map(|member| {
            let (disk, options) = (member.own()?, &member.options);
            let own = OwnDisk {
                path: options.path.clone().into(),
                fault: disk.fault().map(|fault| fault.reason.clone()),
                capacity_bytes: options.capacity.map(|capacity| capacity.as_u64()),
                mttf: options.mttf,
                fast: options.fast,
            };
            Some((member.id, own))
        });
        let (mut hot_reads, mut read_extents) = (Vec::new(), BTreeSet::new());
        if cluster.leader_lease().is_none() {
            hot_reads.extend(extents.activity.take_reads().into_iter().take(MAX_READS));
            read_extents = std::mem::take(&mut *extents.activity.read_extents.lock());
        }
        let online = members.values().filter(|member| member.online().is_some());
        let labelled = cluster.disks.own_online().into_iter().map(|disk| disk.format());
        let labelled = labelled.min_by_key(|format| (format.version, format.features));
        Self {
            formats: Formats {
                known: Format::NEWEST,
                labelled: labelled.unwrap_or(Format::NEWEST),
            },
            session,
            number,
            serial,
            pins,
            snapshot: cluster.snapshots.floor(),
            disks: own.collect(),
            reach: online.map(|member| member.id).collect(),
            classes: classes_hash(&cluster.settings),
            holes: extents.damage.own_holes(|extent| cluster.catalog.extent(extent).is_ok()),
            hot_reads,
            read_extents,
        }
    }
}

/// The hosts that have a session, this one included, each with its last report.
#[derive(Default)]
pub(crate) struct LiveHosts(pub(super) BTreeMap<String, (HostRow, Option<Arc<Report>>)>);

impl LiveHosts {
    pub(crate) fn reports(&self) -> impl Iterator<Item = (&String, &Report)> {
        self.0.iter().filter_map(|(name, (_, report))| Some((name, report.as_deref()?)))
    }

    /// Whether its own host has the disk in service, whoever else can reach it.
    pub(crate) fn vouches_for(&self, disk: DiskId) -> bool {
        self.reports()
            .any(|(_, report)| report.disks.get(&disk).is_some_and(|own| own.fault.is_none()))
    }

    /// By host, the disks that it has in service, unless it has yet to say.
    pub(super) fn vouched(&self) -> Vec<(&String, Option<Vec<DiskId>>)> {
        let sound = |report: &Report| {
            report.disks.iter().filter(|(_, own)| own.fault.is_none()).map(|(&id, _)| id).collect()
        };
        self.0.iter().map(|(name, (_, report))| (name, report.as_deref().map(sound))).collect()
    }

    /// The hosts that reach the most disks. Work on extents is shared among them.
    pub(crate) fn workers(&self) -> impl Iterator<Item = &String> {
        let most = self.reports().map(|(_, report)| report.reach.len()).max();
        self.reports()
            .filter(move |(_, report)| Some(report.reach.len()) == most)
            .map(|(name, _)| name)
    }

    /// The hosts that are configured with other classes than these.
    pub(crate) fn dissenters(&self, options: &Options) -> Vec<&str> {
        let own = classes_hash(options);
        self.reports()
            .filter(|(_, report)| report.classes != own)
            .map(|(name, _)| &name[..])
            .collect()
    }
}
