//! Parallel work on groups of sixteen rows.

use crate::lanes::Totals;
use crate::{LANES, Level, Result};
use ndarray::Array2;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering};

/// Sites in one step of a stream: 16 KB a buffer, so that a step stays in the first-level cache.
pub(crate) const STRIDE: usize = 256;

/// What every kernel needs to know about the call it serves.
pub struct Context {
    pub level: Level,
    stop: AtomicBool,
}

impl Context {
    pub fn new(level: Level) -> Self {
        Self { level, stop: AtomicBool::new(false) }
    }

    /// Asks running kernels to return soon. Their results are then meaningless.
    pub fn cancel(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    pub(crate) fn cancelled(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// The rows of a batch that share a vector. Spare lanes repeat the last row.
#[derive(Clone, Copy)]
pub struct Group {
    first: usize,
    count: usize,
}

impl Group {
    /// The same row in every lane.
    pub fn single(row: usize) -> Self {
        Self { first: row, count: 1 }
    }

    /// Up to sixteen rows from `first`, of `rows` in all.
    pub(crate) fn starting(first: usize, rows: usize) -> Self {
        Self { first, count: LANES.min(rows - first) }
    }

    pub fn row(self, lane: usize) -> usize {
        self.first + lane.min(self.count - 1)
    }
}

/// Fills a `rows` by `width` table; `work` adds to the zeroed totals of one group's columns.
pub(crate) fn by_groups(
    context: &Context,
    rows: usize,
    width: usize,
    work: impl Fn(Group, &mut [Totals]) -> Result<()> + Sync,
) -> Result<Array2<f64>> {
    let mut table = vec![0.0; rows * width];
    let groups = table.par_chunks_mut(LANES * width.max(1)).enumerate();
    groups.with_max_len(1).try_for_each(|(number, out)| {
        if context.cancelled() {
            return Ok(());
        }
        let mut totals = vec![[0.0; LANES]; width];
        work(Group::starting(number * LANES, rows), &mut totals)?;
        for (lane, row) in out.chunks_mut(width).enumerate() {
            for (value, total) in row.iter_mut().zip(&totals) {
                *value = total[lane];
            }
        }
        Ok(())
    })?;
    Ok(Array2::from_shape_vec((rows, width), table).expect("the table has rows * width entries"))
}
