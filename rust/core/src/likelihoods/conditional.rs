//! Each observation given earlier ones.

use super::observed::Observed;
use crate::batch::{Context, Group, by_groups};
use crate::lanes::Totals;
use crate::parameters::Parameters;
use crate::processes::autoregressive::factors;
use crate::simulator::Stack;
use crate::statistics::{Filter, NeighbourFilter, Neighbourhoods, Statistic};
use crate::{Block, LANES, Result};
use rayon::prelude::*;
use std::sync::Arc;

/// A filter's step is one long chain of dependent instructions. This many, run side by side, keep
/// the processor busy.
const INTERLEAVED: usize = 4;

impl Observed {
    /// Shows the data, the same in every lane, to a predictive filter.
    fn feed(&self, context: &Context, filter: Box<dyn Statistic>, totals: &mut [Totals]) {
        Stack::new(self.values.len(), vec![filter]).stream(context, totals, |first, out| {
            let values = out.iter_mut().zip(&self.values[first..]);
            values.for_each(|(block, &y)| *block = Block::splat(y));
        });
    }

    /// By [`Filter`].
    pub fn filter(&self, context: &Context, parameters: &Parameters) -> Result<Vec<f64>> {
        let rows = parameters.rows();
        let step =
            LANES * (rows.div_ceil(LANES) / rayon::current_num_threads()).clamp(1, INTERLEAVED);
        let mut values = vec![0.0; rows];
        values.par_chunks_mut(step).enumerate().with_max_len(1).try_for_each(|(number, out)| {
            let firsts = (number * step..number * step + out.len()).step_by(LANES);
            let points = firsts
                .map(|first| parameters.point(&self.design, Group::starting(first, rows), factors));
            let filter = Filter::at(self.design.clone(), points.collect::<Result<_>>()?);
            let mut totals = vec![[0.0; LANES]; filter.width()];
            self.feed(context, Box::new(filter), &mut totals);
            out.copy_from_slice(&totals.as_flattened()[..out.len()]);
            Ok(())
        })?;
        Ok(values)
    }

    /// By [`NeighbourFilter`].
    pub fn neighbours(
        &self,
        context: &Context,
        sets: &Arc<Neighbourhoods>,
        parameters: &Parameters,
    ) -> Result<Vec<f64>> {
        let table = by_groups(context, parameters.rows(), 2, |group, totals| {
            let points =
                vec![parameters.point(&self.design, group, |lanes| sets.covariances(lanes))?];
            let filter =
                NeighbourFilter { design: self.design.clone(), sets: sets.clone(), points };
            self.feed(context, Box::new(filter), totals);
            Ok(())
        })?;
        Ok(table.column(0).to_vec())
    }
}
