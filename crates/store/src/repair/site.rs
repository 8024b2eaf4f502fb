//! Which host of a cluster rebuilds an extent: the one that moves the fewest bytes between hosts.

use crate::catalog::rows::FragmentFile;
use crate::catalog::state::Stored;
use crate::cluster::lease::{Job, Lease};
use crate::extent::pins::Pin;
use crate::extent::{Extent, Reach};
use crate::pool::Pool;

/// `None` if writing these `files` falls to another host. Otherwise the pieces that it is best not
/// to read.
pub(super) fn here(pool: &Pool, extent: &Extent, files: &[FragmentFile]) -> Option<Vec<usize>> {
    let Some(cluster) = pool.cluster() else { return Some(Vec::new()) };
    let (members, roll) = (pool.disks.members(), cluster.roll());
    let is_on = |file: &FragmentFile, host: &String| {
        members.get(&file.disk).is_some_and(|member| member.options.domain.as_ref() == Some(host))
    };
    let mut wanted = Vec::from_iter(files.iter().flat_map(|file| &file.lanes).flatten().copied());
    wanted.sort_unstable();
    let lost = extent.pieces_of(&pool.lost(extent));
    let (sound, doubtful): (Vec<_>, Vec<_>) =
        extent.pieces().partition(|&piece| pool.reach_of_piece(extent, piece) == Reach::InPlace);

    // The pieces that would cross between hosts, and those to leave unread for it.
    let cheapest = |host: &String| {
        let is_far =
            |piece: &usize| extent.file_of_piece(*piece).is_none_or(|file| !is_on(file, host));
        let writes: u64 =
            files.iter().filter(|file| !is_on(file, host)).map(FragmentFile::pieces).sum();
        let crossing = |unread: Vec<usize>| {
            let plan =
                pool.plans.avoiding(extent, &lost, &[&doubtful[..], &unread].concat(), &wanted);
            (
                writes
                    + plan.map_or(0, |plan| {
                        plan.reads().iter().copied().filter(is_far).count() as u64
                    }),
                unread,
            )
        };
        // Any k pieces of an MDS code will do. Another code's cheapest plan reads far fewer than k.
        let mut nearest_first = sound.clone();
        nearest_first.sort_by_key(is_far);
        let spare =
            nearest_first.into_iter().skip(extent.piecewise.k()).filter(|_| extent.code.is_mds());
        crossing(Vec::new()).min(crossing(spare.collect()))
    };
    let costs: Vec<_> = roll.workers().map(|host| (host, cheapest(host))).collect();
    let least = costs.iter().map(|(_, (pieces, _))| *pieces).min()?;
    let equal = costs.iter().filter(|(_, (pieces, _))| *pieces == least).map(|(host, _)| *host);
    cluster.falls_here(extent.id, equal).then(|| cheapest(&cluster.options.host).1)
}

/// The right to change an extent's placement, unless another host has it or has just done so.
pub(super) async fn lease(pool: &Pool, stored: &Stored, pin: &Pin) -> Option<Lease> {
    let lease = pool.lease_job(Job::Repair(stored.extent.id)).await.ok()??;
    let is_unchanged = pool.extent(stored.extent.id).is_ok_and(|now| now.row == stored.extent.row);
    (is_unchanged && pin.holds()).then_some(lease)
}
