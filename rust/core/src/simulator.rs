//! Simulation fused with the summaries: data streams through a short window and is never kept.

use crate::batch::{Context, Group, STRIDE, by_groups};
use crate::design::Design;
use crate::lanes::Totals;
use crate::laws::{Density, Stretch};
use crate::parameters::Parameters;
use crate::processes::{Process, Start};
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
        by_groups(context, data.nrows(), self.width(), |group, totals| {
            self.stream(context, totals, |first, out| {
                for lane in 0..crate::LANES {
                    let row = data.row(group.row(lane));
                    let values = row.slice(ndarray::s![first..first + out.len()]);
                    out.iter_mut().zip(values).for_each(|(block, &value)| block.0[lane] = value);
                }
            });
            Ok(())
        })
    }
}

/// Parameter rows, and the index that selects the random stream of each.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub parameters: &'a Parameters,
    pub indices: &'a [u64],
    pub seed: u64,
}

impl Batch<'_> {
    pub(crate) fn rows(&self) -> Result<usize> {
        ensure(self.indices.len() == self.parameters.rows(), "one index for each row")?;
        Ok(self.indices.len())
    }
}

pub struct Simulator<'a> {
    pub design: &'a Design,
    pub process: &'a Process,
    /// A field's Cholesky factors, packed by rows.
    pub factors: &'a [&'a [f32]],
}

impl Simulator<'_> {
    fn source(
        &self,
        context: &Context,
        batch: Batch,
        group: Group,
    ) -> Result<impl FnMut(usize, &mut [Block])> {
        let (design, sites, factors) = (self.design, self.design.sites(), self.factors);
        let point = batch.parameters.point(design, group, Ok)?;
        let index = |lane| batch.indices[group.row(lane)];
        // Shocks have streams of their own: whether they are drawn depends on all sixteen lanes.
        let mut shock_streams = Streams::new(context.level, !batch.seed, index);
        let mut streams = Streams::new(context.level, batch.seed, index);
        let start = Start { context, streams: &mut streams, point: &point, factors, sites };
        let mut path = self.process.0.start(start)?;
        let mut buffers = vec![Block::ZERO; 2 * STRIDE.min(sites)];
        Ok(move |first, values: &mut [Block]| {
            let (shocks, scratch) = buffers[..2 * values.len()].split_at_mut(values.len());
            if point.law.uses_shocks() {
                shock_streams.fill_normal(shocks);
            }
            let mut stretch = Stretch { design, first, values, shocks, scratch };
            path(&mut streams, &mut stretch);
            point.observe(&mut streams, stretch);
        })
    }

    /// The statistics of one simulated data set for each row.
    pub fn summarise(&self, context: &Context, batch: Batch, stack: &Stack) -> Result<Array2<f64>> {
        ensure(stack.sites == self.design.sites(), "statistics of the simulator's design")?;
        by_groups(context, batch.rows()?, stack.width(), |group, totals| {
            stack.stream(context, totals, self.source(context, batch, group)?);
            Ok(())
        })
    }

    /// The data sets themselves, as `summarise` sees them.
    pub fn simulate(&self, context: &Context, batch: Batch) -> Result<Array2<f64>> {
        by_groups(context, batch.rows()?, self.design.sites(), |group, totals| {
            let mut source = self.source(context, batch, group)?;
            let mut values = vec![Block::ZERO; STRIDE];
            for (number, totals) in totals.chunks_mut(STRIDE).enumerate() {
                source(number * STRIDE, &mut values[..totals.len()]);
                values.iter_mut().zip(totals).for_each(|(value, total)| value.drain_into(total));
            }
            Ok(())
        })
    }
}

/// Observations, given the process's `latent` values and their standard normal `shocks`.
pub fn observe(context: &Context, design: &Design, batch: Batch) -> Result<Array2<f64>> {
    by_groups(context, batch.rows()?, design.sites(), |group, totals| {
        let mut point = batch
            .parameters
            .point(design, group, |given| Ok([given.vector("latent")?, given.vector("shocks")?]))?;
        let [mut values, shocks] = std::mem::take(&mut point.process);
        ensure([values.len(), shocks.len()] == [totals.len(); 2], "one value for each site")?;
        let mut streams =
            Streams::new(context.level, batch.seed, |lane| batch.indices[group.row(lane)]);
        let scratch = &mut vec![Block::ZERO; values.len()];
        point.observe(
            &mut streams,
            Stretch { design, first: 0, values: &mut values, shocks: &shocks, scratch },
        );
        values.iter_mut().zip(totals).for_each(|(value, total)| value.drain_into(total));
        Ok(())
    })
}
