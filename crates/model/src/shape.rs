//! A placement with its disks' names taken away: which fragments fail together.
//!
//! A shape's disks are its slots, numbered from zero. Placements of one shape share its fatal shares.

use stripewise_codes::Code;

use crate::shares::Budget;

pub(crate) struct Shape {
    /// Decides the losses that counting cannot. `None` if counting decides them all.
    decoder: Option<Code>,
    /// Any this many lost fragments are survived.
    tolerance: usize,
    /// No more than this many lost fragments are ever survived.
    redundancy: usize,
    missing: Vec<usize>,
    /// The positions in each slot.
    holdings: Vec<Vec<usize>>,
    /// Any this many slots can be lost.
    pub(crate) safe_slots: usize,
    /// Losing more slots than this is always fatal.
    pub(crate) most_slots: usize,
}

impl Shape {
    /// `slots` gives the slot of each position, or `None` where it is missing. Any `needed` positions
    /// are enough unless there is a `decoder`. Gives `None` if the data is lost already.
    pub(crate) fn new(decoder: Option<Code>, needed: usize, slots: &[Option<u32>]) -> Option<Self> {
        let redundancy = slots.len().checked_sub(needed)?;
        let tolerance = decoder.as_ref().map_or(redundancy, Code::guaranteed_tolerance);
        let mut missing = Vec::new();
        let mut holdings = vec![Vec::new(); *slots.iter().flatten().max()? as usize + 1];
        for (position, slot) in slots.iter().enumerate() {
            slot.map_or(&mut missing, |slot| &mut holdings[slot as usize]).push(position);
        }
        if missing.len() > redundancy
            || decoder.as_ref().is_some_and(|code| !code.survives(&missing))
        {
            return None;
        }

        let mut weights: Vec<usize> = holdings.iter().map(Vec::len).collect();
        weights.sort_unstable();
        let most_slots = count_within(weights.iter(), redundancy - missing.len());
        let safe_slots =
            count_within(weights.iter().rev(), tolerance.saturating_sub(missing.len()));
        Some(Self { decoder, tolerance, redundancy, missing, holdings, safe_slots, most_slots })
    }

    pub(crate) fn width(&self) -> usize {
        self.holdings.len()
    }

    /// Whether losing `slots` is fatal, or `None` if the budget does not cover finding out.
    /// `lost` is work space.
    pub(crate) fn is_fatal(
        &self,
        slots: &[usize],
        lost: &mut Vec<usize>,
        budget: &mut Budget,
    ) -> Option<bool> {
        budget.spend(1 + slots.len())?;
        let count =
            self.missing.len() + slots.iter().map(|&slot| self.holdings[slot].len()).sum::<usize>();
        match &self.decoder {
            Some(code) if count > self.tolerance && count <= self.redundancy => {
                // Peeling is linear in the loss, and elimination cubic.
                budget.spend(4 * count + count.pow(3) / 128)?;
                lost.clone_from(&self.missing);
                lost.extend(slots.iter().flat_map(|&slot| &self.holdings[slot]));
                Some(!code.survives(lost))
            }
            _ => Some(count > self.redundancy),
        }
    }
}

/// How many of the leading `weights` sum to at most `limit`.
fn count_within<'a>(weights: impl Iterator<Item = &'a usize>, limit: usize) -> usize {
    weights
        .scan(limit, |room, &weight| {
            *room = room.checked_sub(weight)?;
            Some(())
        })
        .count()
}
