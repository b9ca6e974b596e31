//! Each observation given earlier ones.

use super::observed::Observed;
use crate::batch::{Context, Group, by_groups};
use crate::design::Design;
use crate::parameters::Parameters;
use crate::processes::autoregressive::factors;
use crate::simulator::Stack;
use crate::statistics::{Filter, NeighbourFilter, Neighbourhoods, Statistic};
use crate::{Block, Result};
use std::sync::Arc;

impl Observed {
    /// Runs a predictive filter with a different row in each lane.
    fn predictive<S: Statistic + 'static>(
        &self,
        context: &Context,
        rows: usize,
        filter: impl Fn(Arc<Design>, Group) -> Result<S> + Sync,
    ) -> Result<Vec<f64>> {
        let table = by_groups(context, rows, 2, |group, totals| {
            let filter = Box::new(filter(self.design.clone(), group)?);
            Stack::new(self.values.len(), vec![filter]).stream(context, totals, |first, out| {
                let values = out.iter_mut().zip(&self.values[first..]);
                values.for_each(|(block, &y)| *block = Block::splat(y));
            });
            Ok(())
        })?;
        Ok(table.column(0).to_vec())
    }

    /// By [`Filter`].
    pub fn filter(&self, context: &Context, parameters: &Parameters) -> Result<Vec<f64>> {
        self.predictive(context, parameters.rows(), |design, group| {
            let point = parameters.point(&design, group, factors)?;
            Ok(Filter::at(design, vec![point]))
        })
    }

    /// By [`NeighbourFilter`].
    pub fn neighbours(
        &self,
        context: &Context,
        sets: &Arc<Neighbourhoods>,
        parameters: &Parameters,
    ) -> Result<Vec<f64>> {
        self.predictive(context, parameters.rows(), |design, group| {
            let point = parameters.point(&design, group, |lanes| sets.covariances(lanes))?;
            Ok(NeighbourFilter { design, sets: sets.clone(), points: vec![point] })
        })
    }
}
