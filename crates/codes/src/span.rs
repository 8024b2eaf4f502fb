//! Gaussian elimination over GF(2^8), one vector at a time.

use crate::field;

/// The space spanned by the vectors accepted so far, which are independent.
pub(crate) struct Span {
    dimension: usize,
    rows: Vec<Row>,
}

/// A reduced vector, followed by the combination of accepted vectors that gives it.
struct Row {
    /// The first non-zero element. Every later row is zero there.
    pivot: usize,
    elements: Vec<u8>,
}

impl Span {
    pub(crate) fn new(dimension: usize) -> Self {
        Self { dimension, rows: Vec::new() }
    }

    pub(crate) fn rank(&self) -> usize {
        self.rows.len()
    }

    /// Accepts `vector` if it is independent of those accepted before it.
    pub(crate) fn offer(&mut self, vector: &[u8]) -> bool {
        if self.rank() == self.dimension {
            return false;
        }
        let mut elements = self.reduce(vector);
        let Some(pivot) = elements[..self.dimension].iter().position(|&e| e != 0) else {
            return false;
        };
        elements.push(1);
        self.rows.push(Row { pivot, elements });
        true
    }

    /// The factors, in order of acceptance, by which the accepted vectors sum to `vector`.
    pub(crate) fn express(&self, vector: &[u8]) -> Option<Vec<u8>> {
        let mut residue = self.reduce(vector);
        let factors = residue.split_off(self.dimension);
        residue.iter().all(|&e| e == 0).then_some(factors)
    }

    fn reduce(&self, vector: &[u8]) -> Vec<u8> {
        debug_assert_eq!(vector.len(), self.dimension);
        let mut elements = Vec::with_capacity(self.dimension + self.rank() + 1);
        elements.extend_from_slice(vector);
        elements.resize(self.dimension + self.rank(), 0);
        for row in &self.rows {
            let factor = field::div(elements[row.pivot], row.elements[row.pivot]);
            field::add_scaled(&mut elements[row.pivot..], factor, &row.elements[row.pivot..]);
        }
        elements
    }
}
