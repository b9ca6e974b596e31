//! Log-likelihoods of the observed data at many parameter values, up to a constant.

mod grid;
mod particle;
mod tuples;

pub use tuples::ObservedTuples;

use crate::batch::{Context, by_groups};
use crate::design::{Design, Point};
use crate::law::Law;
use crate::simulator::Stack;
use crate::statistics::{Filter, NeighbourFilter, Neighbourhoods, Statistic};
use crate::{Block, Result, ensure};
use ndarray::ArrayView2;
use std::sync::Arc;

/// One data set with its design and observation law.
pub struct Observed {
    design: Arc<Design>,
    law: Law,
    values: Vec<f32>,
}

impl Observed {
    pub fn new(design: Arc<Design>, law: Law, values: Vec<f32>) -> Result<Self> {
        ensure(values.len() == design.sites(), "one value for each site")?;
        Ok(Self { design, law, values })
    }

    /// Runs a predictive filter with a different row in each lane.
    fn predictive<S: Statistic + 'static>(
        &self,
        context: &Context,
        rows: ArrayView2<f64>,
        filter: impl Fn(Vec<Point>) -> S + Sync,
    ) -> Vec<f64> {
        let table = by_groups(context, rows.nrows(), 2, |group, totals| {
            let filter = filter(vec![Point::new(&self.design, rows, group)]);
            Stack::new(self.values.len(), vec![Box::new(filter)]).stream(
                context,
                totals,
                |first, out| {
                    out.iter_mut()
                        .zip(&self.values[first..])
                        .for_each(|(block, &y)| *block = Block::splat(y));
                },
            );
        });
        table.column(0).to_vec()
    }

    /// By [`Filter`].
    pub fn filter(&self, context: &Context, rows: ArrayView2<f64>) -> Result<Vec<f64>> {
        Filter::check(&self.design, rows)?;
        Ok(self.predictive(context, rows, |points| {
            Filter::at(self.design.clone(), self.law.clone(), points)
        }))
    }

    /// By [`NeighbourFilter`].
    pub fn neighbours(
        &self,
        context: &Context,
        sets: &Arc<Neighbourhoods>,
        rows: ArrayView2<f64>,
    ) -> Result<Vec<f64>> {
        self.design.check(rows, sets.covariances())?;
        Ok(self.predictive(context, rows, |points| {
            NeighbourFilter::at(self.design.clone(), self.law.clone(), sets.clone(), points)
        }))
    }
}
