//! The policies, each run over a trace. What is still modified at the end is destaged.

use std::collections::BTreeMap;

use stripewise_store::landlord::{Landlord, Notice, Terms};

pub(crate) struct Object {
    pub(crate) bytes: u64,
    pub(crate) class: usize,
    pub(crate) terms: Terms,
}

#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) object: usize,
    pub(crate) is_write: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    /// Traffic in the classes' own codes.
    pub(crate) below: f64,
    /// Bytes read from and written to the hot level.
    pub(crate) hot: f64,
    pub(crate) hits: usize,
}

impl std::ops::Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            below: self.below + other.below,
            hot: self.hot + other.hot,
            hits: self.hits + other.hits,
        }
    }
}

impl Cost {
    fn hit(&mut self, object: &Object) {
        self.hits += 1;
        self.hot += object.bytes as f64;
    }

    /// Charges a write or a miss, and says whether the object then enters the level.
    fn enter(&mut self, object: &Object, is_write: bool, room: u64) -> bool {
        let fits = object.terms.size <= room;
        self.hot += if fits { object.terms.size as f64 } else { 0.0 };
        self.below += match (is_write, fits) {
            (false, _) => object.terms.read_cost,
            (true, false) => object.terms.write_cost,
            (true, true) => 0.0,
        };
        fits
    }

    fn destage(&mut self, object: &Object) {
        self.hot += object.bytes as f64;
        self.below += object.terms.write_cost;
    }
}

pub(crate) fn landlord(objects: &[Object], trace: &[Request], room: u64) -> Cost {
    let (mut landlord, mut cost) = (Landlord::<usize>::default(), Cost::default());
    let clear = |landlord: &mut Landlord<usize>, cost: &mut Cost, most: u64| {
        while landlord.used_bytes() > most {
            if let Some(Notice::Destage(number)) = landlord.charge() {
                cost.destage(&objects[number]);
            }
        }
    };
    for &Request { object: number, is_write } in trace {
        let object = &objects[number];
        if !is_write && landlord.read(&number) {
            cost.hit(object);
        } else if cost.enter(object, is_write, room) {
            landlord.remove(&number);
            clear(&mut landlord, &mut cost, room - object.terms.size);
            landlord.admit(number, object.terms, is_write);
        }
    }
    clear(&mut landlord, &mut cost, 0);
    cost
}

pub(crate) fn lru(objects: &[Object], trace: &[Request], room: u64) -> Cost {
    // By the turn of its last use: each object, and whether it is modified.
    let (mut held, mut last_use) = (BTreeMap::new(), vec![None; objects.len()]);
    let (mut used, mut cost) = (0, Cost::default());
    for (turn, &Request { object: number, is_write }) in trace.iter().enumerate() {
        let object = &objects[number];
        let found: Option<(usize, bool)> = last_use[number].and_then(|turn| held.remove(&turn));
        if found.is_some() && !is_write {
            cost.hit(object);
        } else if !cost.enter(object, is_write, room) {
            continue;
        }
        used += if found.is_none() { object.terms.size } else { 0 };
        held.insert(turn, (number, is_write || found.is_some_and(|(_, is_modified)| is_modified)));
        last_use[number] = Some(turn);
        while used > room
            && let Some((_, (oldest, is_modified))) = held.pop_first()
        {
            used -= objects[oldest].terms.size;
            if is_modified {
                cost.destage(&objects[oldest]);
            }
        }
    }
    let modified = held.into_values().filter(|&(_, is_modified)| is_modified);
    modified.for_each(|(number, _)| cost.destage(&objects[number]));
    cost
}
