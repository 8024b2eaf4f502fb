//! M-Landlord, from Tavory, Dreizin and Gal, *Reliability in Large-Capacity Bandwidth-Limited
//! Storage Systems*. This module is public for the benchmarks, and may change in any release.
//!
//! Each tenant has a credit: what it would cost to evict, which is to read it back and, if it is
//! modified, to write it down first. To make room, all pay rent in proportion to their size until
//! one runs out. Rent is charged by advancing one clock.
//!
//! Two things differ from the paper. A hit renews the credit for reading, which Young's Landlord
//! allows. And every tenant is mirrored, so destaging alone frees no room, and waits until the
//! tenant is to leave. That can only save writes.

use std::collections::BTreeMap;

use stripewise_codes::Code;

use crate::disk::full_block;

/// What a request to a disk costs beside its bytes.
const REQUEST_BYTES: f64 = 65_536.0;

/// What a tenant takes up, and the traffic that it causes in the level below, in bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Terms {
    /// The room that it takes, with every copy counted.
    pub size: u64,
    /// The cost of reading it from below.
    pub read_cost: f64,
    /// The cost of writing it there.
    pub write_cost: f64,
}

impl Terms {
    /// For an object of `bytes`, in a mirror of `copies` above `code`.
    pub fn new(bytes: u64, copies: usize, code: &Code) -> Self {
        let (block, k) = (full_block(&code.piecewise()) as f64, code.k() as f64);
        let traffic = |blocks: f64| blocks * block + blocks.min(k) * REQUEST_BYTES;
        let blocks = bytes as f64 / block;
        Self {
            size: bytes.max(1) * copies as u64,
            // Blocks are read whole, but objects that are destaged together share them.
            read_cost: traffic(blocks.ceil()),
            write_cost: traffic(blocks) * code.n() as f64 / k,
        }
    }
}

/// What to do with a tenant whose credit has run out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Notice<K> {
    /// Write it to the level below, and drop it.
    Destage(K),
    /// Drop it.
    Demote(K),
}

/// The bits of the clock's reading when a credit runs out, which sort as it does, and a tie-break.
type Due = (u64, u64);

struct Tenant {
    terms: Terms,
    is_modified: bool,
    due: Due,
}

/// The tenants of a level, in the order in which their credits run out.
pub struct Landlord<K> {
    tenants: BTreeMap<K, Tenant>,
    queue: BTreeMap<Due, K>,
    /// The rent that has been charged so far for a byte.
    clock: f64,
    leases: u64,
    used_bytes: u64,
}

impl<K> Default for Landlord<K> {
    fn default() -> Self {
        let (tenants, queue) = (BTreeMap::new(), BTreeMap::new());
        Self { tenants, queue, clock: 0.0, leases: 0, used_bytes: 0 }
    }
}

impl<K: Ord + Clone> Landlord<K> {
    /// The sum of the tenants' sizes.
    pub fn used_bytes(&self) -> u64 {
        self.used_bytes
    }

    /// How many tenants there are.
    pub fn count(&self) -> usize {
        self.tenants.len()
    }

    /// A tenant's terms, and whether it is modified.
    pub fn get(&self, key: &K) -> Option<(Terms, bool)> {
        self.tenants.get(key).map(|tenant| (tenant.terms, tenant.is_modified))
    }

    /// Takes a tenant in with a full credit, in place of any with that key.
    pub fn admit(&mut self, key: K, terms: Terms, is_modified: bool) {
        let credit = terms.read_cost + if is_modified { terms.write_cost } else { 0.0 };
        self.lease(key, terms, is_modified, credit);
    }

    fn lease(&mut self, key: K, terms: Terms, is_modified: bool, credit: f64) {
        self.remove(&key);
        let due = ((self.clock + credit / terms.size as f64).to_bits(), self.leases);
        self.leases += 1;
        self.used_bytes += terms.size;
        self.queue.insert(due, key.clone());
        self.tenants.insert(key, Tenant { terms, is_modified, due });
    }

    /// Notes a read, and says whether it was a hit.
    pub fn read(&mut self, key: &K) -> bool {
        let Some(&Tenant { terms, is_modified, due }) = self.tenants.get(key) else { return false };
        let left = (f64::from_bits(due.0) - self.clock) * terms.size as f64;
        self.lease(key.clone(), terms, is_modified, left.max(terms.read_cost));
        true
    }

    /// Forgets a tenant, at no cost.
    pub fn remove(&mut self, key: &K) {
        if let Some(tenant) = self.tenants.remove(key) {
            self.queue.remove(&tenant.due);
            self.used_bytes -= tenant.terms.size;
        }
    }

    /// Charges rent until a credit runs out. `None` if there are no tenants.
    pub fn charge(&mut self) -> Option<Notice<K>> {
        let (&(clock, _), key) = self.queue.first_key_value()?;
        let (key, (_, is_modified)) = (key.clone(), self.get(key)?);
        self.clock = f64::from_bits(clock);
        self.remove(&key);
        Some(if is_modified { Notice::Destage(key) } else { Notice::Demote(key) })
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    const OBJECTS: usize = 5;

    /// An object, and whether it is written.
    type Request = (usize, bool);

    /// Both costs include destaging what is still modified at the end.
    fn online(terms: &[Terms], trace: &[Request], room: u64) -> f64 {
        let (mut landlord, mut cost) = (Landlord::<usize>::default(), 0.0);
        let mut clear = |landlord: &mut Landlord<usize>, most: u64| {
            while landlord.used_bytes() > most {
                if let Some(Notice::Destage(object)) = landlord.charge() {
                    cost += terms[object].write_cost;
                }
            }
        };
        let mut fetched = 0.0;
        for &(object, is_write) in trace {
            if is_write || !landlord.read(&object) {
                landlord.remove(&object);
                clear(&mut landlord, room - terms[object].size);
                landlord.admit(object, terms[object], is_write);
                fetched += if is_write { 0.0 } else { terms[object].read_cost };
            }
        }
        clear(&mut landlord, 0);
        cost + fetched
    }

    /// The least cost of any policy that knows the trace, over every set of held and modified objects.
    fn offline(terms: &[Terms], trace: &[Request], room: u64) -> f64 {
        let members = |set: usize| (0..OBJECTS).filter(move |object| set >> object & 1 == 1);
        let destage = |set: usize| members(set).map(|object| terms[object].write_cost).sum::<f64>();
        let fits = |set: usize| members(set).map(|object| terms[object].size).sum::<u64>() <= room;
        let mut best = BTreeMap::from([((0, 0), 0.0)]);
        for &(object, is_write) in trace {
            let (bit, mut next) = (1 << object, BTreeMap::<(usize, usize), f64>::new());
            for (&(held, modified), &cost) in &best {
                let fetch = if is_write || held & bit != 0 { 0.0 } else { terms[object].read_cost };
                let modified = if is_write { modified | bit } else { modified };
                for kept in (0..1 << OBJECTS).filter(|kept| kept & !held == bit & !held) {
                    if kept & bit != 0 && fits(kept) {
                        let least = next.entry((kept, modified & kept)).or_insert(f64::INFINITY);
                        *least = least.min(cost + fetch + destage(modified & !kept));
                    }
                }
            }
            best = next;
        }
        best.iter().map(|(&(_, modified), cost)| cost + destage(modified)).fold(f64::MAX, f64::min)
    }

    /// The bound is Theorem 7's: with room `k` against an optimum with room `h`, `k / (k - h + 1)`.
    #[test]
    fn cost_is_within_the_competitive_bound_of_the_offline_optimum() {
        let (mut rng, mut closest) = (ChaCha8Rng::seed_from_u64(1), 0.0_f64);
        for case in 0..400 {
            let largest = rng.random_range(1..=3);
            let terms: Vec<Terms> = (0..OBJECTS)
                .map(|_| {
                    let read_cost = 10_f64.powf(rng.random_range(0.0..f64::from(case % 3) + 0.01));
                    let write_cost = read_cost * rng.random_range(0.2..3.0);
                    Terms { size: rng.random_range(1..=largest), read_cost, write_cost }
                })
                .collect();
            let (writes, is_cyclic) =
                ([0.0, 0.3, 1.0][rng.random_range(0..3)], rng.random_bool(0.5));
            let trace: Vec<Request> = (0..60)
                .map(|turn| {
                    let object =
                        if is_cyclic { turn % OBJECTS } else { rng.random_range(0..OBJECTS) };
                    (object, rng.random_bool(writes))
                })
                .collect();
            let k = rng.random_range(largest..=4 * largest);
            let h = rng.random_range(largest..=k);
            let (cost, least) = (online(&terms, &trace, k), offline(&terms, &trace, h));
            let bound = k as f64 / (k - h + 1) as f64 * least;
            assert!(cost <= bound * (1.0 + 1e-9), "case {case}: {cost} against {bound}");
            assert!(cost >= offline(&terms, &trace, k) * (1.0 - 1e-9), "case {case}");
            closest = closest.max(if h > 1 { cost / bound } else { 0.0 });
        }
        assert!(closest > 0.8, "no case tried the bound: {closest}");
    }

    #[test]
    fn tenant_that_is_dear_to_read_back_outlasts_newer_cheap_ones() {
        let terms = |read_cost| Terms { size: 1, read_cost, write_cost: 1.0 };
        let mut landlord = Landlord::default();
        landlord.admit("dear", terms(10.0), true);
        landlord.admit("cheap", terms(2.0), false);
        let notices: Vec<_> = std::iter::from_fn(|| landlord.charge()).collect();
        assert_eq!(notices, [Notice::Demote("cheap"), Notice::Destage("dear")]);
    }
}
