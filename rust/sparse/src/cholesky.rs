//! The factor of a precision that is given entry by entry, for one vector at a time.
//!
//! faer stores a thin factor by columns, and a full one by supernodes. In both, a column's entries
//! follow one another from the diagonal down, which is all that a solve needs.

use crate::lists::Lists;
use crate::{Error, Result, ensure, inverse, zeros};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::cholesky::SymbolicCholeskyRaw::{Simplicial, Supernodal};
use faer::sparse::linalg::cholesky::{
    SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky, simplicial, supernodal,
};
use faer::{Par, Side};

/// None if the matrix is not positive definite. Its `triangle` is in the order of elimination, by
/// columns: the lower one for supernodes, and otherwise the upper.
pub fn factor(
    symbolic: &SymbolicCholesky<u32>,
    triangle: &Lists,
    values: &[f64],
) -> Result<Option<Vec<f64>>> {
    let (mut lower, matrix) =
        (zeros(symbolic.len_val())?, SparseColMatRef::new(triangle.square(), values));
    let memory = |room| MemBuffer::try_new(room).map_err(|_| Error::TooLarge);
    let outcome = match symbolic.raw() {
        Supernodal(nodes) => supernodal::factorize_supernodal_numeric_llt(
            &mut lower,
            matrix,
            Default::default(),
            nodes,
            Par::Seq,
            MemStack::new(&mut memory(supernodal::factorize_supernodal_numeric_llt_scratch::<
                u32,
                f64,
            >(nodes, Par::Seq, Default::default()))?),
            Default::default(),
        ),
        Simplicial(columns) => simplicial::factorize_simplicial_numeric_llt(
            &mut lower,
            matrix,
            Default::default(),
            columns,
            MemStack::new(&mut memory(simplicial::factorize_simplicial_numeric_llt_scratch::<
                u32,
                f64,
            >(triangle.len()))?),
        ),
    };
    Ok(outcome.ok().map(|_| lower))
}

/// Where a column lies among a factor's values, and where the rows below its diagonal are listed.
#[derive(Clone, Copy)]
struct Column {
    diagonal: usize,
    rows: usize,
    below: usize,
}

pub struct Cholesky {
    /// Where each of the caller's variables comes in the order of elimination.
    pub rank: Vec<u32>,
    /// Where each of the caller's entries lies among the values to be factored.
    pub slots: Vec<u32>,
    triangle: Lists,
    symbolic: SymbolicCholesky<u32>,
    columns: Vec<Column>,
    rows: Vec<u32>,
}

impl Cholesky {
    /// The `entries` may repeat, and lie on either side of the diagonal, all of which is among them.
    pub fn new(entries: &[[u32; 2]], size: usize) -> Result<Self> {
        let inside = entries.iter().flatten().all(|&i| (i as usize) < size);
        ensure(size > 0 && inside && entries.len() < i32::MAX as usize, "entries in range")?;
        let lower: Vec<_> = entries.iter().map(|&[i, j]| [i.min(j), i.max(j)]).collect();
        let symbolic = factorize_symbolic_cholesky(
            Lists::of_pairs(&lower, size).0.square(),
            Side::Lower,
            SymmetricOrdering::Amd,
            Default::default(),
        )
        .map_err(|_| Error::TooLarge)?;
        let rank = symbolic.perm().ok_or(Error::Inconsistent("an order"))?.arrays().1.to_vec();
        let by_rows = matches!(symbolic.raw(), Simplicial(_));
        let ordered = entries.iter().map(|entry| {
            let [i, j] = entry.map(|i| rank[i as usize]);
            if (i > j) == by_rows { [i, j] } else { [j, i] }
        });
        let (triangle, slots) = Lists::of_pairs(&ordered.collect::<Vec<_>>(), size);
        let (columns, rows) = columns_of(&symbolic);
        Ok(Self { rank, slots, triangle, symbolic, columns, rows })
    }

    /// How many values a matrix has.
    pub fn len(&self) -> usize {
        self.triangle.items.len()
    }

    /// How many a factor has, and its flops.
    pub fn work(&self) -> (usize, f64) {
        let squares = self.columns.iter().map(|column| (column.below as f64 + 1.0).powi(2));
        (self.symbolic.len_val(), squares.sum())
    }

    pub fn factor(&self, values: &[f64]) -> Result<Option<Vec<f64>>> {
        factor(&self.symbolic, &self.triangle, values)
    }

    /// The reciprocals of a factor's diagonal.
    pub fn pivots(&self, lower: &[f64]) -> Vec<f64> {
        self.columns.iter().map(|column| lower[column.diagonal].recip()).collect()
    }

    #[inline(always)]
    fn below<'a>(&'a self, lower: &'a [f64], column: &Column) -> (&'a [u32], &'a [f64]) {
        let Column { diagonal, rows, below } = *column;
        (&self.rows[rows..rows + below], &lower[diagonal + 1..diagonal + 1 + below])
    }

    /// `L^-1 x`, in place.
    pub fn forward(&self, lower: &[f64], pivots: &[f64], x: &mut [f64]) {
        for (j, (column, pivot)) in self.columns.iter().zip(pivots).enumerate() {
            let (own, (rows, values)) = (x[j] * pivot, self.below(lower, column));
            x[j] = own;
            rows.iter().zip(values).for_each(|(&i, value)| x[i as usize] -= value * own);
        }
    }

    /// `L'^-1 x`, in place.
    pub fn backward(&self, lower: &[f64], pivots: &[f64], x: &mut [f64]) {
        for (j, (column, pivot)) in self.columns.iter().zip(pivots).enumerate().rev() {
            let (rows, values) = self.below(lower, column);
            // The nearest row was solved last, so it is added last.
            let terms = rows.iter().zip(values).rev();
            x[j] = terms.fold(x[j], |rest, (&i, value)| rest - value * x[i as usize]) * pivot;
        }
    }

    /// For `i >= j` on the factor's pattern.
    fn place(&self, i: u32, j: u32) -> usize {
        let column = self.columns[j as usize];
        let rows = &self.rows[column.rows..column.rows + column.below];
        column.diagonal + rows.partition_point(|&row| row <= i)
    }

    /// Of the inverse, at entries of the matrix in the order of elimination. `inverse.rs` has the
    /// recursion, which a thin factor takes a column at a time.
    pub fn inverse(&self, lower: &[f64], entries: impl Iterator<Item = [u32; 2]>) -> Vec<f64> {
        let entries = entries.map(|[i, j]| (i.max(j), i.min(j)));
        if let Supernodal(nodes) = self.symbolic.raw() {
            let found = inverse::Selected::new(nodes, lower.to_vec());
            return entries.map(|(i, j)| found.get(i, j)).collect();
        }
        let mut found = vec![0.0; lower.len()];
        for column in self.columns.iter().rev() {
            let ((rows, values), first) = (self.below(lower, column), column.diagonal + 1);
            let pivot = lower[column.diagonal].recip();
            for (a, &j) in rows.iter().enumerate() {
                found[first + a] -= found[self.place(j, j)] * values[a] * pivot;
                for (b, &i) in rows.iter().enumerate().skip(a + 1) {
                    let known = found[self.place(i, j)] * pivot;
                    found[first + a] -= known * values[b];
                    found[first + b] -= known * values[a];
                }
            }
            let cross: f64 = values.iter().zip(&found[first..]).map(|(a, b)| a * b).sum();
            found[column.diagonal] = pivot * (pivot - cross);
        }
        entries.map(|(i, j)| found[self.place(i, j)]).collect()
    }
}

fn columns_of(symbolic: &SymbolicCholesky<u32>) -> (Vec<Column>, Vec<u32>) {
    match symbolic.raw() {
        Simplicial(found) => {
            let columns = found.col_ptr().windows(2).map(|ends| {
                let (diagonal, end) = (ends[0] as usize, ends[1] as usize);
                Column { diagonal, rows: diagonal + 1, below: end - diagonal - 1 }
            });
            (columns.collect(), found.row_idx().to_vec())
        }
        Supernodal(nodes) => {
            let (mut columns, mut rows) = (Vec::new(), Vec::new());
            for s in 0..nodes.n_supernodes() {
                let (own, first) =
                    (nodes.supernode_begin()[s]..nodes.supernode_end()[s], rows.len());
                rows.extend(own.clone().chain(nodes.supernode(s).pattern().iter().copied()));
                let (height, offset) = (rows.len() - first, nodes.col_ptr_for_val()[s] as usize);
                columns.extend((0..own.len()).map(|k| Column {
                    diagonal: offset + k * (height + 1),
                    rows: first + k + 1,
                    below: height - k - 1,
                }));
            }
            (columns, rows)
        }
    }
}
