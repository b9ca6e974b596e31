//! The factor of a precision that is given entry by entry, for a few systems at a time.
//!
//! A thin factor is stored by columns, and a full one by supernodes. In both, a column's entries
//! follow one another from the diagonal down, which is all that a solve needs.

use crate::lists::Lists;
use crate::pack::Pack;
use crate::thin::{self, Thin};
use crate::{Error, Result, ensure, inverse, zeros};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::SymbolicCholeskyRaw::{Simplicial, Supernodal};
use faer::sparse::linalg::cholesky::supernodal::{self, SymbolicSupernodalCholesky};
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::{Par, Side};
use std::ops::{Mul, Range, SubAssign};

/// Flops for each entry from which supernodes pay; and the most that a thin factor may list.
const FULL: f64 = 40.0;
const MOST_THIN: f64 = 2e8;

/// In an order of approximate minimum degree, with supernodes if the flops for each entry are
/// above `ratio`.
pub fn analysed(lower: &Lists, ratio: f64) -> Result<SymbolicCholesky<u32>> {
    let params = CholeskySymbolicParams {
        supernodal_flop_ratio_threshold: SupernodalThreshold(ratio / FULL),
        ..Default::default()
    };
    factorize_symbolic_cholesky(lower.square(), Side::Lower, SymmetricOrdering::Amd, params)
        .map_err(|_| Error::TooLarge)
}

/// From the `lower` triangle in the order of elimination. None if it is not positive definite.
pub fn by_supernodes(
    nodes: &SymbolicSupernodalCholesky<u32>,
    lower: &Lists,
    values: &[f64],
) -> Result<Option<Vec<f64>>> {
    let mut found = zeros(nodes.len_val())?;
    let room = supernodal::factorize_supernodal_numeric_llt_scratch::<u32, f64>(
        nodes,
        Par::Seq,
        Default::default(),
    );
    let outcome = supernodal::factorize_supernodal_numeric_llt(
        &mut found,
        SparseColMatRef::new(lower.square(), values),
        Default::default(),
        nodes,
        Par::Seq,
        MemStack::new(&mut MemBuffer::try_new(room).map_err(|_| Error::TooLarge)?),
        Default::default(),
    );
    Ok(outcome.ok().map(|_| found))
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
    thin: Option<Thin>,
    symbolic: SymbolicCholesky<u32>,
    columns: Vec<Column>,
    rows: Vec<u32>,
    flops: f64,
}

impl Cholesky {
    /// The `entries` may repeat, and lie on either side of the diagonal, all of which is among them.
    pub fn new(entries: &[[u32; 2]], size: usize) -> Result<Self> {
        let inside = entries.iter().flatten().all(|&i| (i as usize) < size);
        ensure(size > 0 && inside && entries.len() < i32::MAX as usize, "entries in range")?;
        let lower: Vec<_> = entries.iter().map(|&[i, j]| [i.min(j), i.max(j)]).collect();
        let lower = Lists::of_pairs(&lower, size).0;
        let mut symbolic = analysed(&lower, FULL)?;
        if matches!(symbolic.raw(), Simplicial(_)) && flops(&columns_of(&symbolic).0) > MOST_THIN {
            symbolic = analysed(&lower, -1.0)?;
        }
        let rank = symbolic.perm().ok_or(Error::Inconsistent("an order"))?.arrays().1.to_vec();
        let ordered = entries.iter().map(|entry| {
            let [i, j] = entry.map(|i| rank[i as usize]);
            [i.min(j), i.max(j)]
        });
        let (thin, (triangle, slots)) = match symbolic.raw() {
            Supernodal(_) => (None, Lists::of_pairs(&ordered.collect::<Vec<_>>(), size)),
            Simplicial(own) => {
                let slots = ordered.map(|[j, i]| thin::place(own, i, j)).collect();
                let whole = Lists { starts: own.col_ptr().into(), items: own.row_idx().into() };
                (Some(Thin::new(own)), (whole, slots))
            }
        };
        let (columns, rows) = columns_of(&symbolic);
        Ok(Self { flops: flops(&columns), rank, slots, triangle, thin, symbolic, columns, rows })
    }

    /// How many values a matrix has.
    pub fn len(&self) -> usize {
        self.triangle.items.len()
    }

    /// How many a factor has, and its flops.
    pub fn work(&self) -> (usize, f64) {
        (self.symbolic.len_val(), self.flops)
    }

    /// A lane that is not positive definite gets a diagonal that is not finite.
    #[inline(always)]
    pub fn factor<const L: usize>(&self, mut values: Vec<Pack<L>>) -> Result<Vec<Pack<L>>> {
        if let Supernodal(nodes) = self.symbolic.raw() {
            let mut found = Vec::new();
            found.try_reserve_exact(nodes.len_val()).map_err(|_| Error::TooLarge)?;
            found.resize(nodes.len_val(), Pack([f64::NAN; L]));
            for lane in 0..L {
                let own: Vec<_> = values.iter().map(|value| value.0[lane]).collect();
                let lower = by_supernodes(nodes, &self.triangle, &own)?.unwrap_or_default();
                found.iter_mut().zip(lower).for_each(|(to, value)| to.0[lane] = value);
            }
            return Ok(found);
        }
        if let Some(thin) = &self.thin {
            thin.factor(&mut values);
        }
        Ok(values)
    }

    /// The reciprocals of a factor's diagonal.
    #[inline(always)]
    pub fn pivots<const L: usize>(&self, lower: &[Pack<L>]) -> Vec<Pack<L>> {
        self.columns.iter().map(|column| lower[column.diagonal].map(f64::recip)).collect()
    }

    #[inline(always)]
    fn below<'a, T>(&'a self, lower: &'a [T], column: &Column) -> (&'a [u32], &'a [T]) {
        let Column { diagonal, rows, below } = *column;
        (&self.rows[rows..rows + below], &lower[diagonal + 1..diagonal + 1 + below])
    }

    /// `L^-1 x`, in place. The rows of `x` are those from `first` to the end of a block.
    #[inline(always)]
    pub fn forward<T: Copy, X>(&self, lower: &[T], pivots: &[T], first: usize, x: &mut [X])
    where
        X: Copy + Mul<T, Output = X> + SubAssign,
    {
        let columns = self.columns[first..][..x.len()].iter().zip(&pivots[first..]);
        for (j, (column, &pivot)) in columns.enumerate() {
            let (own, (rows, values)) = (x[j] * pivot, self.below(lower, column));
            x[j] = own;
            for (&i, &value) in rows.iter().zip(values) {
                x[i as usize - first] -= own * value;
            }
        }
    }

    /// `L'^-1 x`, likewise.
    #[inline(always)]
    pub fn backward<T: Copy, X>(&self, lower: &[T], pivots: &[T], first: usize, x: &mut [X])
    where
        X: Copy + Mul<T, Output = X> + SubAssign,
    {
        let columns = self.columns[first..][..x.len()].iter().zip(&pivots[first..]);
        for (j, (column, &pivot)) in columns.enumerate().rev() {
            let ((rows, values), mut rest) = (self.below(lower, column), x[j]);
            // The nearest row was solved last, so it is added last.
            for (&i, &value) in rows.iter().zip(values).rev() {
                rest -= x[i as usize - first] * value;
            }
            x[j] = rest * pivot;
        }
    }

    /// The runs of rows that no entry joins to another run.
    pub fn blocks(&self) -> Vec<Range<usize>> {
        let (mut found, mut start, mut reach) = (Vec::new(), 0, 0);
        for (j, column) in self.columns.iter().enumerate() {
            let rows = &self.rows[column.rows..][..column.below];
            reach = rows.iter().fold(reach.max(j), |most, &i| most.max(i as usize));
            if reach == j {
                found.push(std::mem::replace(&mut start, j + 1)..j + 1);
            }
        }
        found
    }

    /// Of a factor, in some columns.
    pub fn entries_in(&self, columns: Range<usize>) -> usize {
        self.columns[columns].iter().map(|column| column.below + 1).sum()
    }

    pub fn is_thin(&self) -> bool {
        self.thin.is_some()
    }

    /// Of the inverse, at entries of the matrix in the order of elimination.
    pub fn inverse(&self, lower: Vec<f64>, entries: &[[u32; 2]]) -> Vec<f64> {
        let entries = entries.iter().map(|&[i, j]| (i.max(j), i.min(j)));
        match self.symbolic.raw() {
            Supernodal(nodes) => {
                let found = inverse::Selected::new(nodes, lower);
                entries.map(|(i, j)| found.get(i, j)).collect()
            }
            Simplicial(own) => {
                let found = self.thin.as_ref().map_or(vec![], |thin| thin.inverse(&lower));
                entries.map(|(i, j)| found[thin::place(own, i, j) as usize]).collect()
            }
        }
    }
}

fn flops(columns: &[Column]) -> f64 {
    columns.iter().map(|column| (column.below as f64 + 1.0).powi(2)).sum()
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
