//! Counting the minimal fatal losses of one size, without trying every loss of that size.
//!
//! Such a loss gives peeling nothing to start on: each group that it touches has lost more than its
//! redundancy. While some group has not, the next member must come from that group, so the search
//! branches over a handful of positions where plain enumeration would branch over all `n`.

use super::Linear;

impl Linear {
    pub(crate) fn count_minimal_fatal(&self, size: usize, steps: &mut u64) -> Option<u64> {
        let mut search = Search {
            code: self,
            size,
            steps,
            all: &(0..self.split.total()).collect::<Vec<_>>(),
            lost: Vec::new(),
            lost_in: vec![0; self.groups.len()],
            tried: Vec::new(),
            is_tried: vec![false; self.split.total()],
        };
        search.count()
    }
}

struct Search<'a> {
    code: &'a Linear,
    size: usize,
    steps: &'a mut u64,
    all: &'a [usize],
    lost: Vec<usize>,
    lost_in: Vec<usize>,
    /// The positions in `lost`, and those whose every completion an earlier branch has counted.
    tried: Vec<usize>,
    is_tried: Vec<bool>,
}

impl<'a> Search<'a> {
    fn count(&mut self) -> Option<u64> {
        *self.steps = self.steps.checked_sub(1)?;
        let complete = self.lost.len() == self.size;
        let candidates = match self.repairable_group() {
            Some(members) => members,
            None if self.survives(None)? => self.all,
            None if complete => return self.is_minimal().map(u64::from),
            None => return Some(0),
        };
        if complete {
            return Some(0);
        }

        let (mark, mut count) = (self.tried.len(), 0);
        for &position in candidates {
            if std::mem::replace(&mut self.is_tried[position], true) {
                continue;
            }
            let groups = &self.code.groups_of[position];
            self.tried.push(position);
            self.lost.push(position);
            groups.iter().for_each(|&group| self.lost_in[group] += 1);
            count += self.count()?;
            groups.iter().for_each(|&group| self.lost_in[group] -= 1);
            self.lost.pop();
        }
        self.tried.drain(mark..).for_each(|position| self.is_tried[position] = false);
        Some(count)
    }

    /// The members of a group that could repair part of the loss.
    fn repairable_group(&self) -> Option<&'a [usize]> {
        let code = self.code;
        let mut touched = self.lost.iter().rev().flat_map(|&position| &code.groups_of[position]);
        let group = touched.find(|&&group| self.lost_in[group] <= code.groups[group].redundancy)?;
        Some(&code.groups[*group].members)
    }

    fn is_minimal(&mut self) -> Option<bool> {
        (0..self.size).try_fold(true, |minimal, index| Some(minimal && self.survives(Some(index))?))
    }

    /// Asks the decoder about the loss, less the member at index `spared`, and charges for it.
    fn survives(&mut self, spared: Option<usize>) -> Option<bool> {
        *self.steps = self.steps.checked_sub(self.lost.len().pow(2) as u64)?;
        let mut lost = self.lost.clone();
        if let Some(index) = spared {
            lost.swap_remove(index);
        }
        Some(self.code.survives(&lost))
    }
}
