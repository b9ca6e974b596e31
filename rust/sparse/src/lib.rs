//! Normal vectors whose precision is `P = W' diag(d) W`, for a sparse `W`.
//!
//! A row of `W` is an innovation of the prior, or the signal that an observation sees. The pattern
//! is analysed once, and serves every set of values. Each factor is made on one thread.

mod border;
pub mod chain;
mod cholesky;
mod inverse;
pub mod latent;
mod lists;
pub mod pack;
mod solver;
mod thin;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::supernodal::{SupernodalLltRef, SymbolicSupernodalCholesky};
use faer::sparse::linalg::cholesky::{SymbolicCholesky, SymbolicCholeskyRaw};
use faer::{Conj, MatMut, Par};
use lists::Lists;
use std::sync::Arc;

/// Right-hand sides that are solved together.
const PANEL: usize = 64;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("inconsistent sparse description: {0}")]
    Inconsistent(&'static str),
    #[error("the sparse factor does not fit in memory")]
    TooLarge,
}

pub type Result<T> = std::result::Result<T, Error>;

fn ensure(holds: bool, what: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Inconsistent(what)) }
}

/// The pattern of `W`, with its columns in the order of elimination.
pub struct Pattern {
    rows: Lists,
    columns: Lists,
    /// For each entry of `columns`, its place in `rows`.
    places: Vec<u32>,
    lower: Lists,
    /// Where each column of the caller's comes in that order.
    rank: Vec<u32>,
    symbolic: SymbolicCholesky<u32>,
}

impl Pattern {
    /// From compressed rows. The order of elimination is by approximate minimum degree.
    pub fn new(starts: Vec<u32>, items: Vec<u32>, size: usize) -> Result<Self> {
        let whole = starts.first() == Some(&0) && starts.last() == Some(&(items.len() as u32));
        ensure(whole && starts.is_sorted(), "rows that start in order")?;
        ensure(size > 0 && items.iter().all(|&item| (item as usize) < size), "columns in range")?;
        let mut rows = Lists { starts, items };
        let symbolic = cholesky::analysed(&Lists::gram(&rows, &rows.transposed(size).0)?, -1.0)?;
        let rank = symbolic.perm().ok_or(Error::Inconsistent("an order"))?.arrays().1.to_vec();
        rows.items.iter_mut().for_each(|item| *item = rank[*item as usize]);
        let (columns, places) = rows.transposed(size);
        let lower = Lists::gram(&rows, &columns)?;
        Ok(Self { rows, columns, places, lower, rank, symbolic })
    }

    fn supernodes(&self) -> &SymbolicSupernodalCholesky<u32> {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(found) => found,
            SymbolicCholeskyRaw::Simplicial(_) => unreachable!("supernodes were asked for"),
        }
    }

    pub fn size(&self) -> usize {
        self.rank.len()
    }

    /// The numbers that a factor holds.
    pub fn entries(&self) -> usize {
        self.symbolic.len_val()
    }

    /// Those of a factorisation: the sum of the squares of its columns' lengths.
    pub fn flops(&self) -> f64 {
        let nodes = self.supernodes();
        let of_node = |s: usize| {
            let width = (nodes.supernode_end()[s] - nodes.supernode_begin()[s]) as usize;
            let below = nodes.supernode(s).pattern().len();
            (1..=width).map(|k| ((below + k) as f64).powi(2)).sum::<f64>()
        };
        (0..nodes.n_supernodes()).map(of_node).sum()
    }

    /// The entries of `lower`.
    fn precision(&self, values: &[f64], weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.size()];
        let mut found = Vec::with_capacity(self.lower.items.len());
        for j in 0..self.size() {
            for (&row, &place) in self.columns.get(j).iter().zip(&self.places[self.columns.span(j)])
            {
                let (row, own) = (row as usize, values[place as usize]);
                let scale = own * weights[row];
                // Sums above the diagonal go where no later column reads.
                for (&i, value) in self.rows.get(row).iter().zip(&values[self.rows.span(row)]) {
                    sums[i as usize] += scale * value;
                }
            }
            let entries = self.lower.get(j).iter();
            found.extend(entries.map(|&i| std::mem::take(&mut sums[i as usize])));
        }
        found
    }
}

/// The lower triangle `L` for which `L L' = P`, in the order of elimination.
pub struct Factor {
    pattern: Arc<Pattern>,
    lower: Vec<f64>,
}

fn zeros(count: usize) -> Result<Vec<f64>> {
    let mut found = Vec::new();
    found.try_reserve_exact(count).map_err(|_| Error::TooLarge)?;
    found.resize(count, 0.0);
    Ok(found)
}

impl Factor {
    /// From the `values` of `W` and the `weights` of its rows. None if `P` is not positive definite.
    pub fn new(pattern: Arc<Pattern>, values: &[f64], weights: &[f64]) -> Result<Option<Self>> {
        let fits = values.len() == pattern.rows.items.len() && weights.len() == pattern.rows.len();
        ensure(fits, "a value for each entry, and a weight for each row")?;
        let precision = pattern.precision(values, weights);
        let found = cholesky::by_supernodes(pattern.supernodes(), &pattern.lower, &precision)?;
        Ok(found.map(|lower| Self { pattern, lower }))
    }

    fn view(&self) -> SupernodalLltRef<'_, u32, f64> {
        SupernodalLltRef::new(self.pattern.supernodes(), &self.lower)
    }

    /// Of `P`.
    pub fn log_determinant(&self) -> f64 {
        let blocks =
            (0..self.pattern.supernodes().n_supernodes()).map(|s| self.view().supernode(s));
        let logs = blocks.flat_map(|node| (0..node.val().ncols()).map(move |k| node.val()[(k, k)]));
        2.0 * logs.map(f64::ln).sum::<f64>()
    }

    /// In place, on vectors that lie end to end: `L^-1 g`, or if `colour` its adjoint `L'^-1 z`,
    /// which has the precision `P` when `z` is standard normal.
    pub fn solve(&self, vectors: &mut [f64], colour: bool) -> Result<()> {
        let (n, rank) = (self.pattern.size(), &self.pattern.rank);
        ensure(vectors.len().is_multiple_of(n), "whole vectors")?;
        let room = self.pattern.supernodes().solve_in_place_scratch::<f64>(PANEL, Par::Seq);
        let (mut memory, mut copy) = (MemBuffer::new(room), vec![0.0; n]);
        for panel in vectors.chunks_mut(PANEL * n) {
            for vector in panel.chunks_mut(n).filter(|_| !colour) {
                copy.copy_from_slice(vector);
                rank.iter().zip(&copy).for_each(|(&to, &value)| vector[to as usize] = value);
            }
            let (count, stack) = (panel.len() / n, MemStack::new(&mut memory));
            let matrix = MatMut::from_column_major_slice_mut(panel, n, count);
            if colour {
                self.view().l_transpose_solve_with_conj(Conj::No, matrix, Par::Seq, stack);
            } else {
                self.view().l_solve_with_conj(Conj::No, matrix, Par::Seq, stack);
            }
            for vector in panel.chunks_mut(n).filter(|_| colour) {
                copy.copy_from_slice(vector);
                vector.iter_mut().zip(rank).for_each(|(value, &from)| *value = copy[from as usize]);
            }
        }
        Ok(())
    }

    /// `w P^-1 w'` for each row `w` of `W` from `first` on.
    pub fn variances(&self, values: &[f64], first: usize) -> Result<Vec<f64>> {
        let rows = &self.pattern.rows;
        ensure(values.len() == rows.items.len(), "a value for each entry")?;
        let mut entries = zeros(self.lower.len())?;
        entries.copy_from_slice(&self.lower);
        let inverse = inverse::Selected::new(self.pattern.supernodes(), entries);
        let of_row = |row: usize| {
            let entries = || rows.get(row).iter().zip(&values[rows.span(row)]);
            let pairs = entries().flat_map(|a| entries().map(move |b| (a, b)));
            pairs.map(|((&i, a), (&j, b))| a * b * inverse.get(i.max(j), i.min(j))).sum()
        };
        Ok((first..rows.len()).map(of_row).collect())
    }
}
