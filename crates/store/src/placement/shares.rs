//! How often each disk should be among an extent's, so that all fill in proportion.
//!
//! Drawing disks one by one in proportion to their size does not do that: a large disk can be drawn
//! only once, so the small ones fill first and strand the rest.

use std::collections::BTreeMap;

use super::choose::Candidate;

/// Something to be given a part of a total, in proportion to its weight but within bounds.
struct Claimant {
    weight: f64,
    least: f64,
    most: f64,
}

fn apportion(total: f64, claimants: &[Claimant]) -> Vec<f64> {
    let mut parts: Vec<Option<f64>> = vec![None; claimants.len()];
    loop {
        let open = || claimants.iter().zip(&parts).filter(|(_, part)| part.is_none());
        let weight: f64 = open().map(|(claimant, _)| claimant.weight).sum();
        let scale = (total - parts.iter().flatten().sum::<f64>()) / weight;
        let bounded = |one: &Claimant| (one.weight * scale).clamp(one.least, one.most);
        let excess = |one: &Claimant| bounded(one) - one.weight * scale;
        // Those on the side that the bounds pull harder on stay at their bounds whatever follows.
        let pull: f64 = open().map(|(claimant, _)| excess(claimant)).sum();
        for (claimant, part) in claimants.iter().zip(&mut parts).filter(|(_, part)| part.is_none())
        {
            if pull == 0.0 || excess(claimant) * pull.signum() > 0.0 {
                *part = Some(bounded(claimant));
            }
        }
        if let Some(parts) = parts.iter().copied().collect() {
            return parts;
        }
    }
}

/// The numbers of the candidates, by failure domain. A disk with none is a domain of its own.
pub(super) fn domains(candidates: &[Candidate]) -> Vec<Vec<usize>> {
    let mut domains = BTreeMap::<_, Vec<usize>>::new();
    for (number, candidate) in candidates.iter().enumerate() {
        domains.entry(candidate.domain.as_ref().ok_or(number)).or_default().push(number);
    }
    domains.into_values().collect()
}

/// For each candidate, its chance of being one of `n`, of which there must be as many. No domain
/// gets two more fragments than another that has a disk left.
pub(super) fn shares(candidates: &[Candidate], n: usize, bytes: fn(&Candidate) -> u64) -> Vec<f64> {
    let weight = |&number: &usize| bytes(&candidates[number]).max(1) as f64;
    let domains = domains(candidates);
    let held = |turns: usize| domains.iter().map(|disks| disks.len().min(turns)).sum::<usize>();
    let turns = (1..n).find(|&turns| held(turns) >= n).unwrap_or(n);
    let of_domain = |disks: &Vec<usize>| Claimant {
        weight: disks.iter().map(weight).sum(),
        least: disks.len().min(turns - 1) as f64,
        most: disks.len().min(turns) as f64,
    };
    let totals = apportion(n as f64, &Vec::from_iter(domains.iter().map(of_domain)));
    let mut shares = vec![0.0; candidates.len()];
    for (disks, total) in domains.iter().zip(totals) {
        let of_disk = |number| Claimant { weight: weight(number), least: 0.0, most: 1.0 };
        let parts = apportion(total, &Vec::from_iter(disks.iter().map(of_disk)));
        disks.iter().zip(parts).for_each(|(&number, part)| shares[number] = part);
    }
    shares
}

/// Lays the shares end to end in `order`, and takes the disks at `offset`, one further, and so on.
/// With an offset drawn evenly from 0 to 1, each is taken with just its share.
pub(super) fn comb(shares: &[f64], order: &[usize], offset: f64) -> Vec<usize> {
    let (mut end, mut taken) = (0.0, Vec::new());
    for &number in order {
        end += shares[number];
        if end > offset + taken.len() as f64 {
            taken.push(number);
        }
    }
    taken
}
