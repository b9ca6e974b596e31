//! A factor whose columns are short. Finding where each product goes would cost more than the
//! arithmetic, so those places are listed once, for the factor and for its inverse.

use crate::pack::Pack;
use faer::sparse::linalg::cholesky::simplicial::SymbolicSimplicialCholesky;

pub struct Thin {
    starts: Vec<u32>,
    /// Column by column, for each pair of rows `i >= j` below the diagonal, the place of `(i, j)`.
    targets: Vec<u32>,
}

/// Of `(i, j)`, for `i >= j` on the pattern.
pub fn place(pattern: &SymbolicSimplicialCholesky<u32>, i: u32, j: u32) -> u32 {
    let [first, end] = [j, j + 1].map(|k| pattern.col_ptr()[k as usize]);
    first + pattern.row_idx()[first as usize..end as usize].partition_point(|&row| row < i) as u32
}

impl Thin {
    pub fn new(pattern: &SymbolicSimplicialCholesky<u32>) -> Self {
        let mut targets = Vec::new();
        for ends in pattern.col_ptr().windows(2) {
            let below = &pattern.row_idx()[ends[0] as usize + 1..ends[1] as usize];
            for (a, &j) in below.iter().enumerate() {
                targets.extend(below[a..].iter().map(|&i| place(pattern, i, j)));
            }
        }
        Self { starts: pattern.col_ptr().to_vec(), targets }
    }

    /// In place, from the matrix on the factor's pattern. One that is not positive definite gets
    /// values that are not finite.
    #[inline(always)]
    pub fn factor<const L: usize>(&self, values: &mut [Pack<L>]) {
        let mut targets = &self.targets[..];
        for ends in self.starts.windows(2) {
            let (first, end) = (ends[0] as usize, ends[1] as usize);
            let (done, later) = values.split_at_mut(end);
            let [diagonal, below @ ..] = &mut done[first..] else { continue };
            // The next column waits for these updates, and they need not wait for the root.
            let inverse = diagonal.map(f64::recip);
            for a in 0..below.len() {
                let (own, rest) = targets.split_at(below.len() - a);
                let multiple = below[a] * inverse;
                for (&target, &value) in own.iter().zip(&below[a..]) {
                    later[target as usize - end] -= multiple * value;
                }
                targets = rest;
            }
            *diagonal = diagonal.map(f64::sqrt);
            for value in below {
                *value = *value * (inverse * *diagonal);
            }
        }
    }

    /// The inverse on the factor's pattern, by the recursion of `inverse.rs`.
    pub fn inverse(&self, lower: &[f64]) -> Vec<f64> {
        let (mut found, mut targets) = (vec![0.0; lower.len()], &self.targets[..]);
        for ends in self.starts.windows(2).rev() {
            let (first, end) = (ends[0] as usize + 1, ends[1] as usize);
            let (below, pivot) = (&lower[first..end], lower[first - 1].recip());
            let count = below.len();
            let (rest, own) = targets.split_at(targets.len() - count * (count + 1) / 2);
            let pairs = (0..count).flat_map(|a| (a..count).map(move |b| (a, b)));
            for ((a, b), &target) in pairs.zip(own) {
                let known = found[target as usize] * pivot;
                found[first + a] -= known * below[b];
                if a != b {
                    found[first + b] -= known * below[a];
                }
            }
            let cross: f64 = below.iter().zip(&found[first..]).map(|(a, b)| a * b).sum();
            (found[first - 1], targets) = (pivot * (pivot - cross), rest);
        }
        found
    }
}
