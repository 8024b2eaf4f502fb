//! The codes worth trying on a number of disks.

use std::collections::BTreeSet;

/// Wider stripes save little more room, and each repair reads from all of their disks.
pub(super) const WIDEST: usize = 32;
const MAX_PARITIES: usize = 6;
/// These are tried on any pool, with several fragments on a disk if need be.
const STANDING: &str = "lrc:6+2+2 lrc:12+2+2 xorbas:10+4+2 hlrc:2+1/2+1 hlrc:3+1/3+1 hlrc:4+2/2+1 \
    ldpc:40+20 ldpc:100+50 ldpc:160+80,dc=7 ldgm:100+50";

/// The names of the codes that a planner should try on this many disks in this many failure
/// domains. Not every family has a code of every size, so some may not build. The list may change.
pub fn candidate_codes(disks: usize, domains: Option<usize>) -> BTreeSet<String> {
    let mut names: BTreeSet<String> = STANDING.split_whitespace().map(Into::into).collect();
    names.extend((2..=disks.min(MAX_PARITIES)).map(|copies| format!("mirror:{copies}")));
    // The whole pool, the pool less a spare, and stripes narrow enough to be rebuilt quickly.
    let widths =
        [disks, disks.saturating_sub(1), 8, 14, 20].map(|width| width.min(disks).min(WIDEST));
    for parity in 1..=MAX_PARITIES {
        // The widest stripe that has no more fragments in a domain than it can lose.
        let spread = domains.map(|domains| parity.saturating_mul(domains).min(disks).min(WIDEST));
        for width in widths.into_iter().chain(spread) {
            let Some(data @ 2..) = width.checked_sub(parity) else { continue };
            names.insert(format!("rs:{data}+{parity}"));
            if parity >= 3 && data >= parity && width == widths[1] {
                names.insert(format!("piggyback:{data}+{parity}"));
            }
            if parity >= 4 && data >= 4 && width == widths[1].min(20) {
                names.insert(format!("lrc:{data}+2+{}", parity - 2));
            }
        }
    }
    names
}
