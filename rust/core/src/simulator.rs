//! Simulation fused with the summaries: data streams through a short window and is never kept.

use crate::batch::{Context, Group, STRIDE, by_groups};
use crate::design::{Design, Point};
use crate::lanes::Totals;
use crate::law::Law;
use crate::observe::{Stretch, observe};
use crate::process::Process;
use crate::random::Streams;
use crate::statistics::{Statistic, Window};
use crate::{Block, Result, ensure};
use ndarray::{Array2, ArrayView2};

/// Statistics of one design, side by side.
pub struct Stack {
    sites: usize,
    statistics: Vec<Box<dyn Statistic>>,
    reach: usize,
}

impl Stack {
    pub fn new(sites: usize, statistics: Vec<Box<dyn Statistic>>) -> Self {
        let reach = statistics.iter().map(|statistic| statistic.reach()).max().unwrap_or(0);
        Self { sites, statistics, reach }
    }

    fn width(&self) -> usize {
        self.statistics.iter().map(|statistic| statistic.width()).sum()
    }

    /// Feeds every statistic the data that `source` writes, a stretch at a time.
    pub(crate) fn stream(
        &self,
        context: &Context,
        totals: &mut [Totals],
        mut source: impl FnMut(usize, &mut [Block]),
    ) {
        let reach = self.reach;
        // Twice the reach, so that the history is seldom moved.
        let mut buffer = vec![Block::ZERO; (2 * reach + STRIDE).min(self.sites)];
        let mut readers: Vec<_> =
            self.statistics.iter().map(|statistic| statistic.reader()).collect();
        let mut base = 0;
        for first in (0..self.sites).step_by(STRIDE) {
            if context.cancelled() {
                return;
            }
            let end = (first + STRIDE).min(self.sites);
            if end - base > buffer.len() {
                buffer.copy_within(first - reach - base..first - base, 0);
                base = first - reach;
            }
            source(first, &mut buffer[first - base..end - base]);
            let window = Window { values: &buffer[..end - base], base, fresh: first..end };
            let mut rest = &mut *totals;
            for (reader, statistic) in readers.iter_mut().zip(&self.statistics) {
                let (own, others) = rest.split_at_mut(statistic.width());
                reader(context, &window, own);
                rest = others;
            }
        }
    }

    /// The statistics of given data sets, one to a row, by the code that serves simulated ones.
    pub fn summarise(&self, context: &Context, data: ArrayView2<f32>) -> Result<Array2<f64>> {
        ensure(data.ncols() == self.sites, "one value for each site")?;
        Ok(by_groups(context, data.nrows(), self.width(), |group, totals| {
            self.stream(context, totals, |first, out| {
                for lane in 0..crate::LANES {
                    let row = data.row(group.row(lane));
                    let values = row.slice(ndarray::s![first..first + out.len()]);
                    out.iter_mut().zip(values).for_each(|(block, &value)| block.0[lane] = value);
                }
            });
        }))
    }
}

pub struct Simulator<'a> {
    pub design: &'a Design,
    pub process: Process<'a>,
    pub law: &'a Law,
}

/// Parameter rows, and the index that selects the random stream of each.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub rows: ArrayView2<'a, f64>,
    pub indices: &'a [u64],
    pub seed: u64,
}

impl Simulator<'_> {
    fn check(&self, batch: Batch) -> Result<()> {
        self.design.check(batch.rows, self.process.width())?;
        ensure(self.process.fits(self.design.sites()), "a process of the design's size")?;
        ensure(batch.indices.len() == batch.rows.nrows(), "one index for each row")
    }

    fn source(
        &self,
        context: &Context,
        batch: Batch,
        group: Group,
    ) -> impl FnMut(usize, &mut [Block]) {
        let (level, n) = (context.level, self.design.sites());
        let point = Point::new(self.design, batch.rows, group);
        let index = |lane| batch.indices[group.row(lane)];
        // Shocks have streams of their own: whether they are drawn depends on all sixteen lanes.
        let mut shock_streams = Streams::new(level, !batch.seed, index);
        let mut streams = Streams::new(level, batch.seed, index);
        let columns = self.design.process_columns(batch.rows);
        let mut path = self.process.start(context, &mut streams, &point, (columns, group), n);
        let mut buffers = vec![Block::ZERO; 2 * STRIDE.min(n)];
        move |first, values| {
            let (shocks, scratch) = buffers[..2 * values.len()].split_at_mut(values.len());
            if self.law.uses_shocks(&point) {
                shock_streams.fill_normal(shocks);
            }
            let mut stretch = Stretch { first, values, shocks, scratch };
            path.fill(level, &mut streams, &point, &mut stretch);
            observe(level, self.law, self.design, &point, &mut streams, stretch);
        }
    }

    /// The statistics of one simulated data set for each row.
    pub fn summarise(&self, context: &Context, batch: Batch, stack: &Stack) -> Result<Array2<f64>> {
        self.check(batch)?;
        ensure(stack.sites == self.design.sites(), "statistics of the simulator's design")?;
        Ok(by_groups(context, batch.rows.nrows(), stack.width(), |group, totals| {
            stack.stream(context, totals, self.source(context, batch, group));
        }))
    }

    /// The data sets themselves, as `summarise` sees them.
    pub fn simulate(&self, context: &Context, batch: Batch) -> Result<Array2<f64>> {
        self.check(batch)?;
        Ok(by_groups(context, batch.rows.nrows(), self.design.sites(), |group, totals| {
            let mut source = self.source(context, batch, group);
            let mut values = vec![Block::ZERO; STRIDE];
            for (number, totals) in totals.chunks_mut(STRIDE).enumerate() {
                source(number * STRIDE, &mut values[..totals.len()]);
                values.iter_mut().zip(totals).for_each(|(value, total)| value.drain_into(total));
            }
        }))
    }
}
