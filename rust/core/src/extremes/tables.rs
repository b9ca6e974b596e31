//! Scores of pairs of sites, looked up by the cells of their two values.

use crate::{Result, ensure};
use ndarray::{Array3, ArrayView3};

/// The last cell is for gaps, and its entries are zero.
const CELLS: usize = 64;
/// One load gives this many statistics.
const DEPTH: usize = 4;
type Entry = [f32; DEPTH];

/// Pairs of like dependence share a table.
pub struct PairTables {
    tables: Vec<Entry>,
    /// Each pair's sites and table, in order of the table.
    pairs: Vec<[u32; 3]>,
}

#[inline(always)]
fn add(sum: &mut Entry, entry: &Entry) {
    for k in 0..DEPTH {
        sum[k] += entry[k];
    }
}

impl PairTables {
    pub fn new(tables: &[f32], pairs: &[u32]) -> Result<Self> {
        let (tables, pairs) =
            (tables.as_chunks::<DEPTH>().0.to_vec(), pairs.as_chunks::<3>().0.to_vec());
        let known = pairs.iter().all(|pair| (pair[2] as usize + 1) * CELLS * CELLS <= tables.len());
        ensure(known, "a table for each pair")?;
        Ok(Self { tables, pairs })
    }

    /// Calls `visit` with a data set's row, a pair's place, its table and its sites' cells. A table
    /// serves every row before the next is loaded.
    #[inline(always)]
    fn each(
        &self,
        cells: ArrayView3<u8>,
        mut visit: impl FnMut(usize, usize, &[Entry; CELLS * CELLS], &[u16], &[u16]),
    ) -> Result<()> {
        let (rows, sites, years) = cells.dim();
        let known = self.pairs.iter().all(|pair| (pair[0].max(pair[1]) as usize) < sites);
        ensure(known, "cells for each site")?;
        let across: Vec<u16> = cells.iter().map(|&cell| u16::from(cell)).collect();
        let down: Vec<u16> = across.iter().map(|cell| cell * CELLS as u16).collect();
        let (tables, mut first) = (self.tables.as_chunks::<{ CELLS * CELLS }>().0, 0);
        for alike in self.pairs.chunk_by(|a, b| a[2] == b[2]) {
            for row in 0..rows {
                for (place, &[i, j, table]) in (first..).zip(alike) {
                    let [i, j] = [i, j].map(|site| (row * sites + site as usize) * years);
                    visit(
                        row,
                        place,
                        &tables[table as usize],
                        &down[i..i + years],
                        &across[j..j + years],
                    );
                }
            }
            first += alike.len();
        }
        Ok(())
    }

    /// From data sets by sites by years: data sets by pairs by statistics, summed over the years.
    pub fn sums(&self, cells: ArrayView3<u8>) -> Result<Array3<f32>> {
        let mut out = vec![[0.0; DEPTH]; cells.dim().0 * self.pairs.len()];
        self.each(cells, |row, place, table, down, across| {
            let at = |a: u16, b: u16| &table[usize::from(a + b) % (CELLS * CELLS)];
            let ((a, a_rest), (b, b_rest)) = (down.as_chunks::<4>(), across.as_chunks::<4>());
            let mut sums = [[0.0; DEPTH]; 4];
            for (a, b) in a.iter().zip(b) {
                for k in 0..4 {
                    add(&mut sums[k], at(a[k], b[k]));
                }
            }
            let total = &mut out[row * self.pairs.len() + place];
            a_rest.iter().zip(b_rest).for_each(|(&a, &b)| add(&mut sums[0], at(a, b)));
            sums.iter().for_each(|sum| add(total, sum));
        })?;
        let shape = (cells.dim().0, self.pairs.len(), DEPTH);
        Ok(Array3::from_shape_vec(shape, out.into_flattened()).expect("an entry for each pair"))
    }

    /// For each value, the sum over its pairs of the last statistic, with that value taken first.
    pub fn site_sums(&self, cells: ArrayView3<u8>) -> Result<Array3<f32>> {
        let ((_, sites, years), mut out) = (cells.dim(), vec![0.0; cells.len()]);
        self.each(cells, |row, place, table, down, across| {
            let [i, j] = [0, 1].map(|k| (row * sites + self.pairs[place][k] as usize) * years);
            for (year, (&a, &b)) in down.iter().zip(across).enumerate() {
                let (a, b) = (usize::from(a) / CELLS % CELLS, usize::from(b) % CELLS);
                out[i + year] += table[a * CELLS + b][DEPTH - 1];
                out[j + year] += table[b * CELLS + a][DEPTH - 1];
            }
        })?;
        Ok(Array3::from_shape_vec(cells.dim(), out).expect("a sum for each value"))
    }
}
