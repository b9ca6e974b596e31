//! Tabulated pair scores: one look-up for each pair of observations.

use super::{Reader, Statistic, Window};
use crate::cells::Cells;
use crate::design::Design;
use crate::lanes::Totals;
use crate::{LANES, Result, ensure};
use ndarray::ArrayView3;
use std::sync::Arc;

/// Outputs that one look-up fetches.
const PACK: usize = 4;
const MOST_CELLS: usize = 180;

#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
struct Entry([f32; PACK]);

/// The sub-score of a pair `lag` apart, for each pair of cells.
pub struct LagTable<'a> {
    pub lag: usize,
    /// Where its scores are added in the statistic.
    pub first_output: usize,
    /// Earlier cell, later cell, output.
    pub scores: ArrayView3<'a, f32>,
}

/// Up to [`PACK`] outputs of one lag. A last row and column of zeros serve missing values.
struct Sheet {
    lag: usize,
    outputs: std::ops::Range<usize>,
    entries: Vec<Entry>,
}

pub struct Tables {
    design: Arc<Design>,
    cells: Cells,
    sheets: Vec<Sheet>,
}

impl Tables {
    pub fn new(design: Arc<Design>, cells: Cells, tables: &[LagTable]) -> Result<Self> {
        let count = cells.count();
        ensure(count <= MOST_CELLS, "cell pairs that 16 bits can index")?;
        let mut sheets = Vec::new();
        for table in tables {
            let (rows, columns, width) = table.scores.dim();
            ensure(rows == count && columns == count, "one score for each pair of cells")?;
            for first in (0..width).step_by(PACK) {
                let mut entries = vec![Entry::default(); (count + 1) * (count + 1)];
                let part = table.scores.slice(ndarray::s![.., .., first..width.min(first + PACK)]);
                for ((row, column, output), &score) in part.indexed_iter() {
                    entries[row * (count + 1) + column].0[output] = score;
                }
                let start = table.first_output + first;
                sheets.push(Sheet {
                    lag: table.lag,
                    outputs: start..start + part.dim().2,
                    entries,
                });
            }
        }
        Ok(Self { design, cells, sheets })
    }

    /// Appends the cells of the fresh sites.
    #[inline(always)]
    fn bin(&self, window: &Window, cells: &mut Vec<[u16; LANES]>) {
        let start = cells.len();
        cells.resize(start + window.fresh.len(), [0; LANES]);
        let fresh = &window.values[window.fresh.start - window.base..];
        self.cells.keys(bytemuck::cast_slice(fresh), cells[start..].as_flattened_mut());
        for (out, site) in cells[start..].iter_mut().zip(window.fresh.clone()) {
            if self.design.observed[site] {
                self.cells.replace_keys(out);
            } else {
                *out = [self.cells.count() as u16; LANES];
            }
        }
    }

    #[inline(always)]
    fn look_up(
        &self,
        cells: &[[u16; LANES]],
        fresh: usize,
        places: &mut [[u16; LANES]],
        totals: &mut [Totals],
    ) {
        let (side, start) = (self.cells.count() as u16 + 1, cells.len() - fresh);
        for sheet in &self.sheets {
            // Places count half entries, the widest scale that an x86 address can apply.
            let (earlier, later) =
                (cells[start - sheet.lag..].as_flattened(), cells[start..].as_flattened());
            for ((place, earlier), later) in
                places.as_flattened_mut().iter_mut().zip(earlier).zip(later)
            {
                *place = 2 * (earlier * side + later);
            }
            for half in [0, LANES / 2] {
                let sums = sum_entries(&sheet.entries, &places[..fresh], half);
                for (output, total) in totals[sheet.outputs.clone()].iter_mut().enumerate() {
                    for lane in 0..LANES / 2 {
                        total[half + lane] += f64::from(sums[lane].0[output]);
                    }
                }
            }
        }
    }
}

/// Eight lanes' sums fit in registers. Kept out of line, where the compiler leaves the scalar
/// loads alone: vector gathers are slower.
#[inline(never)]
fn sum_entries(entries: &[Entry], places: &[[u16; LANES]], half: usize) -> [Entry; LANES / 2] {
    let mut sums = [Entry::default(); LANES / 2];
    let halves = entries.as_ptr().cast::<u64>();
    for place in places {
        for (sum, &place) in sums.iter_mut().zip(&place[half..half + LANES / 2]) {
            // SAFETY: cells are at most `count` (see `Cells::new` and `bin`), so the place is twice
            // the index of an entry.
            let entry = unsafe { *halves.add(usize::from(place)).cast::<Entry>() };
            for k in 0..PACK {
                sum.0[k] += entry.0[k];
            }
        }
    }
    sums
}

impl Statistic for Tables {
    fn width(&self) -> usize {
        self.sheets.iter().map(|sheet| sheet.outputs.end).max().unwrap_or(0)
    }

    fn reader(&self) -> Reader<'_> {
        let longest = self.sheets.iter().map(|sheet| sheet.lag).max().unwrap_or(0);
        // Sites before the first count as missing.
        let mut cells = vec![[self.cells.count() as u16; LANES]; longest];
        let mut places = vec![[0; LANES]; crate::batch::STRIDE];
        Box::new(move |context, window, totals| {
            cells.drain(..cells.len() - longest);
            dispatch!(context.level, _Isa => {
                self.bin(window, &mut cells);
                self.look_up(&cells, window.fresh.len(), &mut places, totals);
            });
        })
    }
}
