//! Normal vectors whose precision is `P = W' diag(d) W`, for a sparse `W`.
//!
//! A row of `W` is an innovation of the prior, or the signal that an observation sees. The pattern
//! is analysed once, and serves every set of values. Each factor is made on one thread.

mod inverse;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::supernodal::{SupernodalLltRef, SymbolicSupernodalCholesky};
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky, supernodal,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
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

/// Lists of indices, end to end.
struct Lists {
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl Lists {
    fn len(&self) -> usize {
        self.starts.len() - 1
    }

    fn span(&self, list: usize) -> std::ops::Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    fn get(&self, list: usize) -> &[u32] {
        &self.items[self.span(list)]
    }

    /// For each of `count` items, the lists that hold it; and its place among all the items.
    fn transposed(&self, count: usize) -> (Lists, Vec<u32>) {
        let mut starts = vec![0; count + 1];
        self.items.iter().for_each(|&item| starts[item as usize + 1] += 1);
        (0..count).for_each(|item| starts[item + 1] += starts[item]);
        let (mut next, mut items) = (starts.clone(), vec![0; self.items.len()]);
        let mut places = items.clone();
        for list in 0..self.len() {
            for place in self.span(list) {
                let slot = &mut next[self.items[place] as usize];
                (items[*slot as usize], places[*slot as usize]) = (list as u32, place as u32);
                *slot += 1;
            }
        }
        (Lists { starts, items }, places)
    }

    /// The lower triangle of `W'W` by columns, from the rows and the columns of `W`.
    fn gram(rows: &Lists, columns: &Lists) -> Result<Lists> {
        let (mut starts, mut items) = (vec![0], Vec::new());
        let mut last_column = vec![usize::MAX; columns.len()];
        for j in 0..columns.len() {
            let first = items.len();
            let others = columns.get(j).iter().flat_map(|&row| rows.get(row as usize)).copied();
            for i in others.chain([j as u32]).filter(|&i| i as usize >= j) {
                if std::mem::replace(&mut last_column[i as usize], j) != j {
                    items.push(i);
                }
            }
            items[first..].sort_unstable();
            starts.push(i32::try_from(items.len()).map_err(|_| Error::TooLarge)? as u32);
        }
        Ok(Lists { starts, items })
    }

    fn square(&self) -> SymbolicSparseColMatRef<'_, u32> {
        let n = self.len();
        SymbolicSparseColMatRef::new_checked(n, n, &self.starts, None, &self.items)
    }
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
        let params = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold(-1.0),
            ..Default::default()
        };
        let given = Lists::gram(&rows, &rows.transposed(size).0)?;
        let symbolic = factorize_symbolic_cholesky(
            given.square(),
            Side::Lower,
            SymmetricOrdering::Amd,
            params,
        )
        .map_err(|_| Error::TooLarge)?;
        drop(given);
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
        let (precision, nodes) = (pattern.precision(values, weights), pattern.supernodes());
        let mut lower = zeros(pattern.entries())?;
        let room = supernodal::factorize_supernodal_numeric_llt_scratch::<u32, f64>(
            nodes,
            Par::Seq,
            Default::default(),
        );
        let outcome = supernodal::factorize_supernodal_numeric_llt(
            &mut lower,
            SparseColMatRef::new(pattern.lower.square(), &precision),
            Default::default(),
            nodes,
            Par::Seq,
            MemStack::new(&mut MemBuffer::try_new(room).map_err(|_| Error::TooLarge)?),
            Default::default(),
        );
        Ok(outcome.ok().map(|_| Self { pattern, lower }))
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
